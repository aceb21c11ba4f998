import type { DocInfo } from "../documents/doc-info.ts";
import { defaultSql, type Field } from "../documents/field.ts";
import type { Dialect, Engine } from "../engines/engine.ts";
import { quote, quoteText } from "../engines/sql-text.ts";
import { commaSeparated, composeSql, param, type Statement } from "../engines/statement.ts";
import { imageWithField } from "./packed-sql.ts";
import { erasedImage } from "./rows.ts";

// SQL for a table as it was just after a transaction. That is the rows which have not changed
// since, and for each of the others, the `before` of its first later change. The selects here
// differ in how they find those changes, and so in what they cost.

/** A place in the log, between two transactions. */
export interface Moment {
  /** The last transaction that can be seen. */
  txId: number;
  /** The `seq` at which that transaction ends. It takes a search, so it is found only if needed. */
  lastSeq(): Promise<number>;
  /** That `seq`, or one a little before it. */
  nearLastSeq: number;
}

/** SQL for a field's value in the log's row `l`, as it was before that change. */
function valueBeforeChange(dialect: Dialect, field: Field): string {
  const image = imageWithField("l.before", field.name);
  const value = dialect.fieldOfImage(image, field.name, field.kind);
  const initial = defaultSql(field);
  if (initial === undefined) return value;

  // A version from before the field was added gets its default. In an optional field, that must be
  // told from a real null, by whether the image has the key at all.
  if (field.required) return `coalesce(${value}, ${initial})`;
  const lacksKey = `replace(${image}, ${quoteText(`"${field.name}":`)}, '') = ${image}`;
  return `case when ${lacksKey} then ${initial} else ${value} end`;
}

export const valuesBeforeChange = (dialect: Dialect, { fields }: DocInfo, id = "l.doc"): string =>
  fields.map((field) => (field.name === "id" ? id : valueBeforeChange(dialect, field))).join(", ");

/** Whether the document of the log's row `l` was there before that change, and is not erased. */
const existedBefore = `l.before <> '${erasedImage}'`;

/** Right only for the documents with some ids. It takes a step in the index for each. */
export function pastOfIds(
  { dialect, namespace }: Engine,
  info: DocInfo,
  { txId, nearLastSeq }: Moment,
  ids: Statement[],
): Statement {
  const table = quoteText(info.name);
  const firstLaterChange = {
    sql: dialect.seqOfDocument("d", "first", "?", "coalesce(e.tx, e.seq) > ?"),
    params: [nearLastSeq, txId],
  };
  const rows = commaSeparated(ids.map((id) => composeSql`(cast(${id} as text))`));
  return composeSql`select ${info.columns} from ${namespace}${quote(info.name)} t
    where (select ${firstLaterChange} from (select ${table} as tbl, t.id as doc) d) is null
    union all
    select ${valuesBeforeChange(dialect, info)} from _bothy_log l
    where ${existedBefore} and l.seq in (select ${firstLaterChange}
      from (select ${table} as tbl, column1 as doc from (values ${rows}) ids) d)`;
}

/**
 * Reads all of the log after `lastSeq`, and nothing before it. The table's own indexes can give the
 * order of its unchanged rows.
 */
export function pastFromLogEnd(
  { dialect, namespace }: Engine,
  info: DocInfo,
  lastSeq: number,
): Statement {
  const firstLaterChange = { sql: dialect.seqOfDocument("l", "first", "?"), params: [lastSeq + 1] };
  // With one bound and no statistics, Postgres would expect a third of the log. Each `|| ''` keeps
  // the engines from using, or building, an index over more of the log than these rows.
  const laterChanges = composeSql`from _bothy_log l where l.tbl || '' = ${quoteText(info.name)}
    and l.seq > ${param(lastSeq)} and l.seq < ${String(Number.MAX_SAFE_INTEGER)}`;
  const values = valuesBeforeChange(dialect, info, "cast(l.doc || '' as text)");
  // The last condition is outside, as Postgres takes no order from a union's part that has one.
  return composeSql`select ${info.columns} from (
      select ${info.columns}, 0 as _bothy_is_old from ${namespace}${quote(info.name)}
      union all
      select ${values}, 1 ${laterChanges} and ${existedBefore} and l.seq = ${firstLaterChange}) t
    where _bothy_is_old = 1 or t.id || '' not in (select l.doc ${laterChanges})`;
}

/** Reads the log's index for all of the table, or for the ids that the query leads it to. */
export function pastFromIndex(
  { dialect, namespace }: Engine,
  info: DocInfo,
  lastSeq: number,
): Statement {
  const laterChangesTo = (id: string): Statement => composeSql`select 1 from _bothy_log e
    where e.tbl = ${quoteText(info.name)} and e.doc = ${id} and e.seq > ${param(lastSeq)}`;
  return composeSql`select ${info.columns} from ${namespace}${quote(info.name)} t
    where not exists (${laterChangesTo("t.id")})
    union all
    select ${valuesBeforeChange(dialect, info)} from _bothy_log l
    where l.tbl = ${quoteText(info.name)} and l.seq > ${param(lastSeq)} and ${existedBefore}
    and not exists (${laterChangesTo("l.doc")} and e.seq < l.seq)`;
}

/** One document as it is now, or if it is deleted as it was last committed. `id` is SQL. */
export function latestVersion({ dialect, namespace }: Engine, info: DocInfo, id: string): string {
  const current = `from ${namespace}${quote(info.name)} t where t.id = ${id}`;
  // What a transaction's later changes replace was never committed.
  const isFirstInTx = `e.seq = (select ${dialect.seqOfDocument("s", "first", "s.tx")}
    from (select e.tbl, e.doc, coalesce(e.tx, e.seq) as tx) s)`;
  const replacesVersion = `e.before is not null and ${isFirstInTx}`;
  const end = String(Number.MAX_SAFE_INTEGER);
  return `select ${info.columns} ${current}
    union all
    select ${valuesBeforeChange(dialect, info)} from _bothy_log l
    where ${existedBefore} and l.seq = (
      select ${dialect.seqOfDocument("d", "last", end, replacesVersion)}
      from (select ${quoteText(info.name)} as tbl, ${id} as doc) d
      where not exists (select 1 ${current}))`;
}

/**
 * Items of a `with` clause that show a table as it was before the running write, which began after
 * `lastSeq`. The old rows are decoded once, however often a query looks for one.
 */
export function pastInsideWrite(
  { dialect, namespace }: Engine,
  info: DocInfo,
  lastSeq: number,
): Statement[] {
  const [table, oldRows] = [quote(info.name), quote(`_bothy_old_${info.name}`)];
  const changes = composeSql`from _bothy_log l
    where l.tbl || '' = ${quoteText(info.name)} and l.seq > ${param(lastSeq)}`;
  const firstChange = { sql: dialect.seqOfDocument("l", "first", "?"), params: [lastSeq + 1] };
  // These images are new, and so whole. SQLite uses the table's indexes through a union only if
  // each value has its column's affinity, which a default around it would take away.
  const values = info.fields.map(({ name, kind }) => dialect.fieldOfImage("l.before", name, kind));
  return [
    composeSql`${oldRows} (${info.columns}) as materialized (
      select ${values.join(", ")} ${changes}
      and ${existedBefore} and l.seq = ${firstChange})`,
    composeSql`${table} as not materialized (
      select ${info.columns} from ${namespace}${table} t
      where t.id || '' not in (select l.doc ${changes})
      union all select * from ${oldRows})`,
  ];
}
