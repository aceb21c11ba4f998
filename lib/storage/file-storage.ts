// Where the bytes of files are kept: a folder, or an S3-compatible bucket. This layer knows nothing
// of documents. ../db/files/ decides what is stored, and for how long.

/** Bytes on their way to storage. */
export type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

/** Some bytes of an object. Both ends are included, as in HTTP. */
export interface ObjectRange {
  first: number;
  last: number;
}

export interface StoredObject {
  key: string;
  size: number;
  storedAt: Date;
}

/** Objects under keys that keys.ts makes. A failure is a BothyError that names the storage. */
export interface FileStorage {
  /** Its address, without any secret. */
  name: string;
  /**
   * Stores an object with bounded memory, in place of any under that key. Once it resolves, the
   * object outlasts a power cut. Until then no reader sees any of it. If `chunks` throws, it
   * rejects with that same error. A failure leaves nothing behind. It is done with each chunk
   * when it asks for the next.
   */
  put(key: string, chunks: Chunks): Promise<void>;
  /** Undefined if there is no such object. A body that ends too soon is an error. */
  get(key: string, range?: ObjectRange): Promise<ReadableStream<Uint8Array> | undefined>;
  /** Undefined if there is no such object. */
  sizeOf(key: string): Promise<number | undefined>;
  /** The objects whose keys start with a prefix, which ends in a slash. In no special order. */
  list(prefix: string): AsyncIterable<StoredObject>;
  /** Removes an object if it is there, and whatever a killed `put` left of it. */
  remove(key: string): Promise<void>;
  /** Removes likewise all that is under a prefix, which ends in a slash. */
  removeAll(prefix: string): Promise<void>;
}
