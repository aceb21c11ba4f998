import { type Dialect, quote, quoteText, type StoredTable } from "../engine.ts";

/** Held from a transaction's first log entry until it has committed, so that ids rise in commit order. */
export const commitLock = "pg_advisory_xact_lock('_bothy_log'::regclass::oid::bigint)";

// Both triggers are deferred: they fire at commit, in the order of their statements, so the lock is held briefly.
// A row in _bothy_units marks where one unit ends and the next begins, and `bothy.ids` collects the units' ids.
const logTables = `
  create table _bothy_log (
    seq bigserial primary key, tx bigint, time bigint not null, actor text,
    tbl text collate "C" not null, doc text collate "C" not null, before text, after text);
  create index _bothy_log_doc on _bothy_log (tbl, doc, seq);
  create unlogged table _bothy_units (actor text);

  create function _bothy_begin_unit() returns trigger language plpgsql set search_path from current
  set enable_seqscan = off as $$
  begin
    perform set_config('bothy.tx', '', true), set_config('bothy.actor', coalesce(new.actor, ''), true),
      set_config('bothy.ids', concat(current_setting('bothy.ids', true), ','), true);
    delete from _bothy_units where ctid = new.ctid;
    return null;
  end $$;
  create constraint trigger _bothy_unit after insert on _bothy_units
  deferrable initially deferred for each row execute function _bothy_begin_unit();

  create function _bothy_log_change() returns trigger language plpgsql set search_path from current
  set extra_float_digits = 1 as $$
  declare
    tx_id bigint := nullif(current_setting('bothy.tx', true), '');
    seq_id bigint;
  begin
    if tg_op = 'TRUNCATE' then raise 'TRUNCATE would bypass the log. Use DELETE'; end if;
    if old is not distinct from new then return null; end if;
    if old.id <> new.id then raise 'The id of a document cannot change'; end if;
    if tx_id is null then perform ${commitLock}, pg_notify('bothy', current_schema()); end if;
    seq_id := nextval('_bothy_log_seq_seq');
    if tx_id is null then
      tx_id := seq_id;
      perform set_config('bothy.tx', tx_id::text, true),
        set_config('bothy.ids', concat(current_setting('bothy.ids', true), tx_id), true),
        set_config('bothy.time', floor(extract(epoch from clock_timestamp()) * 1000)::text, true);
    end if;
    insert into _bothy_log values (
      seq_id, tx_id, current_setting('bothy.time')::bigint, nullif(current_setting('bothy.actor', true), ''),
      tg_table_name, coalesce(new.id, old.id), row_to_json(old)::text, row_to_json(new)::text);
    return null;
  end $$`;

const types = {
  // Ordered by code point, as on SQLite, whatever the server's locale.
  text: 'text collate "C"',
  int: "bigint",
  float: "double precision",
  boolean: "boolean",
  date: "bigint",
  bigint: "numeric",
  set: "text",
  json: "text",
};

const ownTables =
  "t.relnamespace = quote_ident(current_schema())::regnamespace and t.relkind = 'r'";

export const postgresDialect: Dialect = {
  name: "postgres",
  types,
  logFormat: [logTables],
  startLogging: (table) => `
    create constraint trigger _bothy_log after insert or update or delete on ${quote(table)}
    deferrable initially deferred for each row execute function _bothy_log_change();
    create trigger _bothy_truncate before truncate on ${quote(table)} execute function _bothy_log_change();`,
  stopLogging: (table) => `
    drop trigger if exists _bothy_log on ${quote(table)};
    drop trigger if exists _bothy_truncate on ${quote(table)};`,
  fieldOfImage: (image, field, kind) => `(${image}::json ->> ${quoteText(field)})::${types[kind]}`,
  async describe(connection) {
    const rows = await connection.all<{
      name: string;
      columns: [string, string, boolean][];
      indexes: string[];
      logged: boolean;
    }>(
      `select t.relname as name,
         (select json_agg(json_build_array(attname, format_type(atttypid, null), attnotnull) order by attnum)
          from pg_attribute where attrelid = t.oid and attnum > 0 and not attisdropped) as columns,
         array(select i.relname::text from pg_index join pg_class i on i.oid = indexrelid where indrelid = t.oid) as indexes,
         exists (select from pg_trigger where tgrelid = t.oid and tgname = '_bothy_log') as logged
       from pg_class t where ${ownTables}`,
    );
    return new Map(
      rows.map(({ name, columns, indexes, logged }): [string, StoredTable] => [
        name,
        {
          columns: new Map(
            columns?.map(([column, type, required]) => [column, { type, required }]),
          ),
          indexes: new Set(indexes),
          logged,
        },
      ]),
    );
  },
  // Postgres checks references at each statement of a migration.
  checkReferences() {},
  async beginLoad(tx) {
    const keys = await tx.all<{ tbl: string; name: string }>(
      `select t.relname as tbl, conname as name from pg_constraint join pg_class t on t.oid = conrelid
       where contype = 'f' and not condeferrable and ${ownTables}`,
    );
    const alter = (how: string): string =>
      keys
        .map(({ tbl, name }) => `alter table ${quote(tbl)} alter constraint ${quote(name)} ${how};`)
        .join("");
    await tx.script(alter("deferrable initially deferred"));
    return async () => {
      await tx.script(`set constraints all immediate; ${alter("not deferrable")}`);
      const counters = await tx.all<{ tbl: string; name: string; sequence: string | null }>(
        `select t.relname as tbl, attname as name, pg_get_serial_sequence(t.oid::regclass::text, attname) as sequence
         from pg_class t join pg_attribute on attrelid = t.oid where ${ownTables} and attnum > 0 and not attisdropped`,
      );
      for (const { tbl, name, sequence } of counters) {
        if (sequence)
          await tx.all(`select setval(?, max(${quote(name)})) from ${quote(tbl)}`, [sequence]);
      }
    };
  },
};
