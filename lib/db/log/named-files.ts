import { fileIdsIn, mayNameFile } from "../documents/file-ids.ts";
import type { Connection } from "../engines/engine.ts";
import { keyRanges } from "../engines/key-ranges.ts";
import { composeSql, type Statement } from "../engines/statement.ts";
import { baseIdOf, wholeImage, wholeSize } from "./packed-sql.ts";

// Finds the files that old versions name, for erasures and for ../files/.

/** The tables that hold versions, in the order in which packing moves a value between them. */
export const versionTables: readonly string[] = ["_bothy_log", "_bothy_bases"];

/** Yields the ids of the files that are named after the row `seq`, a stretch at a time. */
export async function* filesNamedAfter(
  connection: Connection,
  seq: number,
): AsyncGenerator<Iterable<string>> {
  const images = ["_bothy_log.before", "_bothy_log.after"];
  const bytes = images.map(wholeSize).join(" + ");
  const wholes = images.map(wholeImage);
  const isWanted = wholes.map(mayNameFile).join(" or ");
  for await (const range of keyRanges(connection, "_bothy_log", "seq", bytes, seq)) {
    const { sql, params } = composeSql`select ${wholes.join(", ")} from _bothy_log
      where ${range} and (${isWanted})`;
    yield fileIdsIn(await connection.values(sql, params));
  }
}

/** Has the next sweep look at the files that some of the log's rows name. Returns how many. */
export async function doubtFilesIn(writer: Connection, rows: Statement): Promise<number> {
  const ids = new Set<string>();
  // The keys come first, since all the images at once may not fit in memory.
  async function gather(selectKeys: Statement, selectImages: string): Promise<void> {
    for (const key of await writer.values(selectKeys.sql, selectKeys.params)) {
      for (const id of fileIdsIn(await writer.values(selectImages, key))) ids.add(id);
    }
  }
  await gather(
    composeSql`select seq from _bothy_log
      where (${rows}) and (${mayNameFile("before")} or ${mayNameFile("after")})`,
    "select before, after from _bothy_log where seq = ?",
  );
  const baseIds = (image: string): Statement =>
    composeSql`select ${baseIdOf(image)} from _bothy_log where ${rows}`;
  await gather(
    composeSql`select id from _bothy_bases
      where id in (${baseIds("before")} union ${baseIds("after")}) and ${mayNameFile("image")}`,
    "select image from _bothy_bases where id = ?",
  );

  const sql = `update _bothy_files set is_doubted = 1, keep_until = 0, touches = touches + 1
    where id = ?`;
  for (const id of ids) await writer.run(sql, [id]);
  return ids.size;
}
