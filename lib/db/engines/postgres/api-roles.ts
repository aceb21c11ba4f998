import type { EngineLog, GuardTables, Transaction } from "../engine.ts";
import { quote } from "../sql-text.ts";
import { chosenPrivileges, eventsIn, type Holding } from "./api-grants.ts";

// Some providers serve a schema over HTTP to anyone who has a public key, as one of these roles,
// and by default grant those roles everything on each new table. Such blanket grants are taken back
// from the app's tables. A grant that someone chose to make stays.

/** Supabase's two, Neon's, and the name that PostgREST's manual uses. */
const apiRoles = "'anon', 'authenticated', 'anonymous', 'web_anon'";

const inOurSchema = `c.relnamespace = (select quote_ident(current_schema())::regnamespace)
  and c.relkind in ('r', 'p', 'v', 'm', 'S')`;

const selectExisting = `
  select current_schema(), array(select c.oid::text from pg_class c where ${inOurSchema})
  where exists (select from pg_roles where rolname in (${apiRoles}))`;

/** What one role may do with one table, view or sequence. */
interface RoleAccess extends Holding {
  oid: string;
  hasRowSecurity: boolean;
  /** Those that the role gets on each new one of its kind. */
  defaults: string[];
  /** Such as `SELECT (title)`. A revoke on the table takes these with it. */
  onColumns: string[];
}

const selectAccess = `
  select c.oid::text, c.relname as name, c.relkind = 'S' as "isSequence", rolname as role,
    c.relrowsecurity as "hasRowSecurity", array_agg(a.privilege_type) as privileges,
    coalesce((select t.relname from pg_depend join pg_class t on t.oid = refobjid
      where c.relkind = 'S' and classid = 'pg_class'::regclass and objid = c.oid
        and deptype in ('a', 'i')), c.relname) as owner,
    array(select d.privilege_type from pg_default_acl, aclexplode(defaclacl) d
      where d.grantee = r.oid and defaclrole = c.relowner and defaclnamespace in (0, c.relnamespace)
        and defaclobjtype::text = case c.relkind when 'S' then 'S' else 'r' end) as defaults,
    array(select format('%s (%I)', g.privilege_type, attname)
      from pg_attribute, aclexplode(attacl) g
      where attrelid = c.oid and not attisdropped and g.grantee = r.oid) as "onColumns"
  from pg_class c, aclexplode(c.relacl) a, pg_roles r
  where ${inOurSchema} and r.oid = a.grantee and rolname in (${apiRoles})
    and r.oid <> c.relowner and rolname <> current_user and pg_has_role(c.relowner, 'usage')
  group by c.oid, r.oid, rolname`;

const selectReadersOfLog = `select rolname from pg_roles
  where rolname in (${apiRoles}) and rolname <> current_user
    and has_table_privilege(oid, '_bothy_log', 'select')
    and has_schema_privilege(oid, current_schema(), 'usage')`;

const isLibrarys = ({ owner }: RoleAccess): boolean => owner.startsWith("_bothy_");

/** Whether a role got its privileges along with those on all other tables. */
function isBlanket(access: RoleAccess, isNew: boolean, all: RoleAccess[]): boolean {
  const hasAll = (privileges: string[] = []): boolean =>
    privileges.length > 0 && privileges.every((each) => access.privileges.includes(each));
  // No API needs TRUNCATE or to set a sequence. They come only with `grant all`.
  if (hasAll([access.isSequence ? "UPDATE" : "TRUNCATE"])) return true;
  if (isNew && hasAll(access.defaults)) return true;
  // And nobody means to share one of the library's tables.
  const marker = access.isSequence ? "_bothy_log_seq_seq" : "_bothy_meta";
  return hasAll(all.find(({ name, role }) => name === marker && role === access.role)?.privileges);
}

function revokeSql(access: RoleAccess, chosen: string[]): string {
  const unwanted = access.privileges.filter((privilege) => !chosen.includes(privilege));
  if (unwanted.length === 0) return "";

  const [relation, role] = [quote(access.name), quote(access.role)];
  const revoke = `revoke ${unwanted.join()} on ${relation} from ${role} cascade;`;
  if (access.onColumns.length === 0 || isLibrarys(access)) return revoke;
  return `${revoke} grant ${access.onColumns.join()} on ${relation} to ${role};`;
}

const listOf = (names: string[]): string => [...new Set(names)].sort().join(", ");

/** On a server that has none of the roles, it costs one statement. */
export async function guardFromApiRoles(tx: Transaction, log: EngineLog): Promise<GuardTables> {
  const [row] = await tx.values(selectExisting);
  if (!row) return async () => {};
  const [home, existing] = row as [string, string[]];
  const isNew = ({ oid }: RoleAccess): boolean => !existing.includes(oid);

  return async (tables, migrations) => {
    const all = await tx.all<RoleAccess>(selectAccess);
    const events = eventsIn(migrations, home);
    const ours = new Set([...tables, ...events.flatMap((it) => ("name" in it ? it.name : []))]);
    const revokeOf = (access: RoleAccess): string =>
      revokeSql(access, isLibrarys(access) ? [] : chosenPrivileges(access, events, isNew(access)));
    const underPolicies = all.filter((access) => access.hasRowSecurity).map(({ name }) => name);
    const exposed = all.filter((access) => {
      if (isLibrarys(access)) return true;
      const isOurs = isNew(access) || ours.has(access.owner);
      if (!isOurs || underPolicies.includes(access.owner)) return false;
      return isBlanket(access, isNew(access), all) && revokeOf(access) !== "";
    });
    if (exposed.length > 0) await tx.script(exposed.map(revokeOf).join(""));

    const old = exposed.filter((access) => !isNew(access));
    if (old.length > 0) {
      log.warn(
        `Took back the grants of ${listOf(old.map(({ role }) => role))}, by which a provider's ` +
          `API could reach ${listOf(old.map(({ owner }) => owner))}. ` +
          "To share a table, grant what is needed in a migration.",
      );
    }
    const readers = (await tx.values(selectReadersOfLog)).flat() as string[];
    if (readers.length === 0) return;
    log.warn(
      `The app's tables can be read by ${listOf(readers)}, through a grant to PUBLIC or to ` +
        "another role. Revoke it, or a provider's API may serve them to anyone.",
    );
  };
}
