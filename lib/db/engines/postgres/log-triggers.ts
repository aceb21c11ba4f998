import type { Dialect } from "../engine.ts";
import { onFirstUse } from "../log-table.ts";
import { quote } from "../sql-text.ts";

// How Postgres fills the log (see ../log-table.ts).
//
// Ids must rise in commit order, so a transaction holds `commitLock` from its first row in the log
// until it has committed. To keep that time short, the triggers are deferred: they all fire at
// commit, in the order of the statements that caused them.
//
// Deferred triggers must still tell the commit's units apart. So each unit starts by inserting a
// row into `_bothy_units`, whose own trigger fires between the last unit's changes and this one's.
// The triggers share their state through settings that last for the transaction:
//
//   bothy.tx                  The current unit's id, or '' until its first change.
//   bothy.actor, bothy.time   The current unit's actor and time.
//   bothy.ids                 A comma for each unit so far, and after it the unit's id, if any.

export const commitLock = "pg_advisory_xact_lock('_bothy_log'::regclass::oid::bigint)";

// `enable_seqscan = off` finds the row by its `ctid`, without reading the dead rows around it.
// `extra_float_digits = 1` writes floats exactly, whatever the server's setting.
const format1 = `
  create table _bothy_log (
    seq bigserial primary key, tx bigint, time bigint not null, actor text,
    tbl text collate "C" not null, doc text collate "C" not null, before text, after text);
  create index _bothy_log_doc on _bothy_log (tbl, doc, seq);
  create unlogged table _bothy_units (actor text);

  create function _bothy_begin_unit() returns trigger language plpgsql set search_path from current
  set enable_seqscan = off as $$
  begin
    perform set_config('bothy.tx', '', true),
      set_config('bothy.actor', coalesce(new.actor, ''), true),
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
      seq_id, tx_id, current_setting('bothy.time')::bigint,
      nullif(current_setting('bothy.actor', true), ''),
      tg_table_name, coalesce(new.id, old.id), row_to_json(old)::text, row_to_json(new)::text);
    return null;
  end $$`;

/** The upgrades that lead to each format of the log. Append, and never edit. */
export const logFormat = [
  format1,
  // Format 2 may have packed images: see ../../log/packed-sql.ts.
  onFirstUse,
];

/** Postgres's catalog lists a logged table's trigger under this name. */
export const logTrigger = "_bothy_log";

const createTriggers = (table: string): string => `
  create constraint trigger ${logTrigger} after insert or update or delete on ${quote(table)}
  deferrable initially deferred for each row execute function _bothy_log_change();
  create trigger _bothy_truncate before truncate on ${quote(table)}
  execute function _bothy_log_change();`;

/** The triggers name no column, so they are never out of date. */
export const startLogging: Dialect["startLogging"] = (_connection, table, { logged }) =>
  logged ? "" : createTriggers(table);

export const stopLogging = (table: string): string => `
  drop trigger if exists ${logTrigger} on ${quote(table)};
  drop trigger if exists _bothy_truncate on ${quote(table)};`;
