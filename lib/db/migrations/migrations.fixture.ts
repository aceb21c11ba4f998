import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { checkMigrations } from "../../cli/db/check.ts";
import { generateMigration } from "../../cli/db/generate.ts";
import { onPostgres, project } from "../db.fixture.ts";
import { doc, op, ref, submitTx } from "../index.ts";

export function schemaWith(fields = {}, name = "parent", options = {}) {
  const parent = doc(name, { name: z.string(), ...fields }, options);
  return { parent, child: doc("child", { parentId: ref(parent, { onDelete: "cascade" }) }) };
}

/** Lines that describe a database's documents' tables, read without the code under test. */
export async function structureOf({ db }) {
  const postgresQueries = [
    `select table_name, column_name, data_type, is_nullable, collation_name
     from information_schema.columns where table_schema = current_schema()`,
    `select tablename, replace(indexdef, schemaname || '.', '') from pg_indexes
     where schemaname = current_schema() and indexname not like '%pkey%'`,
    `select relname, pg_get_constraintdef(k.oid) from pg_constraint k
     join pg_class t on t.oid = conrelid
     where contype in ('f', 'p') and connamespace = current_schema()::regnamespace`,
  ];
  const sqliteQueries = [
    `select t.name, c.name, lower(c.type), c."notnull", c.pk
     from sqlite_schema t, pragma_table_info(t.name) c where t.type = 'table'`,
    `select t.name, i.name, i."unique", i.partial, c.seqno, c.name
     from sqlite_schema t, pragma_index_list(t.name) i, pragma_index_info(i.name) c
     where t.type = 'table' and i.origin = 'c'`,
    `select t.name, k."from", k."table", k."to", k.on_delete
     from sqlite_schema t, pragma_foreign_key_list(t.name) k where t.type = 'table'`,
  ];
  const queries = onPostgres ? postgresQueries : sqliteQueries;
  const rows = (await Promise.all(queries.map((query) => db.values(query)))).flat();
  const lines = rows.map((row) => row.join(" "));
  return lines.filter((line) => !line.startsWith("_bothy")).sort();
}

export async function app(serverUrl) {
  /** What every start has warned of. */
  const warnings = [];
  function useWarnings(sys) {
    sys.log.warn = (message) => warnings.push(message);
    return sys;
  }
  const { start, root, url } = await project(serverUrl, [useWarnings]);
  const paths = { migrations: join(root, "migrations") };
  const generate = (schema, options) => generateMigration({ schema, paths }, options);
  const prod = (schema) => start(schema, { APP_ENV: "prod" });
  function handWritten(name, sql) {
    mkdirSync(join(paths.migrations, name), { recursive: true });
    for (const file of ["sqlite.sql", "postgres.sql"])
      writeFileSync(join(paths.migrations, name, file), sql);
  }
  /** Changes both SQL files of a migration. */
  function edit(name, change) {
    for (const engine of ["sqlite", "postgres"]) {
      const file = join(paths.migrations, name, `${engine}.sql`);
      writeFileSync(file, change(readFileSync(file, "utf8"), engine));
    }
  }
  /** Takes out of a migration what release 0.1.0 did not write. */
  function makeOlder(name) {
    const file = join(paths.migrations, name, "changes.json");
    const { found: _found, ...changes } = JSON.parse(readFileSync(file, "utf8"));
    writeFileSync(file, JSON.stringify(changes));
    rmSync(join(paths.migrations, name, "names.json"), { force: true });
  }
  async function release(schema, options) {
    await generate(schema, options);
    checkMigrations({ schema, paths });
    return prod(schema);
  }
  return {
    url,
    root,
    warnings,
    paths,
    generate,
    prod,
    release,
    handWritten,
    edit,
    makeOlder,
    dev: (schema) => start(schema, { APP_ENV: "dev" }),
  };
}

export async function seed(ctx, { parent, child }, fields = {}) {
  const id = crypto.randomUUID();
  const { txId } = await submitTx(ctx, [
    op.put(parent, { id, name: "a", ...fields }),
    op.put(child, { parentId: id }),
  ]);
  return { id, txId };
}

export async function reload(ctx, schema) {
  for (const key of Object.keys(ctx.schema)) delete ctx.schema[key];
  Object.assign(ctx.schema, schema);
  for (const step of ctx.reload) await step();
}
