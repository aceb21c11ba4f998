import { sql } from "drizzle-orm";
import * as pg from "drizzle-orm/pg-core";
import * as sqlite from "drizzle-orm/sqlite-core";
import type { Dialect, EngineName, Kind } from "../../db/engines/engine.ts";
import { postgresDialect } from "../../db/engines/postgres/dialect.ts";
import { quote } from "../../db/engines/sql-text.ts";
import { sqliteDialect } from "../../db/engines/sqlite/dialect.ts";
import { type ColumnLayout, deleteAction, type Layout } from "../../db/migrations/layout.ts";

/** Drizzle's builders have the same form on both engines, so one function can use either set. */
type Builders = Pick<
  typeof sqlite,
  "customType" | "foreignKey" | "index" | "uniqueIndex" | "sqliteTable"
>;
type Columns = [sqlite.SQLiteColumn, ...sqlite.SQLiteColumn[]];

function drizzleTables(
  layout: Layout,
  { types }: Dialect,
  builders: Builders,
): Record<string, unknown> {
  const tables: Record<string, Record<string, unknown>> = {};
  const columnsOf = (table: Record<string, unknown> | undefined, names: string[]) =>
    names.map((name) => table?.[name]) as Columns;
  function columnOf([name, column]: [string, ColumnLayout]) {
    const builder = builders.customType({ dataType: () => types[column.kind] })(name);
    if (name === "id") builder.primaryKey();
    if (column.required) builder.notNull();
    if (column.default !== undefined) builder.default(sql.raw(column.default));
    return [name, builder] as const;
  }
  for (const [table, { columns, indexes }] of Object.entries(layout)) {
    const constraints = (self: Record<string, unknown>) => [
      ...Object.entries(indexes).map(([name, index]) =>
        (index.unique ? builders.uniqueIndex : builders.index)(name).on(
          ...columnsOf(self, index.columns),
        ),
      ),
      ...Object.entries(columns).flatMap(([column, { ref }]) => {
        if (!ref) return [];
        const key = {
          name: ref.name,
          columns: columnsOf(self, [column]),
          foreignColumns: columnsOf(tables[ref.table], ["id"]),
        };
        return [builders.foreignKey(key).onDelete(deleteAction(ref.onDelete))];
      }),
    ];
    const built = builders.sqliteTable(
      table,
      Object.fromEntries(Object.entries(columns).map(columnOf)),
      constraints,
    );
    tables[table] = built as unknown as Record<string, unknown>;
  }
  return tables;
}

/** The columns whose type changes. */
export function conversions(
  from: Layout,
  to: Layout,
): { table: string; column: string; was: Kind; kind: Kind }[] {
  return Object.entries(to).flatMap(([table, { columns }]) =>
    Object.entries(columns).flatMap(([column, { kind }]) => {
      const was = from[table]?.columns[column]?.kind ?? kind;
      return was === kind ? [] : [{ table, column, was, kind }];
    }),
  );
}

async function sqliteStatements(from: Layout, to: Layout): Promise<string[]> {
  const kit = await import("drizzle-kit/api");
  const snapshot = (layout: Layout) =>
    kit.generateSQLiteDrizzleJson(drizzleTables(layout, sqliteDialect, sqlite));
  const statements = await kit.generateSQLiteMigration(await snapshot(from), await snapshot(to));
  // SQLite keeps a value that it cannot convert, where Postgres fails. These make it fail too.
  const guards = conversions(from, to).flatMap(({ table, column, kind }) => {
    const type = kind === "bigint" ? "integer" : sqliteDialect.types[kind];
    if (kind === "text") return [];
    const [name, cast] = [quote(column), `CAST(${quote(column)} AS ${type})`];
    const rules: Partial<Record<Kind, string>> = {
      json: `json_valid(${name})`,
      set: `json_valid(${name}) AND ${name} LIKE '[%'`,
      boolean: `${name} IN (0, 1)`,
    };
    return `UPDATE ${quote(table)} SET ${name} = ${cast} WHERE typeof(${name}) <> '${type}' AND ${cast} = ${name};
CREATE TEMP TABLE converted (ok CONSTRAINT "every ${table}.${column} must be a valid ${kind}" CHECK (ok));
INSERT INTO converted SELECT DISTINCT ${rules[kind] ?? `typeof(${name}) = '${type}'`} FROM ${quote(table)} WHERE ${name} IS NOT NULL;
DROP TABLE converted;`;
  });
  // The runner turns foreign keys off itself, before the transaction, where it has an effect.
  return [...statements.filter((statement) => !statement.startsWith("PRAGMA")), ...guards];
}

async function postgresStatements(from: Layout, to: Layout): Promise<string[]> {
  const kit = await import("drizzle-kit/api");
  const builders = { ...pg, sqliteTable: pg.pgTable } as unknown as Builders;
  const snapshot = (layout: Layout) =>
    kit.generateDrizzleJson(drizzleTables(layout, postgresDialect, builders));
  const statements = await kit.generateMigration(snapshot(from), snapshot(to));
  // These are stored as text, so no cast checks them.
  const guards = conversions(from, to).flatMap(({ table, column, kind }) => {
    const value = `${quote(column)}::json`;
    if (kind !== "json" && kind !== "set") return [];
    return `-- Fails unless every ${table}.${column} is a valid ${kind}.
SELECT count(${kind === "set" ? `json_array_length(${value})` : value}) FROM ${quote(table)};`;
  });
  const casting = statements.map((statement) => {
    // The tables are in whichever schema the connection uses.
    const unqualified = statement.replace('REFERENCES "public".', "REFERENCES ");
    const change = conversions(from, to).find(({ table, column }) =>
      statement.startsWith(`ALTER TABLE "${table}" ALTER COLUMN "${column}" SET DATA TYPE`),
    );
    if (!change) return unqualified;
    // By way of text, which converts to anything and fails where a cast would round.
    const value = `${quote(change.column)}${change.was === "boolean" ? "::int" : ""}::text`;
    const type = postgresDialect.types[change.kind];
    return statement.replace(/SET DATA TYPE.*/s, `SET DATA TYPE ${type} USING ${value}::${type};`);
  });
  return [...casting, ...guards];
}

/** drizzle-kit's SQL from one layout to the next. It stops to ask if one step both adds and removes, so none may. */
export const statementsBetween = (
  engine: EngineName,
  from: Layout,
  to: Layout,
): Promise<string[]> => (engine === "sqlite" ? sqliteStatements : postgresStatements)(from, to);
