// Stores what this release writes, in a new folder, for later releases to open. Run it when a
// format changes:
//   ./task node --import ./scripts/source-loader.js scripts/tests/formats/make.fixture.ts NAME EMPTY_POSTGRES_URL
// It needs a pg_dump as new as that server.
import { execFileSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempDisposableSync,
  readFileSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import {
  doc,
  feature,
  get,
  newId,
  op,
  startSession,
  startSystem,
  stopSystem,
  submitTx,
  updateSession,
  useConfig,
  useDb,
  useListeners,
  useTasks,
} from "bothy";
import { z } from "zod";
import { generateMigration } from "../../../lib/cli/db/generate.ts";
import { backupSqlite } from "../../../lib/db/engines/sqlite/backup.ts";
import { readPackedSeq } from "../../../lib/db/log/pack-gate.ts";
import { findPaths } from "../../../lib/system/paths.ts";
import { newBrowser } from "../../../lib/test/browser.ts";
import { createRouter } from "../../../lib/web/routing/router.ts";
import {
  env,
  formatsFolder,
  longCounts,
  longNote,
  sample,
  storedApp,
  thing,
  thingFields,
  user,
} from "./app.fixture.ts";

const [name, postgresUrl] = process.argv.slice(2);
const folder = join(formatsFolder, name);
if (existsSync(folder)) throw new Error(`${folder} exists, and must stay as its release wrote it.`);
mkdirSync(folder);
using scratch = mkdtempDisposableSync(join(tmpdir(), "bothy-formats-"));
const paths = findPaths(scratch.path);
const urls = { sqlite: join(scratch.path, "app.db"), postgres: postgresUrl };
const seen = [];
const facts = { sqlite: {}, postgres: {} };

async function onEachEngine(schema, components, work) {
  for (const [engine, DATABASE_URL] of Object.entries(urls)) {
    const { features, later } = storedApp(seen);
    const enter = get("/enter", async (ctx) => {
      await startSession(ctx, facts[engine].userId);
      await updateSession(ctx, { theme: "dark" });
    });
    const app = {
      root: scratch.path,
      schema,
      features: [...features, feature({ routes: [enter] })],
    };
    const sys = await startSystem({ ...app, env: { ...env, DATABASE_URL } }, [
      useConfig,
      useDb,
      ...components,
    ]);
    await work(sys, facts[engine], later, engine);
    await stopSystem(sys);
  }
}

// The second migration renames, converts, drops and fills.
const { kind: _, ...oldFields } = thingFields;
const { kind: __, ...oldSample } = sample;
const oldThing = doc("thing", {
  ...oldFields,
  name: z.string(),
  ratio: z.string(),
  gone: z.string(),
});
await generateMigration({ schema: { user, oldThing }, paths });
await onEachEngine({ user, oldThing }, [useListeners, useTasks], async (sys, known) => {
  const [owner] = (
    await submitTx(sys, [op.put(user, { email: "a@example.com", joinedAt: op.now })])
  ).docs;
  const { txId, docs } = await submitTx(sys, [
    op.put(oldThing, { ...oldSample, ownerId: owner.id, name: "first", ratio: "0.1", gone: "x" }),
  ]);
  Object.assign(known, { userId: owner.id, thingId: docs[0].id, firstTx: txId });

  const long = { ...docs[0], id: newId(), name: "long", note: longNote };
  for (const count of longCounts) await submitTx(sys, [op.put(oldThing, { ...long, count })]);
  known.longThingId = long.id;
  while (!(await readPackedSeq(sys.store.database.engine.reader))) await sleep(100);
  // For the task to run, and the listener to save its place.
  await sleep(2500);
});

await generateMigration(
  { schema: { user, thing }, paths },
  {
    flags: ["--rename thing.name=title", "--convert thing.ratio", "--drop thing.gone"],
    fill: ["thing.kind=b"],
  },
);
await onEachEngine({ user, thing }, [], async (sys, known, later, engine) => {
  const ops = [
    op.update(thing, known.thingId, { title: "second" }),
    op.enqueue(later, { at: sample.nested.at }),
  ];
  known.unheardTx = (await submitTx(sys, ops)).txId;
  const route = createRouter(sys);
  const browser = newBrowser(env.BASE_URL, async (path, init) =>
    route(new Request(env.BASE_URL + path, init)),
  );
  await browser.get("/enter");
  await browser.get("/once");
  await browser.post("/auth/send", { email: "b@example.com" });
  Object.assign(known, { time: Date.now(), cookies: [...browser.cookies], link: seen.at(-1) });
  if (engine === "sqlite") backupSqlite(urls.sqlite, join(scratch.path, "backup.db"));
});

for (const file of ["app.db", "backup.db"])
  writeFileSync(join(folder, `${file}.gz`), gzipSync(readFileSync(join(scratch.path, file))));
const dump = execFileSync("pg_dump", ["--inserts", "--no-owner", "--no-privileges", postgresUrl], {
  encoding: "utf8",
});
writeFileSync(join(folder, "postgres.sql.gz"), gzipSync(dump.replace(/^\\.*\n/gm, "")));
writeFileSync(join(folder, "facts.json"), `${JSON.stringify(facts, null, 2)}\n`);
cpSync(paths.migrations, join(folder, "migrations"), { recursive: true });
