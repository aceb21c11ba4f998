import { hash } from "node:crypto";
import { selectLogEnd } from "../../../../../db/engines/log-table.ts";
import { quote } from "../../../../../db/engines/sql-text.ts";
import { BothyError } from "../../../../../schema/error.ts";
import { selectForMark } from "../change-mark.ts";
import type { ServerDatabase } from "../server-database.ts";
import { checkDump, fileRecordsInDump, writeDump } from "./dump-file.ts";
import { type Holdings, holdingsOf, outsideDependents, schemasOf, tablesIn } from "./holdings.ts";
import { loadDump } from "./load-dump.ts";
import { checkNobodyElse } from "./other-users.ts";
import { loginVariables } from "./programs.ts";
import { withScratchDatabase } from "./scratch-database.ts";
import { type AdminSession, openSession } from "./session.ts";

interface PostgresPlace {
  url: string;
  /** The setting BACKUP_DATABASE_URL. */
  directUrl?: string | undefined;
  migrationsFolder: string;
}

const noHoldings: Holdings = { schemas: [], own: [], foreign: [], extensions: [] };

const selectIdentity = `select current_database()::text as name,
  extract(epoch from pg_postmaster_start_time())::text as started`;

const identityOf = async ({ rows, home }: AdminSession): Promise<string> =>
  JSON.stringify([home, await rows(selectIdentity)]);

/** Returns the same text whatever the order of a table's rows. */
const selectDigest = (select: string): string =>
  `select count(*)::text, sum(hashtextextended(whole_row::text, 0))::text
   from (${select}) whole_row`;

/**
 * What changes with no row: sequences, and definitions. A catalog's row has a new `xmin` after each
 * change. The library's own sequences move with its tables, some of which the mark skips.
 */
const selectDefinitions = `
  with spaces as (select oid from pg_namespace where nspname = any($1)),
    relations as (select oid from pg_class where relnamespace in (table spaces))
  select xmin::text as version from pg_attribute where attrelid in (table relations)
  union all select xmin::text from pg_trigger where tgrelid in (table relations)
  union all select xmin::text from pg_rewrite where ev_class in (table relations)
  union all select xmin::text from pg_constraint where connamespace in (table spaces)
  union all select xmin::text from pg_proc where pronamespace in (table spaces)
  union all select sequencename || ' ' || last_value from pg_sequences
    where schemaname = any($1) and sequencename !~ '^_bothy_'
      and pg_has_role(sequenceowner, 'usage')
  order by 1`;

async function markOf(session: AdminSession, migrationsFolder: string): Promise<string> {
  const { rows, home } = session;
  await rows("begin isolation level repeatable read, read only");
  await rows("set local statement_timeout = 0");
  // Behind a pooler the connection has no settings of ours.
  await rows(`set local search_path = ${quote(home)}`);
  const { schemas, own } = await holdingsOf(session, migrationsFolder);
  const parts: unknown[] = [
    own,
    await rows(selectLogEnd),
    await rows(selectDefinitions, [schemas]),
  ];
  for (const { identity, name, isLogged } of await tablesIn(session, schemas)) {
    const select = !isLogged && selectForMark(name, identity);
    if (select) parts.push(await rows(selectDigest(select)));
  }
  await rows("commit");
  return hash("sha256", JSON.stringify(parts));
}

async function checkNoDependents(session: AdminSession, schemas: string[]): Promise<void> {
  const dependents = await outsideDependents(session, schemas);
  if (dependents.length === 0) return;
  throw new BothyError(
    "E_BACKUP_POSTGRES",
    "A restore makes the app's tables anew, which would drop these, and no backup holds them: " +
      `${dependents.join("; ")}. Nothing was changed. Drop them, and make them again afterwards.`,
  );
}

export function postgresDatabase(place: PostgresPlace): ServerDatabase {
  const { url, directUrl, migrationsFolder } = place;
  const login = loginVariables(directUrl ?? url);

  async function withSession<T>(use: (session: AdminSession) => Promise<T>): Promise<T> {
    await using session = await openSession(url);
    return await use(session);
  }

  /** For work with pg_dump or psql, whose settings a pooler would pass on to the app's requests. */
  async function withDirectSession<T>(use: (session: AdminSession) => Promise<T>): Promise<T> {
    await using session = await openSession(directUrl ?? url);
    if (directUrl === undefined && session.isPooled) {
      throw new BothyError(
        "E_BACKUP_POSTGRES",
        "DATABASE_URL leads to a pooler or a proxy, through which pg_dump could break the app's " +
          "queries. Put the database's direct URL in config/prod.secret.env as " +
          "BACKUP_DATABASE_URL, and deploy.",
      );
    }
    if (directUrl && (await identityOf(session)) !== (await withSession(identityOf))) {
      throw new BothyError(
        "E_BACKUP_POSTGRES",
        "BACKUP_DATABASE_URL leads to another server, database or schema than DATABASE_URL. " +
          "Correct it, and deploy.",
      );
    }
    return await use(session);
  }

  const holdings = (): Promise<Holdings> =>
    withDirectSession((session) => holdingsOf(session, migrationsFolder));
  const homeSchema = (): Promise<string> => withSession(async ({ home }) => home);
  const tables = () =>
    withSession(async (session) => tablesIn(session, await schemasOf(session, migrationsFolder)));
  const checkFile = async (file: string): Promise<void> => checkDump(file, await homeSchema());

  const checkCanSwap = (): Promise<void> =>
    withDirectSession(async (session) =>
      checkNoDependents(session, await schemasOf(session, migrationsFolder)),
    );

  return {
    engine: "postgres",
    extension: ".dump",
    hasData: async () => (await tables()).some(({ name }) => name === "_bothy_meta"),
    sizeInBytes: async () => (await tables()).reduce((sum, { bytes }) => sum + bytes, 0),
    changeMark: () => withSession((session) => markOf(session, migrationsFolder)),
    async copyTo(file, options) {
      const held = await holdings();
      await writeDump(file, held, login, options);
      const leftOut = held.foreign.filter(({ isWritable }) => isWritable);
      if (leftOut.length === 0) return;
      const names = leftOut.map(({ identity }) => identity).join(", ");
      console.error(
        `The backup leaves out ${names}, which the app may write but does not own. ` +
          "To have a table copied, make the app's role its owner.",
      );
    },
    checkFile,
    async tryRestore(file) {
      await checkFile(file);
      // Loading it checks every constraint, and builds every index.
      await withDirectSession((session) =>
        withScratchDatabase(session, (name) =>
          loadDump(file, noHoldings, { ...login, PGDATABASE: name }),
        ),
      );
    },
    fileRecordsIn: async (file) => fileRecordsInDump(file, await homeSchema()),
    checkCanSwap,
    async swapIn(file, replaced) {
      await checkCanSwap();
      await withDirectSession(checkNobodyElse);
      const old = await holdings();
      if (old.own.length > 0) await writeDump(replaced, old, login);
      await loadDump(file, old, login);
    },
    putBack: async (replaced) => loadDump(replaced, await holdings(), login),
  };
}
