import type { Connection } from "../engines/engine.ts";
import { composeSql, type Statement } from "../engines/statement.ts";
import { baseIdIn, imageOf, type Member, membersOf, overridesIn } from "./image-text.ts";
import { baseIdOf } from "./packed-sql.ts";

// `_bothy_bases` has the whole images that packed ones refer to (see packed-sql.ts). Each serves a
// *run*: some of one document's images, one after another in the log.
//
//   id              The `seq` of the row whose `before` it was made from.
//   seq, last_seq   The first and the last row that have an image of the run.
//   tbl, doc        The document's table and id.
//   waste           How many bytes the run has spent on repeating earlier changes.
//   image           The base itself.
//
// Once an image overrides a field, so does every later image of its run.

/** Within what either engine takes in one statement. */
const idsPerStatement = 1000;

/** The base without the values that this image, and so all later ones, override. */
function withoutPastValues(base: string, packed: string): string {
  const overridden = new Set(overridesIn(packed).map(([key]) => key));
  const blanked = ([key, value]: Member): Member => [key, overridden.has(key) ? "null" : value];
  const members = membersOf(base);
  return members ? imageOf(members.map(blanked)) : base;
}

/** Makes a later row the first of a run. */
async function shortenRun(writer: Connection, baseId: number, seq: number): Promise<void> {
  const [row] = await writer.all<{ image: string; before: string | null; after: string }>(
    `select b.image, l.before, l.after from _bothy_bases b, _bothy_log l
     where b.id = ? and l.seq = ?`,
    [baseId, seq],
  );
  if (!row) return;
  const first = row.before !== null && baseIdIn(row.before) === baseId ? row.before : row.after;
  const image = withoutPastValues(row.image, first);
  await writer.run("update _bothy_bases set seq = ?, image = ? where id = ?", [seq, image, baseId]);
}

/**
 * Call it in each transaction that has deleted or emptied rows of the log, after doing so. It drops
 * what the bases hold for those rows alone. `rows` is a condition on `seq` that fits at least those
 * rows, and may also test `tbl` and `doc`.
 */
export async function releaseBases(writer: Connection, rows: Statement): Promise<void> {
  const { sql, params } = composeSql`select id, seq, (
      select l.seq from _bothy_log l
      where l.tbl = b.tbl and l.doc = b.doc and l.seq between b.seq and b.last_seq
        and b.id in (${baseIdOf("l.before")}, ${baseIdOf("l.after")})
      order by l.seq limit 1) as first
    from _bothy_bases b where ${rows}`;
  const bases = await writer.all<{ id: number; seq: number; first: number | null }>(sql, params);

  for (const { id, seq, first } of bases) {
    if (first !== null && first !== seq) await shortenRun(writer, id, first);
  }
  const unused = bases.filter(({ first }) => first === null).map(({ id }) => id);
  for (let start = 0; start < unused.length; start += idsPerStatement) {
    const ids = unused.slice(start, start + idsPerStatement);
    await writer.run(`delete from _bothy_bases where id in (${ids.map(() => "?").join()})`, ids);
  }
}
