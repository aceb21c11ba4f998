import { cpSync, mkdirSync, renameSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { checkMigrations } from "../../cli/db/check.ts";
import { generateMigration } from "../../cli/db/generate.ts";
import { failure, startDb } from "../db.fixture.ts";
import { history, op, submitTx } from "../index.ts";
import { changeMakers, documentOf, schemaOf, seededRandom } from "./histories.fixture.ts";
import { app, structureOf } from "./migrations.fixture.ts";

// Two branches change a schema at random. One is deployed and used, and then both are merged. The
// database must follow a model all the way, and end as a new one does.

const seedCount = Number(process.env.SEEDS ?? 4);
const rounds = 3;

const meet = (some = [], others = []) => some.some((key) => others.includes(key));
const clash = (one, other) =>
  meet(one.alters, other.alters) || meet(one.alters, other.uses) || meet(one.uses, other.alters);

/** Deletes a row as the refs say. Changes nothing unless it returns "deleted". */
function deleteInModel(tables, table, id) {
  const live = (key) => Object.entries(tables[key].rows).filter(([, all]) => all.at(-1));
  const refs = Object.entries(tables).flatMap(([from, { fields }]) =>
    Object.entries(fields).map(([field, rule]) => ({ from, field, ...rule })),
  );
  const gone = new Map([[id, table]]);
  const referrers = ({ from, field, target }) =>
    live(from).filter(([each, all]) => target && gone.has(all.at(-1)[field]) && !gone.has(each));
  for (const _ of gone) {
    for (const rule of refs.filter(({ onDelete }) => onDelete === "cascade")) {
      for (const [each] of referrers(rule)) gone.set(each, rule.from);
    }
  }
  const restricting = refs.filter(({ onDelete, target }) => target && onDelete === "restrict");
  if (restricting.some((rule) => referrers(rule).length > 0)) return "refused";

  const cleared = new Map();
  for (const rule of refs) {
    for (const [, all] of referrers(rule)) {
      cleared.set(all, { ...(cleared.get(all) ?? all.at(-1)), [rule.field]: undefined });
    }
  }
  for (const [all, version] of cleared) all.push(version);
  for (const [each, key] of gone) tables[key].rows[each].push(undefined);
  return "deleted";
}

async function useDatabase(ctx, tables, { below, pick }, newKey) {
  const liveIds = (key) =>
    Object.keys(tables[key].rows).filter((id) => tables[key].rows[id].at(-1));
  for (const [key, table] of [...Object.entries(tables), ...Object.entries(tables)]) {
    const id = pick([...liveIds(key), newKey(), newKey(), newKey()]);
    const version = {};
    for (const [field, { required, holdsIds, target }] of Object.entries(table.fields)) {
      if (target) version[field] = pick(liveIds(target));
      else if (!holdsIds && (required || below(2))) version[field] = Number(newKey().slice(1));
    }
    const last = table.rows[id]?.at(-1);
    const document = documentOf(table, id, version);
    const isChange =
      !last || Object.keys(table.fields).some((each) => last[each] !== version[each]);
    await submitTx(ctx, [op.put(ctx.schema[key], document)]);
    if (isChange) table.rows[id] = [...(table.rows[id] ?? []), version];
  }
  const key = pick(Object.keys(tables));
  const id = pick(liveIds(key));
  const remove = () => submitTx(ctx, [op.delete(ctx.schema[key], id)]);
  const outcome = deleteInModel(tables, key, id);
  if (outcome === "deleted") await remove();
  if (outcome === "refused") expect((await failure(remove())).code).toBe("E_TX_REF");
}

async function expectDocuments(ctx, tables) {
  for (const [key, table] of Object.entries(tables)) {
    const current = [];
    for (const [id, versions] of Object.entries(table.rows)) {
      const documents = versions.map((version) => version && documentOf(table, id, version));
      const logged = await history(ctx, ctx.schema[key], id);
      expect(logged.map(({ doc }) => doc)).toStrictEqual(documents);
      if (documents.at(-1)) current.push(documents.at(-1));
    }
    expect(new Set(await ctx.db.select().from(ctx.schema[key]))).toStrictEqual(new Set(current));
  }
}

const seeds = Array.from({ length: seedCount }, (_, seed) => seed + 1);

test.each(seeds)(
  "any order of two branches ends in the schema's tables (seed %i)",
  async (seed) => {
    const random = seededRandom(seed);
    const { below, pick } = random;
    const { paths, root, prod, dev, warnings, makeOlder } = await app();
    const isOlder = seed % 2 === 0;
    let count = 100;
    const newKey = () => `k${count++}`;
    /** Names that were given up in earlier rounds, and are used again. */
    const freeNames = [];
    const usedNames = new Set();
    function newName() {
      const name = (below(2) && freeNames.shift()) || `n${count++}`;
      usedNames.add(name);
      return name;
    }
    const makers = changeMakers(random, { newKey, newName });

    /** Changes that fit in one migration, and do not conflict with `taken`. */
    function chooseChanges(branch, taken) {
      const changes = [];
      const start = structuredClone(branch);
      while (changes.length === 0 || below(3) > 0) {
        const change = pick(makers.all)(branch, pick(Object.keys(branch)));
        if (!change || [...taken, ...changes].some((other) => clash(change, other))) continue;
        change.apply(branch);
        changes.push(change);
      }
      return { changes, flags: changes.flatMap((change) => change.flags?.(start, branch) ?? []) };
    }

    /** Writes one or two migrations, in a folder of the branch's own. */
    async function writeBranch(label, tables, taken, numbers) {
      const migrations = join(root, label);
      cpSync(paths.migrations, migrations, { recursive: true });
      const branch = structuredClone(tables);
      const written = { changes: [], folders: [] };
      for (const number of numbers) {
        const { changes, flags } = chooseChanges(branch, taken);
        const fill = flags.filter((flag) => flag.startsWith("--fill")).map((flag) => flag.slice(7));
        const options = { fill, flags: flags.filter((flag) => !flag.startsWith("--fill")) };
        const project = { schema: schemaOf(branch), paths: { migrations } };
        const generated = await generateMigration(project, options);
        const name = `${number}_${label}`;
        renameSync(join(migrations, generated), join(migrations, name));
        written.changes.push(...changes);
        written.folders.push([join(migrations, name), name]);
      }
      return written;
    }

    const tables = {};
    async function deploy({ changes, folders }) {
      for (const [from, name] of folders) {
        cpSync(from, join(paths.migrations, name), { recursive: true });
        if (isOlder) makeOlder(name);
      }
      for (const change of changes) change.apply(tables);
      const schema = schemaOf(tables);
      checkMigrations({ schema, paths });
      const ctx = await pick([prod, prod, dev])(schema);
      await expectDocuments(ctx, tables);
      await useDatabase(ctx, tables, random, newKey);
      return ctx;
    }

    mkdirSync(paths.migrations);
    for (const _ of [1, 2]) makers.addTable(tables).apply(tables);
    const initial = await generateMigration({ schema: schemaOf(tables), paths });
    renameSync(join(paths.migrations, initial), join(paths.migrations, "10_initial"));
    let ctx = await deploy({ changes: [], folders: [] });

    for (let round = 2; round < 2 + rounds; round++) {
      // The names of the two branches' migrations are shuffled together.
      const numbers = [[], []];
      for (const [place, side] of pick(["01", "10", "001", "101", "110", "0101", "1001"])
        .split("")
        .entries()) {
        numbers[side].push(round * 10 + place);
      }
      const first = await writeBranch(`first${round}`, tables, [], numbers[0]);
      const second = await writeBranch(`second${round}`, tables, first.changes, numbers[1]);
      await deploy(first);
      ctx = await deploy(second);

      const present = Object.values(tables).flatMap(({ name, fields }) => [
        name,
        ...Object.values(fields).map((field) => field.name),
      ]);
      freeNames.splice(0, Infinity, ...[...usedNames].filter((name) => !present.includes(name)));
    }

    await expectDocuments(ctx, tables);
    const schema = schemaOf(tables);
    const fromSchema = await structureOf(await startDb(schema));
    expect(await structureOf(ctx)).toEqual(fromSchema);
    const fresh = await app();
    cpSync(paths.migrations, fresh.paths.migrations, { recursive: true });
    expect(await structureOf(await fresh.prod(schema))).toEqual(fromSchema);
    expect([...warnings, ...fresh.warnings]).toEqual([]);
  },
);
