import pg from "pg";

// Sends several statements at once, and waits for the server once. Outside BEGIN they make one
// transaction, so even a pooler runs them all on one server connection.
//
// pg has no call for this, so it is a custom query, as pg-cursor is: pg hands it the connection to
// write to, and then each message of the answer. The test holds pg to what this file relies on.

/** One statement, with `$1` and so on for its values. */
export interface TripQuery {
  text: string;
  values?: readonly unknown[];
  /** Set it for rows that are lists, and not objects. */
  rowMode?: "array";
}

export type TripResult = Pick<pg.QueryResult, "rows" | "fields" | "rowCount">;

export interface TripOutcome {
  /** One for each statement that ran. */
  results: TripResult[];
  /** Why the next statement failed. Those after it were skipped. */
  error?: unknown;
}

/** What pg's types leave out, or get wrong. */
interface Wire {
  stream: { cork(): void; uncork(): void };
  parse(message: { name: string; text: string }): void;
  bind(message: { statement: string; values: readonly unknown[] }): void;
  describe(message: { type: "P" }): void;
  execute(): void;
  close(message: { type: "S"; name: string }): void;
  sync(): void;
  sendCopyFail(reason: string): void;
}
const { prepareValue } = (pg as unknown as { utils: { prepareValue(value: unknown): unknown } })
  .utils;

/** A round trip takes no text with several statements. Only one with no values can be such. */
export const mayBeScript = ({ text, values = [] }: TripQuery): boolean =>
  values.length === 0 && text.includes(";");

/** The same statement, with its values as text. Throws if one cannot be written out. */
export const withEncodedValues = (query: TripQuery): TripQuery => ({
  ...query,
  values: query.values?.map((value) => prepareValue(value)),
});

/** A statement that comes this often is parsed and planned only once. */
const fewestToName = 4;

function namesForRepeats(queries: readonly TripQuery[]): Map<string, string> {
  const names = new Map<string, string>();
  if (queries.length < fewestToName) return names;
  const counts = new Map<string, number>();
  for (const { text } of queries) {
    const count = (counts.get(text) ?? 0) + 1;
    counts.set(text, count);
    if (count === fewestToName) names.set(text, `bothy_${names.size}`);
  }
  return names;
}

// A name lasts only for its trip. One that stayed would fail behind a pooler, and once a migration
// had changed its table.
function write(wire: Wire, queries: readonly TripQuery[]): void {
  const names = namesForRepeats(queries);
  const parsed = new Set<string>();
  wire.stream.cork();
  for (const { text, values = [] } of queries) {
    const name = names.get(text) ?? "";
    if (name !== "" && !parsed.has(name)) {
      // A trip that failed never got to close its names.
      wire.close({ type: "S", name });
    }
    if (name === "" || !parsed.has(name)) wire.parse({ name, text });
    parsed.add(name);
    wire.bind({ statement: name, values });
    wire.describe({ type: "P" });
    wire.execute();
  }
  for (const name of names.values()) wire.close({ type: "S", name });
  wire.sync();
  wire.stream.uncork();
}

type ParseValue = (text: string) => unknown;

const emptyResult = (): TripResult => ({ rows: [], fields: [], rowCount: null });

class Trip implements pg.Submittable {
  readonly outcome = Promise.withResolvers<TripOutcome>();
  private readonly client: pg.ClientBase;
  private readonly queries: readonly TripQuery[];
  private readonly results: TripResult[] = [];
  private current = emptyResult();
  private parsers: ParseValue[] = [];
  /** A value that could not be parsed. A throw from a handler would end the process. */
  private failure: TripOutcome | undefined;

  constructor(client: pg.ClientBase, queries: readonly TripQuery[]) {
    this.client = client;
    this.queries = queries.map(withEncodedValues);
  }

  submit(connection: pg.Connection): void {
    write(connection as unknown as Wire, this.queries);
  }

  handleRowDescription({ fields }: { fields: pg.FieldDef[] }): void {
    this.current.fields = fields;
    this.parsers = fields.map(({ dataTypeID }) => this.client.getTypeParser(dataTypeID, "text"));
  }

  handleDataRow({ fields: texts }: { fields: (string | null)[] }): void {
    const { rows, fields } = this.current;
    try {
      const values = texts.map((text, at) => (text === null ? null : this.parsers[at]?.(text)));
      if (this.queries[this.results.length]?.rowMode === "array") rows.push(values);
      else rows.push(Object.fromEntries(fields.map(({ name }, at) => [name, values[at]])));
    } catch (error) {
      this.failure ??= { results: [...this.results], error };
    }
  }

  /** `text` is like "UPDATE 3" or "INSERT 0 1", or has no count. */
  handleCommandComplete({ text }: { text: string }): void {
    const count = Number.parseInt(text.slice(text.lastIndexOf(" ") + 1), 10);
    if (!Number.isNaN(count)) this.current.rowCount = count;
    this.handleEmptyQuery();
  }

  handleEmptyQuery(): void {
    this.results.push(this.current);
    this.current = emptyResult();
  }

  handleCopyInResponse(wire: Wire): void {
    wire.sendCopyFail("COPY FROM STDIN has nothing to read from");
    // The server ignored our first one, since it came during the copy.
    wire.sync();
  }

  handleCopyData(): void {}

  handleError(error: unknown): void {
    this.outcome.resolve(this.failure ?? { results: this.results, error });
  }

  handleReadyForQuery(): void {
    this.outcome.resolve(this.failure ?? { results: this.results });
  }
}

/**
 * Runs statements in order, up to the first that fails. Each text must be one statement. It throws
 * at once, having sent nothing, if a value cannot be written out, and otherwise never rejects.
 */
export function roundTrip(
  client: pg.ClientBase,
  queries: readonly TripQuery[],
): Promise<TripOutcome> {
  const trip = new Trip(client, queries);
  client.query(trip);
  return trip.outcome.promise;
}
