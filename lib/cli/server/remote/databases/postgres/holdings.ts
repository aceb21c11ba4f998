// Which parts of a database are the app's. A backup holds those, and a restore replaces no others.
import { logTrigger } from "../../../../../db/engines/postgres/log-triggers.ts";
import { shippedMigrations } from "../../../../../db/migrations/files.ts";
import type { AdminSession } from "./session.ts";

/** A table, view, sequence, function, type or the like. */
export interface SchemaObject {
  /** As DROP takes it, such as "materialized view". */
  type: string;
  /** As SQL, with its schema. */
  identity: string;
  isRelation: boolean;
  owner: string;
  /** Whether it is a table that the app's role may write. */
  isWritable: boolean;
}

export interface Holdings {
  schemas: string[];
  /** What those schemas hold that the app's role owns. */
  own: SchemaObject[];
  /** What they hold of other roles'. */
  foreign: SchemaObject[];
  /** The extensions that the app may be using, and for each, whether a restore may drop it. */
  extensions: { name: string; isOwn: boolean }[];
}

/** These fragments are about a row `c` of pg_class. */
const isLogged = `exists (select from pg_trigger
  where tgrelid = c.oid and tgname = '${logTrigger}')`;
/** A backup must never leave these out in silence, whoever owns them. */
const isAppTable = `(c.relname ~ '^_bothy_' or ${isLogged})`;

/** What stands by itself in any schema, and is no part of an extension or of another object. */
const withObjects = `with objects as (
  select d.classid, d.objid, n.nspname::text as schema,
    coalesce(c.relowner, p.proowner, t.typowner, to_regrole(quote_ident(current_user))) as owner,
    coalesce(${isAppTable}, false) as is_app_table
  from pg_depend d join pg_namespace n on n.oid = d.refobjid
    left join pg_class c on d.classid = 'pg_class'::regclass and c.oid = d.objid
    left join pg_proc p on d.classid = 'pg_proc'::regclass and p.oid = d.objid
    left join pg_type t on d.classid = 'pg_type'::regclass and t.oid = d.objid
  where d.refclassid = 'pg_namespace'::regclass and d.deptype = 'n'
    and d.classid not in ('pg_extension'::regclass, 'pg_statistic_ext'::regclass)
    and not exists (select from pg_depend whole
      where whole.classid = d.classid and whole.objid = d.objid and whole.objsubid = 0
        and whole.deptype in ('e', 'i'))
)`;

// A schema with the library's tables is another app's. One with an event trigger is a provider's.
const selectRoleSchemas = `${withObjects}
  select nspname::text as name from pg_namespace n
  where nspname !~ '^pg_' and nspname <> 'information_schema'
    and (pg_get_userbyid(nspowner) = current_user or nspname in
      (select schema from objects where pg_get_userbyid(owner) = current_user
        and classid in ('pg_class'::regclass, 'pg_proc'::regclass, 'pg_type'::regclass)))
    and not exists (select from pg_class where relnamespace = n.oid and relname = '_bothy_meta')
    and not exists (select from pg_event_trigger e join pg_proc p on p.oid = e.evtfoid
      where p.pronamespace = n.oid)
  order by 1`;

const selectObjects = `${withObjects}
  select i.type, i.identity, classid = 'pg_class'::regclass as "isRelation",
    pg_get_userbyid(owner)::text as owner, is_app_table or pg_has_role(owner, 'usage') as "isOwn",
    case when i.type = 'table' then has_table_privilege(objid, 'insert, update') else false end
      as "isWritable"
  from objects, pg_identify_object(classid, objid, 0) i
  where objects.schema = any($1) order by objid`;

const selectExtensions = `
  select extname::text as name, nspname = any($1) and pg_has_role(extowner, 'usage') as "isOwn"
  from pg_extension e join pg_namespace n on n.oid = extnamespace
  where nspname = any($1) or nspname = any(current_schemas(false)) or nspname = 'public'
  order by e.oid desc`;

const createsSchema = /create\s+schema\s+(?:if\s+not\s+exists\s+)?(?:"((?:[^"]|"")+)"|(\w+))/gi;

const schemasMadeBy = (migrationsFolder: string): string[] =>
  shippedMigrations(migrationsFolder, "postgres")
    .flatMap(({ sql }) => [...sql.matchAll(createsSchema)])
    .map(([, quoted, bare = ""]) => quoted?.replaceAll('""', '"') ?? bare.toLowerCase());

/** An app in `public` is taken to have the database to itself, and any other to share it. */
export async function schemasOf(
  { rows, home }: AdminSession,
  migrationsFolder: string,
): Promise<string[]> {
  const ofRole = (await rows<{ name: string }>(selectRoleSchemas)).map(({ name }) => name);
  const wanted = home === "public" ? ofRole : schemasMadeBy(migrationsFolder);
  return [home, ...ofRole.filter((name) => name !== home && wanted.includes(name))];
}

export async function holdingsOf(
  session: AdminSession,
  migrationsFolder: string,
): Promise<Holdings> {
  const schemas = await schemasOf(session, migrationsFolder);
  const objects = await session.rows<SchemaObject & { isOwn: boolean }>(selectObjects, [schemas]);
  return {
    schemas,
    own: objects.filter(({ isOwn }) => isOwn),
    foreign: objects.filter(({ isOwn }) => !isOwn),
    extensions: await session.rows(selectExtensions, [schemas]),
  };
}

// A view's rule, a constraint, a trigger and so on belong to whoever has their table.
const selectDependents = `${withObjects},
  own as (select classid, objid from objects
    where schema = any($1) and (is_app_table or pg_has_role(owner, 'usage'))),
  used as (
    select * from own
    union select 'pg_type'::regclass, unnest(array[t.oid, t.typarray]) from pg_type t, own
    where (own.classid, own.objid) in (('pg_class'::regclass, t.typrelid), (t.tableoid, t.oid))),
  parts (classid, objid, relation) as (
    select tableoid, oid, ev_class from pg_rewrite
    union all select tableoid, oid, conrelid from pg_constraint where conrelid <> 0
    union all select tableoid, oid, tgrelid from pg_trigger
    union all select tableoid, oid, adrelid from pg_attrdef
    union all select tableoid, oid, polrelid from pg_policy
    union all select 'pg_class'::regclass, indexrelid, indrelid from pg_index)
  select distinct pg_describe_object(d.classid, d.objid, d.objsubid) as name
  from pg_depend d join used on (used.classid, used.objid) = (d.refclassid, d.refobjid)
    left join parts on (parts.classid, parts.objid) = (d.classid, d.objid)
  where d.deptype = 'n' and case
    when parts.relation is not null
      then ('pg_class'::regclass::oid, parts.relation) not in (select * from own)
    else (d.classid, d.objid) in (select classid, objid from objects except select * from own) end
  order by 1`;

/** Describes what is not the app's and would be dropped with it, such as a view of its tables. */
export async function outsideDependents(
  { rows }: AdminSession,
  schemas: string[],
): Promise<string[]> {
  return (await rows<{ name: string }>(selectDependents, [schemas])).map(({ name }) => name);
}

const selectTables = `
  select format('%I.%I', nspname, relname) as identity, relname::text as name,
    pg_total_relation_size(c.oid)::float8 as bytes,
    ${isLogged} as "isLogged"
  from pg_class c join pg_namespace n on n.oid = relnamespace
  where nspname = any($1) and relkind in ('r', 'm') and relispopulated
    and (pg_has_role(relowner, 'usage') or ${isAppTable})
  order by 1`;

export interface OwnTable {
  identity: string;
  name: string;
  bytes: number;
  isLogged: boolean;
}

export const tablesIn = ({ rows }: AdminSession, schemas: string[]): Promise<OwnTable[]> =>
  rows(selectTables, [schemas]);
