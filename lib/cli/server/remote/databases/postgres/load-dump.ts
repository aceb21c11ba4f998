// Loads a dump in place of what the app holds, in one transaction. That needs no right but to the
// app's own objects, and leaves the database with its name, its settings and its other users.
import { mkdtempDisposable, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import pg from "pg";
import { quote } from "../../../../../db/engines/sql-text.ts";
import { BothyError } from "../../../../../schema/error.ts";
import { type DumpEntry, entriesOf, placesOf } from "./dump-file.ts";
import type { Holdings } from "./holdings.ts";
import { outputOf, startProgram } from "./programs.ts";

const opening = `begin read write;
  set client_min_messages = warning;
  set statement_timeout = 0;
  set idle_in_transaction_session_timeout = 0;
  set lock_timeout = '10s';
  set standard_conforming_strings = on;`;

/** Runs a statement, and passes over these errors. */
function tolerating(errors: string, statement: string): string {
  const body = `begin execute ${pg.escapeLiteral(statement)};
    exception when ${errors} then null; end`;
  return `do ${pg.escapeLiteral(body)};`;
}

function dropStatements({ schemas, own, extensions }: Holdings, entries: DumpEntry[]): string[] {
  const isInDump = (extension: string): boolean =>
    entries.some(({ words }) => words.trim() === `EXTENSION - ${extension}`);
  const [, ...otherSchemas] = schemas;
  // A migration that the dump has not had may make these again. One that is in use stays.
  const ifUnused = [
    ...extensions
      .filter(({ name, isOwn }) => isOwn && !isInDump(name))
      .map(({ name }) => `drop extension ${quote(name)}`),
    // The first statement fails, and so spares the schema, if the role could not make it again.
    ...otherSchemas
      .filter((name) => name !== "public")
      .map((name) => `create schema if not exists ${quote(name)}; drop schema ${quote(name)}`),
  ];
  return [
    ...own.map(({ type, identity }) => `drop ${type} if exists ${identity} cascade;`),
    ...ifUnused.map((statement) =>
      tolerating("dependent_objects_still_exist or insufficient_privilege", statement),
    ),
  ];
}

/** Sorts a dump's entries by how they are restored, and leaves out those that are not. */
function sortEntries(
  entries: DumpEntry[],
  { foreign }: Holdings,
): Record<"places" | "grants" | "contents", DumpEntry[]> {
  const appOwners = [...placesOf(entries, "_bothy_meta").values()];
  // pg_dump cannot leave out another role's function or type, and those are still there.
  const otherOwners = foreign.map(({ owner }) => owner).filter((each) => !appOwners.includes(each));
  const isForeign = (words: string): boolean =>
    !/^(TABLE|SCHEMA) /.test(words) && otherOwners.some((owner) => words.endsWith(` ${owner}`));
  // Only its owner may comment on a schema or an extension.
  const isLeftOut = (words: string): boolean =>
    /^COMMENT - (SCHEMA|EXTENSION) /.test(words) || isForeign(words);

  const {
    places = [],
    grants = [],
    contents = [],
  } = Object.groupBy(
    entries.filter(({ words }) => !isLeftOut(words)),
    ({ words }) => {
      if (/^(SCHEMA|EXTENSION) /.test(words)) return "places";
      return /^(DEFAULT )?ACL /.test(words) ? "grants" : "contents";
    },
  );
  return { places, grants, contents };
}

/** A schema may be there already, and the dump need not hold that of an extension. */
function placeStatements(sql: string): string[] {
  const schemas = [...sql.matchAll(/^CREATE (?:EXTENSION .* WITH )?SCHEMA (.*);$/gm)];
  return [
    ...schemas.map(([, name]) =>
      tolerating("duplicate_schema or insufficient_privilege", `create schema ${name}`),
    ),
    ...(sql.match(/^CREATE EXTENSION .*;$/gm) ?? []),
  ];
}

/** A new server may lack a role that the old one had. */
const grantStatements = (sql: string): string[] =>
  (sql.match(/^(GRANT|REVOKE|ALTER DEFAULT PRIVILEGES) .*;$/gm) ?? []).map((statement) =>
    tolerating("undefined_object or insufficient_privilege", statement),
  );

/** pg_restore's settings come within this many bytes. */
const headBytes = 2000;

/** From version 17, pg_restore starts with a setting that older servers refuse. */
export async function* withPortableHead(script: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const mended = (head: Buffer): Buffer =>
    Buffer.from(head.toString("latin1").replace("\nSET transaction_timeout = 0;", ""), "latin1");
  let head: Buffer | undefined = Buffer.alloc(0);
  for await (const chunk of script) {
    if (!head) yield chunk;
    else {
      head = Buffer.concat([head, chunk]);
      if (head.length < headBytes) continue;
      yield mended(head);
      head = undefined;
    }
  }
  if (head) yield mended(head);
}

/** `old` is what the database holds now. If anything fails, it still does. */
export async function loadDump(
  file: string,
  old: Holdings,
  login: NodeJS.ProcessEnv,
): Promise<void> {
  await using scratch = await mkdtempDisposable(join(tmpdir(), "bothy-dump-"));
  const entries = await entriesOf(file);
  const sorted = sortEntries(entries, old);
  async function argsFor(group: keyof typeof sorted): Promise<string[]> {
    const list = join(scratch.path, group);
    await writeFile(list, sorted[group].map(({ line }) => `${line}\n`).join(""));
    return ["--no-owner", "--no-tablespaces", `--use-list=${list}`, "--file=-", file];
  }
  const places = placeStatements(await outputOf("pg_restore", await argsFor("places")));
  const grants = grantStatements(await outputOf("pg_restore", await argsFor("grants")));
  const contentArgs = await argsFor("contents");

  // Not psql's --single-transaction, which would commit whatever it had if its input broke off.
  async function* script(): AsyncGenerator<string | Buffer> {
    yield [opening, ...dropStatements(old, entries), ...places, ""].join("\n");
    const contents = startProgram("pg_restore", contentArgs);
    try {
      yield* withPortableHead(contents.output);
      await contents.ended;
    } finally {
      contents.stop();
    }
    // A dump has no statistics, and the first queries would be planned blind.
    yield ["", ...grants, "set client_min_messages = error;", "analyze;", "commit;", ""].join("\n");
  }

  const psqlArgs = ["--no-psqlrc", "--no-password", "--quiet", "--set=ON_ERROR_STOP=1"];
  // Without the details, which would put a row's values in a log or a mail.
  const psql = startProgram("psql", [...psqlArgs, "--set=VERBOSITY=terse"], {
    ...login,
    PGCLIENTENCODING: "UTF8",
  });
  psql.output.resume();
  try {
    await pipeline(script, psql.input);
  } catch (error) {
    // Whichever program fails first makes the other fail too. A broken pipe means that psql did.
    if (error instanceof BothyError) await psql.ended.catch(() => {});
    else await psql.ended;
    throw error;
  }
  await psql.ended;
}
