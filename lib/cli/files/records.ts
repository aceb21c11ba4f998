// Reads the files' records without starting the app, so that a copy changes nothing in the
// database and runs no migration.

import {
  databaseLocation,
  type Located,
  openEngine,
  wouldBeCreated,
} from "../../db/engines/location.ts";
import type { FileRecord } from "../../db/files/records.ts";
import { BothyError } from "../../schema/error.ts";

export interface RecordReader extends AsyncDisposable {
  /** Reads a page at a time, so the app may add and remove files meanwhile. */
  all(): AsyncGenerator<FileRecord>;
  count(): Promise<number>;
  has(id: string): Promise<boolean>;
}

const pageSize = 500;

export const otherDatabaseAdvice = "Set APP_ENV to the one that has the data (dev or prod).";

export async function openRecords(sys: Located): Promise<RecordReader> {
  const location = databaseLocation(sys);
  if (location.engine === "sqlite" && wouldBeCreated(location)) {
    throw new BothyError("E_FILES_COPY", `${location.file} does not exist. ${otherDatabaseAdvice}`);
  }
  const { dialect, reader, close } = await openEngine(location);
  const tables = await dialect.describe(reader).catch(async (error) => {
    await close();
    throw error;
  });
  // The table is made when the app starts.
  const select = async <Row>(sql: string, ...params: string[]): Promise<Row[]> =>
    tables.has("_bothy_files") ? reader.all<Row>(sql, params) : [];

  async function* all(): AsyncGenerator<FileRecord> {
    const sql = `select id, type, size, sha256 from _bothy_files
      where id > ? order by id limit ${pageSize}`;
    let after: string | undefined = "";
    while (after !== undefined) {
      const page: FileRecord[] = await select<FileRecord>(sql, after);
      yield* page;
      after = page.at(-1)?.id;
    }
  }

  return {
    all,
    async count() {
      const [row] = await select<{ total: number }>("select count(*) as total from _bothy_files");
      return Number(row?.total ?? 0);
    },
    has: async (id) => (await select("select 1 from _bothy_files where id = ?", id)).length > 0,
    [Symbol.asyncDispose]: close,
  };
}
