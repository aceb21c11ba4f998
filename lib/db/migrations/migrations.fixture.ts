import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { checkMigrations } from "../../cli/db/check.ts";
import { generateMigration } from "../../cli/db/generate.ts";
import { project } from "../db.fixture.ts";
import { doc, op, ref, submitTx } from "../index.ts";

export function schemaWith(fields = {}, name = "parent", options = {}) {
  const parent = doc(name, { name: z.string(), ...fields }, options);
  return { parent, child: doc("child", { parentId: ref(parent, { onDelete: "cascade" }) }) };
}

export async function app(serverUrl) {
  const { start, root, url } = await project(serverUrl);
  const paths = { migrations: join(root, "migrations") };
  const generate = (schema, options) => generateMigration({ schema, paths }, options);
  const prod = (schema) => start(schema, { APP_ENV: "prod" });
  function handWritten(name, sql) {
    mkdirSync(join(paths.migrations, name), { recursive: true });
    for (const file of ["sqlite.sql", "postgres.sql"])
      writeFileSync(join(paths.migrations, name, file), sql);
  }
  async function release(schema, options) {
    await generate(schema, options);
    checkMigrations({ schema, paths });
    return prod(schema);
  }
  return {
    url,
    paths,
    generate,
    prod,
    release,
    handWritten,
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
