// Random changes to a schema, and a model of what each must do to the documents. Tables and fields
// are known by a key that never changes. A value is a small number, or for a ref an id.
import { z } from "zod";
import { doc, ref } from "../index.ts";

export function seededRandom(seed) {
  let state = seed;
  function below(limit) {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((Math.imul(state ^ (state >>> 15), 0x2c1b3c6d) >>> 0) / (2 ** 32 / limit));
  }
  return { below, pick: (list) => list[below(list.length)] };
}

const kinds = {
  text: { schema: () => z.string(), from: String },
  int: { schema: () => z.int(), from: Number },
  float: { schema: () => z.number(), from: Number },
  bigint: { schema: () => z.bigint(), from: BigInt },
  date: { schema: () => z.date(), from: (number) => new Date(number) },
};
const kindNames = Object.keys(kinds);
const rules = ["cascade", "restrict", "set null"];

/** A model's tables as a schema module, by key. */
export function schemaOf(tables) {
  const schema = {};
  for (const [key, table] of Object.entries(tables)) {
    const shape = { id: z.string() };
    for (const { name, kind, required, initial, target, onDelete } of Object.values(table.fields)) {
      const type = target ? ref(() => schema[target], { onDelete }) : kinds[kind].schema();
      const withDefault = initial === undefined ? type : type.default(kinds[kind].from(initial));
      shape[name] = required ? withDefault : type.optional();
    }
    const keysOf = (isUnique) =>
      Object.values(table.indexes)
        .filter(({ unique }) => unique === isUnique)
        .map(({ fields }) => fields.map((field) => table.fields[field].name));
    schema[key] = doc(table.name, shape, { unique: keysOf(true), index: keysOf(false) });
  }
  return schema;
}

/** One version of a row as the app must see it. */
export function documentOf(table, id, version) {
  const entries = Object.entries(table.fields)
    .filter(([key]) => version[key] !== undefined)
    .map(([key, { name, kind }]) => [name, kinds[kind].from(version[key])]);
  return { id, ...Object.fromEntries(entries) };
}

function fillVersions(table, field, value) {
  for (const version of Object.values(table.rows).flat()) if (version) version[field] ??= value;
}

/**
 * Each sort of change picks its subject in a branch's tables, or gives up. It returns:
 *   alters, uses  What it changes and relies on. Neither may meet what the other branch alters.
 *   apply         Makes the change in any model.
 *   flags         Its flags for `generate`, given the tables before and after the migration.
 */
export function changeMakers({ below, pick }, { newKey, newName }) {
  const label = (tables, table, field) =>
    `${tables[table].name}.${tables[table].fields[field].name}`;
  function fillFlag(tables, table, field, value) {
    const isDate = tables[table].fields[field].kind === "date";
    return `--fill ${label(tables, table, field)}=${isDate ? new Date(value).toISOString() : value}`;
  }
  const onField = (isSuitable, make) => (tables, table) => {
    const { fields } = tables[table];
    const field = pick(Object.keys(fields).filter((key) => isSuitable(fields[key])));
    return field && { uses: [table, field], ...make(table, field, fields[field], tables) };
  };
  const isPlain = (field) => !field.holdsIds && !field.isDistinct;
  const setting = (table, field, values) => (tables) =>
    Object.assign(tables[table].fields[field], values);
  const newRef = (target) => ({
    name: newName(),
    kind: "text",
    holdsIds: true,
    target,
    onDelete: pick(rules),
  });

  function addTable(tables) {
    const [table, code, other, link] = [newKey(), newKey(), newKey(), newKey()];
    const target = pick([table, ...Object.keys(tables)]);
    const fields = {
      [code]: { name: newName(), kind: pick(kindNames), required: true, isDistinct: true },
      [other]: { name: newName(), kind: pick(kindNames) },
      [link]: newRef(target),
    };
    const indexes = below(2) ? { [code]: { fields: [code], unique: true } } : {};
    const made = { name: newName(), fields, indexes, rows: {} };
    return {
      alters: [table],
      uses: [target],
      apply: (model) => Object.assign(model, { [table]: structuredClone(made) }),
    };
  }

  function addField(_tables, table) {
    const [field, name, kind, value] = [newKey(), newName(), pick(kindNames), below(100)];
    const how = pick(["optional", "default", "fill"]);
    const made = { name, kind, required: how !== "optional" };
    if (how === "default") made.initial = value;
    return {
      alters: [field],
      uses: [table],
      apply(model) {
        model[table].fields[field] = { ...made };
        if (made.required) fillVersions(model[table], field, value);
      },
      flags: (_before, after) => (how === "fill" ? [fillFlag(after, table, field, value)] : []),
    };
  }

  function addRef(tables, table) {
    const [field, made] = [newKey(), newRef(pick(Object.keys(tables)))];
    return {
      alters: [field],
      uses: [table, made.target],
      apply: (model) => Object.assign(model[table].fields, { [field]: { ...made } }),
    };
  }

  function renameTable(_tables, table) {
    const name = newName();
    return {
      alters: [`${table} name`],
      uses: [table],
      apply: (model) => Object.assign(model[table], { name }),
      flags: (before) => [`--rename ${before[table].name}=${name}`],
    };
  }

  function dropTable(tables, table) {
    const others = Object.entries(tables).filter(([key]) => key !== table);
    const refs = others.flatMap(([, { fields }]) => Object.values(fields));
    if (others.length === 0 || refs.some(({ target }) => target === table)) return undefined;
    return {
      alters: [table],
      apply: (model) => delete model[table],
      flags: (before) => [`--drop ${before[table].name}`],
    };
  }

  const oldLabel = (before, after, table, field) =>
    `${after[table].name}.${before[table].fields[field].name}`;

  const renameField = onField(Boolean, (table, field) => {
    const name = newName();
    return {
      alters: [`${field} name`],
      apply: setting(table, field, { name }),
      flags: (before, after) => [`--rename ${oldLabel(before, after, table, field)}=${name}`],
    };
  });

  const dropField = onField(Boolean, (table, field) => ({
    alters: [field],
    apply(model) {
      const { fields, indexes } = model[table];
      delete fields[field];
      for (const key in indexes) if (indexes[key].fields.includes(field)) delete indexes[key];
    },
    flags: (before, after) => [`--drop ${oldLabel(before, after, table, field)}`],
  }));

  const convert = onField(
    ({ holdsIds }) => !holdsIds,
    (table, field, old) => {
      const kind = pick(kindNames.filter((each) => each !== old.kind));
      const isSafe = old.kind === "int" && ["float", "bigint"].includes(kind);
      return {
        alters: [`${field} kind`],
        apply: setting(table, field, { kind }),
        flags: (_before, after) => (isSafe ? [] : [`--convert ${label(after, table, field)}`]),
      };
    },
  );

  const toggleRequired = onField(isPlain, (table, field, old) => {
    const [required, value, hasDefault] = [!old.required, below(100), below(2) === 0];
    return {
      alters: [`${field} required`],
      apply(model) {
        const initial = required && hasDefault ? value : undefined;
        setting(table, field, { required, initial })(model);
        if (required) fillVersions(model[table], field, value);
      },
      flags: (_before, after) =>
        required && !hasDefault ? [fillFlag(after, table, field, value)] : [],
    };
  });

  const changeRef = onField(
    ({ target }) => target,
    (table, field, old) => {
      const onDelete = pick([...rules.filter((rule) => rule !== old.onDelete), undefined]);
      return {
        alters: [`${field} ref`],
        uses: [table, field, old.target],
        apply: setting(table, field, onDelete ? { onDelete } : { target: undefined }),
      };
    },
  );

  const toggleIndex = onField(
    ({ holdsIds }) => !holdsIds,
    (table, field, old, tables) => {
      const { fields: all, indexes } = tables[table];
      const added = [...new Set([field, pick([field, ...Object.keys(all)])])];
      const [present, unique] = [indexes[field], old.isDistinct === true];
      return {
        alters: [`${field} index`],
        uses: [table, ...(present?.fields ?? added)],
        apply(model) {
          if (present) delete model[table].indexes[field];
          else model[table].indexes[field] = { fields: added, unique };
        },
      };
    },
  );

  const common = [addField, renameField, convert, toggleRequired, changeRef, toggleIndex];
  return {
    addTable,
    all: [...common, ...common, addTable, addRef, renameTable, dropTable, dropField],
  };
}
