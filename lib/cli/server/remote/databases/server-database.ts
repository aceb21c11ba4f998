import type { EngineName } from "../../../../db/engines/engine.ts";

/** A file that a database has a record of. */
export interface RecordedFile {
  id: string;
  size: number;
  sha256: string;
}

export interface CopyOptions {
  /**
   * Makes a copy that differs little from the last one, if the data does: SQLite's pages stay in
   * their order, and a dump is not compressed.
   */
  forDeduplication?: boolean;
}

/** The app's database, as backups see it. A *copy* is one file: a database of SQLite, or a dump. */
export interface ServerDatabase {
  engine: EngineName;
  /** How the name of a copy ends. */
  extension: ".db" | ".dump";

  /** False until the app has first started. */
  hasData(): Promise<boolean>;
  /** The room that the data takes, with its indexes. */
  sizeInBytes(): Promise<number>;
  /**
   * Returns text that stays the same until something worth copying changes. Take it before the
   * copy that it is to stand for.
   */
  changeMark(): Promise<string>;
  /** Copies the data as of one instant, while the app runs. `file` appears only when whole. */
  copyTo(file: string, options?: CopyOptions): Promise<void>;

  /** Reads a copy to its end. Throws unless it is whole, and one that this database can take. */
  checkFile(file: string): Promise<void>;
  /** Restores a copy to a scratch place, and removes that again. Throws if anything is wrong. */
  tryRestore(file: string): Promise<void>;
  fileRecordsIn(file: string): Promise<RecordedFile[]>;

  /** Throws if it is clear already, while the app still runs, that `swapIn` would refuse. */
  checkCanSwap(): Promise<void>;
  /**
   * Replaces the data with a checked copy, or else changes nothing. The app must be stopped. What
   * was there, if anything, is kept as `replaced`. `file` may be moved away.
   */
  swapIn(file: string, replaced: string): Promise<void>;
  /** Undoes `swapIn`, and leaves `replaced` as it is. */
  putBack(replaced: string): Promise<void>;
}
