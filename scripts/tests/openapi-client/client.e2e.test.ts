import { execFile } from "node:child_process";
import { cp, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { useServer } from "../../../lib/index.ts";
import { testSystem } from "../../../lib/test/index.ts";
import { shop } from "./shop.ts";

const client = `
import createClient from "openapi-fetch";
import type { paths } from "./api.ts";

const api = createClient<paths>({ baseUrl: BASE_URL });
const body = { name: "Kettle", cents: "9007199254740993", note: null, tags: ["a"], category: { name: "Kitchen", children: [] } };
const added = await api.POST("/api/items", { body });
if (!added.data) throw new Error(added.error.detail);
const read = await api.GET("/api/items/{id}", { params: { path: { id: added.data.id } } });
const deep: string | undefined = read.data?.category?.children[0]?.children[0]?.name;
const refused = await api.POST("/api/items", { body: { ...body, name: "" } });
const listed = await api.GET("/api/items", { params: { query: { tags: ["a", "b"], price: { max: "5" } } } });
const removed = await api.DELETE("/api/items/{id}", { params: { path: { id: 1 } } });
console.log(JSON.stringify([read.data, deep, refused.error?.errors?.[0]?.path, listed.data?.length, removed.response.status]));
`;

test("a client with types from openapi-typescript compiles, and calls the running app", async () => {
  const cwd = await mkdtemp(join(tmpdir(), "bothy-openapi-"));
  onTestFinished(() => rm(cwd, { recursive: true, force: true }));
  const run = (command, ...args) =>
    promisify(execFile)(command, args, { cwd }).then(({ stdout }) => stdout);
  for (const name of ["package.json", "package-lock.json"])
    await cp(join(import.meta.dirname, name), join(cwd, name));
  await run(
    "npm",
    "ci",
    "--include=dev",
    "--ignore-scripts",
    "--no-audit",
    "--no-fund",
    "--prefer-offline",
  );

  await using app = await testSystem({ features: [shop()], env: { PORT: "0" } }, [useServer]);
  await writeFile(
    join(cwd, "openapi.json"),
    await (await fetch(`${app.config.BASE_URL}/openapi.json`)).text(),
  );
  await run("node_modules/.bin/openapi-typescript", "openapi.json", "-o", "api.ts");
  const source = client.replace("BASE_URL", JSON.stringify(app.config.BASE_URL));
  await writeFile(join(cwd, "client.ts"), source);
  await writeFile(join(cwd, "wrong.ts"), source.replace('cents: "9007199254740993"', "cents: 5"));

  const options =
    "--noEmit --strict --skipLibCheck --allowImportingTsExtensions --module nodenext --target es2022";
  const compiled = await run(
    "node_modules/.bin/tsc",
    ...options.split(" "),
    "client.ts",
    "wrong.ts",
  ).catch((error) => error.stdout);
  expect(compiled).toMatch("Types of property 'cents' are incompatible");
  expect(compiled).not.toMatch(/^(client|api)\.ts/m);

  const item = {
    id: 1,
    name: "Kettle",
    cents: "9007199254740993",
    note: null,
    tags: ["a"],
    addedAt: "2030-01-02T03:04:05.678Z",
  };
  expect(JSON.parse(await run(process.execPath, "client.ts"))).toEqual([
    { ...item, category: { name: "Kitchen", children: [] } },
    null,
    ["name"],
    1,
    204,
  ]);
});
