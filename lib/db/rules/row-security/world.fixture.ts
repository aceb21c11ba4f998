import { z } from "zod";
import { doc, ref } from "../../index.ts";

// The documents of the comparison, both for Bothy and as plain tables, and values for their fields.

const id = z.string();
const user = doc("user", { id, level: z.int().optional() });
const team = doc("team", {
  id,
  userId: ref(user, { onDelete: "set null" }).optional(),
  isOpen: z.boolean(),
});
const member = doc("member", {
  id,
  teamId: ref(team, { onDelete: "cascade" }),
  userId: ref(user, { onDelete: "cascade" }),
  role: z.enum(["owner", "guest"]).optional(),
});
const note = doc(
  "note",
  {
    id,
    teamId: ref(team, { onDelete: "cascade" }).optional(),
    userId: ref(user),
    noteId: ref(() => note, { onDelete: "set null" }).optional(),
    slug: z.string().optional(),
    text: z.string(),
    level: z.int().optional(),
    weight: z.number().optional(),
    isOpen: z.boolean().optional(),
    at: z.date().optional(),
    big: z.bigint().optional(),
    tags: z.set(z.string()).optional(),
    meta: z.object({ size: z.int() }).optional(),
  },
  { unique: ["slug"], search: ["text"] },
);

/** Each comes after those that it refers to. */
export const docs = { user, team, member, note };
export const docNames = Object.keys(docs);

export const plainColumns = {
  user: { id: "text primary key", level: "bigint" },
  team: {
    id: "text primary key",
    userId: 'text references "user" on delete set null',
    isOpen: "boolean not null",
  },
  member: {
    id: "text primary key",
    teamId: "text not null references team on delete cascade",
    userId: 'text not null references "user" on delete cascade',
    role: "text",
  },
  note: {
    id: "text primary key",
    teamId: "text references team on delete cascade",
    userId: 'text not null references "user"',
    noteId: "text references note on delete set null",
    slug: "text unique",
    text: "text not null",
    level: "bigint",
    weight: "double precision",
    isOpen: "boolean",
    at: "bigint",
    big: "numeric",
    tags: "text",
    meta: "text",
  },
};

export const fieldsOf = (name) => Object.keys(plainColumns[name]);
export const isOptional = (name, field) => !/not null|primary/.test(plainColumns[name][field]);
export const columnList = (fields) => fields.map((field) => `"${field}"`).join(", ");

const rowCounts = { user: 4, team: 4, member: 8, note: 10 };
const numbered = (prefix, length) => Array.from({ length }, (_, place) => `${prefix}${place}`);
/** The ids that a round starts with. */
export const idsOf = (name) => numbered(name, rowCounts[name]);
export const unusedIdsOf = (name) => numbered(`new${name}`, 6);

const valuesByDomain = {
  ...Object.fromEntries(docNames.map((name) => [`${name}Id`, idsOf(name)])),
  role: ["owner", "guest"],
  slug: numbered("slug", 14),
  text: ["red fox", "red hen", "old fox", "it's", "10", "9"],
  level: [-1, 0, 2, 10],
  weight: [-0.5, 0, 2, 10.25],
  isOpen: [true, false],
  at: [new Date(0), new Date(999), new Date(1_900_000_000_000)],
  big: [-3n, 9n, 2n ** 53n, 2n ** 53n + 1n],
  tags: [new Set(), new Set(["red"]), new Set(["old", "red"])],
  meta: [{ size: 1 }, { size: 2 }],
};

/** Fields with the same domain can be compared with each other. */
export const domainOf = (name, field) => (field === "id" ? `${name}Id` : field);
export const valuesOf = (name, field) => valuesByDomain[domainOf(name, field)];

export const randomValue = ({ below, pick }, name, field) =>
  isOptional(name, field) && below(4) === 0 ? undefined : pick(valuesOf(name, field));

export const randomRow = (random, name, id) =>
  Object.fromEntries(
    fieldsOf(name).map((field) => [field, field === "id" ? id : randomValue(random, name, field)]),
  );

/** Rows for every table, which break no constraint. */
export function randomData(random) {
  const rowsOf = (name) => idsOf(name).map((id) => randomRow(random, name, id));
  const data = Object.fromEntries(docNames.map((name) => [name, rowsOf(name)]));
  for (const [place, row] of data.note.entries()) row.slug &&= `slug${place}`;
  return data;
}

/** A value from Bothy or from Postgres, as text that is the same for both. */
export function plain(value) {
  if (value === undefined || value === null) return null;
  if (value instanceof Date || typeof value === "boolean") return String(Number(value));
  if (value instanceof Set) return JSON.stringify([...value]);
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

/** A value, as SQL that both engines take. */
export function literal(value) {
  if (value === undefined || value === null) return "null";
  if (value instanceof Date) return plain(value);
  const isText = typeof value === "string" || typeof value === "object";
  return isText ? `'${plain(value).replaceAll("'", "''")}'` : String(value);
}

export const valuesInRow = (name, row) => fieldsOf(name).map((field) => row[field]);

export function insertText(name, rows) {
  const lists = rows.map((row) => `(${valuesInRow(name, row).map(literal).join(", ")})`);
  return `insert into "${name}" (${columnList(fieldsOf(name))}) values ${lists.join(", ")}`;
}
