import type { DocInfo } from "../documents/doc-info.ts";
import { unsealing } from "../engines/sql-parts.ts";
import { quote } from "../engines/sql-text.ts";
import { composeSql, param, type Statement } from "../engines/statement.ts";
import type { ReadLimit } from "../store/access.ts";
import { query } from "../store/sql.ts";
import { type Database, outsideAnyScope, readerOf, type Store } from "../store/store.ts";
import { readablePast } from "./as-of-query.ts";
import { latestVersion, valuesBeforeChange } from "./as-of-table.ts";
import { wholeImage } from "./packed-sql.ts";
import type { FindSeqs } from "./read-backwards.ts";
import { holdsVersion, type LogRow, sizeOfImages, transactionsOf } from "./rows.ts";
import { amongSeqs, largestSlice } from "./slices.ts";
import type { Change, Tx } from "./tx.ts";

// Reads the changes to a document that has a rule. The versions are judged in SQL, as `asOf` judges
// them, a slice at a time. A hidden one never leaves the database.

/** The past of one type of document, as one visitor may see it. */
interface RuledLog {
  database: Database;
  info: DocInfo;
  limit: ReadLimit;
}

/** All that one transaction did to one document. Its last row in the log is `seq`. */
interface Span extends Omit<LogRow, "before" | "after"> {
  firstSeq: number;
  isDeletion: number;
  bytes: number;
}

/** The spans that end at any of some rows, newest first. */
async function spansEndingAt(database: Database, seqs: number[]): Promise<Span[]> {
  const { seqOfDocument } = database.engine.dialect;
  const txId = "coalesce(l.tx, l.seq)";
  const { sql, params } = composeSql`select l.seq, ${txId} as tx, l.time, l.actor, l.tbl, l.doc,
      first_seq as "firstSeq", case when l.after is null then 1 else 0 end as "isDeletion",
      (select ${sizeOfImages("f.before", "l.after")} from _bothy_log f where f.seq = first_seq)
        as bytes
    from (select l.*, ${seqOfDocument("l", "first", txId, holdsVersion)} as first_seq
      from _bothy_log l where ${amongSeqs(seqs)} and ${holdsVersion}) l
    where ${txId} <> coalesce((select coalesce(n.tx, n.seq) from _bothy_log n
      where n.seq = ${seqOfDocument("l", "first", "l.seq + 1")}), 0)
    order by l.seq desc`;
  return query<Span>(outsideAnyScope(database), sql, params);
}

/** Cuts spans into lists that are quick to load. One document may be larger than that. */
function* cutBySize(spans: Span[]): Generator<Span[]> {
  let slice: Span[] = [];
  let bytes = 0;
  for (const span of spans) {
    slice.push(span);
    bytes += span.bytes;
    if (bytes < largestSlice.bytes) continue;
    yield slice;
    slice = [];
    bytes = 0;
  }
  if (slice.length > 0) yield slice;
}

/** As in `asOf`, the rule is asked about what has been committed, even inside `transact`. */
async function readJudged({ database }: RuledLog, { sql, params }: Statement) {
  return unsealing(readerOf({ database }), database.engine.dialect.name).values(sql, params);
}

/** The images at the spans' ends that the visitor may see, by keys such as "before 17". */
async function readableImages(log: RuledLog, spans: Span[]): Promise<Map<string, string>> {
  const { database, info, limit } = log;
  const imagesAt = (side: "before" | "after", seqs: number[]): Statement =>
    composeSql`select '${side} ' || seq, doc, ${side} from _bothy_log
      where ${amongSeqs(seqs)} and ${side} is not null and ${holdsVersion}`;
  const firstSeqs = spans.map(({ firstSeq }) => firstSeq);
  const lastSeqs = spans.map(({ seq }) => seq);
  const values = valuesBeforeChange(database.engine.dialect, info);
  const versions = composeSql`select * from _bothy_versions`;

  // Materialized, or Postgres might try the rule on other rows of the log, and fail to cast them.
  const select = composeSql`with _bothy_images (place, doc, before) as materialized (
      ${imagesAt("before", firstSeqs)} union all ${imagesAt("after", lastSeqs)}),
    _bothy_versions (_bothy_place, _bothy_image, ${info.columns}) as not materialized (
      select l.place, l.before, ${values} from _bothy_images l)
    select _bothy_place, ${wholeImage("_bothy_image")}
    from (${readablePast(database.engine, info, limit, versions)}) _bothy_readable`;
  return new Map((await readJudged(log, select)) as [string, string][]);
}

/** Whether a document has any past for this visitor. */
async function isLatestReadable(log: RuledLog, id: string): Promise<boolean> {
  const latest = `(${latestVersion(log.database.engine, log.info, "_bothy_asked.id")})`;
  const select = composeSql`select 1 from (select cast(${param(id)} as text) as id) _bothy_asked
    where exists (${log.limit.rowsOf(latest)})`;
  return (await readJudged(log, select)).length > 0;
}

/** A change, with the transaction that made it. */
export interface PlacedChange extends Change {
  txId: number;
  time: Date;
  actor: string | undefined;
  /** Where the transaction first touched the document. */
  firstSeq: number;
}

async function changesOfSpans(log: RuledLog, spans: Span[]): Promise<PlacedChange[]> {
  const images = await readableImages(log, spans);
  return spans.flatMap(({ firstSeq, ...span }) => {
    const before = images.get(`before ${firstSeq}`) ?? null;
    const after = images.get(`after ${span.seq}`) ?? null;
    // Even the time and the actor of a hidden version are hidden.
    if ((span.isDeletion ? before : after) === null) return [];
    const [tx] = transactionsOf(log.database, [{ ...span, before, after }]) as [Tx];
    const { id: txId, time, actor, changes } = tx;
    return changes.map((change) => ({ ...change, txId, time, actor, firstSeq }));
  });
}

interface Search {
  find: FindSeqs;
  beforeSeq: number;
  /** Set if `find` gives the rows of only one document. */
  id: string | undefined;
  /** How many changes are likely needed. */
  likelyCount: number;
}

async function* changesBackwards(log: RuledLog, search: Search): AsyncGenerator<PlacedChange> {
  const { find, beforeSeq, id, likelyCount } = search;
  if (id !== undefined && !(await isLatestReadable(log, id))) return;

  let count = likelyCount;
  for await (const found of find(beforeSeq)) {
    for (let start = 0; start < found.length; count *= 2) {
      const seqs = found.slice(start, start + Math.min(count, largestSlice.rows));
      start += seqs.length;
      for (const spans of cutBySize(await spansEndingAt(log.database, seqs))) {
        yield* await changesOfSpans(log, spans);
      }
      // SQLite answers without waiting, so a long search would otherwise hold up every request.
      await new Promise(setImmediate);
    }
  }
}

/** The changes that a store's visitor may see, newest first. Undefined if that is all of them. */
export function readableChanges(
  store: Store,
  info: DocInfo,
  search: Search,
): AsyncIterable<PlacedChange> | undefined {
  const limit = store.access?.limitsOn(quote(info.name))?.byDoc.get(info);
  if (!limit) return undefined;
  // This makes a live view follow what the rule reads.
  store.reads?.connectionFor(store, limit.select);
  return changesBackwards({ database: store.database, info, limit }, search);
}
