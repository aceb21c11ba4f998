import { isDeepStrictEqual } from "node:util";
import { suitsKind } from "../convert-value.ts";
import { type ColumnLayout, type IndexLayout, indexName } from "../layout.ts";
import {
  addsColumn,
  type ChangesFile,
  createsTable,
  describeName,
  nameBefore,
  type ParsedMigration,
  type TablePatch,
} from "./changes.ts";
import { applyPatch } from "./merge-patch.ts";
import { plainColumn, type Traced, type TracedLayout, type TracedTable } from "./traced-layout.ts";

// Applies one migration's patch to a layout, which another branch may have changed since the patch
// was made. What both have done counts once. What cannot both be done is a conflict.

export interface Patching {
  /** It is changed in place. */
  layout: TracedLayout;
  migration: ParsedMigration;
  changes: ChangesFile;
  /** Makes the error for a conflict over a table or a field, such as "user.bio". */
  conflict(name: string, problem: string): Error;
  /** Is set where the patch meets a change that it did not know of. */
  meetsOtherBranch: boolean;
}

/** What two branches must agree on. A column's default and its foreign key's name may differ. */
const essentials = ({ kind, required, ref }: Partial<ColumnLayout>): unknown[] => [
  kind,
  required,
  ref && [ref.table, ref.onDelete],
];

/** Whether each essential is as the migration found it, or as it means to leave it. */
function agrees(present: ColumnLayout, found: ColumnLayout | undefined, patch: unknown): boolean {
  const meant = essentials(applyPatch(found, patch) as ColumnLayout);
  const before = essentials(found ?? {});
  return essentials(present).every((value, place) => {
    const isUntouched = found && isDeepStrictEqual(before[place], meant[place]);
    const isAsFound = found && isDeepStrictEqual(value, before[place]);
    return isUntouched || isAsFound || isDeepStrictEqual(value, meant[place]);
  });
}

/**
 * Two branches may add the same thing, but one may not add a name that the other has renamed to.
 */
function checkAddedTwice({ conflict }: Patching, present: Traced, label: string, name: string) {
  const wasAddedAs = (origin: string): boolean => origin.split(/[/.]/).at(-1) === name;
  if (!present.origins.some(wasAddedAs))
    throw conflict(label, `adds ${label}, whose name is taken`);
}

function patchColumn(patching: Patching, tableName: string, name: string, patch: unknown): void {
  const { layout, migration, changes, conflict } = patching;
  const table = layout[tableName] as TracedTable;
  const field = describeName(tableName, name);
  const present = table.columns[name];
  const found = changes.found?.[field];
  const isAddition = addsColumn(migration, tableName, name);
  if (!present && !isAddition) throw conflict(field, `changes ${field}, which is not there`);
  // Without `found` there is no telling, and the later migration wins.
  if (present && changes.found && !agrees(present, found, patch)) {
    throw conflict(field, `${found ? "changes" : "adds"} ${field} in another way`);
  }
  if (present && isAddition) {
    checkAddedTwice(patching, present, field, name);
    patching.meetsOtherBranch = true;
  }

  const column = plainColumn(applyPatch(present, patch) as ColumnLayout);
  if (column.ref && !(column.ref.table && column.kind === "text")) {
    throw conflict(field, `leaves ${field} as only part of a ref`);
  }
  // One branch has converted the column, and the other has given it a default of the old kind.
  const hasOtherKind = found && present && found.kind !== present.kind;
  if (hasOtherKind && "default" in (patch as object)) delete column.default;
  if (column.default !== undefined && !suitsKind(column.default, column.kind)) {
    delete column.default;
  }

  const { origins = [], formerNames = [], versions = [], written = {} } = present ?? {};
  table.columns[name] = {
    ...column,
    origins: isAddition ? [...origins, `${migration.name}/${field}`] : origins,
    formerNames,
    written,
    repeatedTypes: present?.kind === column.kind ? present.repeatedTypes : undefined,
    versions: [
      ...versions,
      plainColumn({ ...column, ...(patch as ColumnLayout), ref: column.ref }),
    ],
  };
}

function dropColumn(table: TracedTable, name: string): void {
  delete table.columns[name];
  for (const [index, { columns }] of Object.entries(table.indexes)) {
    if (columns.includes(name)) delete table.indexes[index];
  }
}

/**
 * An index is named after its table and columns, so after a rename the patch drops it and adds it
 * again. Those pairs are left out, or they would bring back an index that another branch dropped.
 */
function withoutRenamedIndexes({ renames }: ChangesFile, table: string, patch: TablePatch) {
  const indexes = { ...patch.indexes };
  for (const [name, index] of Object.entries(indexes)) {
    if (!index?.columns || index.unique === undefined) continue;
    const columns = index.columns.map((column) => nameBefore(renames, table, column));
    const oldName = indexName(nameBefore(renames, table), { columns, unique: index.unique });
    if (indexes[oldName] !== null) continue;
    delete indexes[oldName];
    delete indexes[name];
  }
  return Object.entries(indexes);
}

function patchIndexes(patching: Patching, tableName: string, patch: TablePatch): void {
  const { columns, indexes } = patching.layout[tableName] as TracedTable;
  const entries = withoutRenamedIndexes(patching.changes, tableName, patch);
  for (const [name] of entries.filter(([, index]) => index === null)) {
    const renamed = Object.keys(indexes).find((key) => indexes[key]?.formerNames.includes(name));
    if (renamed && !indexes[name]) patching.meetsOtherBranch = true;
    delete indexes[indexes[name] ? name : (renamed ?? name)];
  }
  for (const [name, indexPatch] of entries.filter(([, index]) => index !== null)) {
    const index = applyPatch(indexes[name], indexPatch) as IndexLayout;
    const absent = index.columns.find((column) => !columns[column]);
    if (absent) {
      const field = describeName(tableName, absent);
      throw patching.conflict(field, `indexes ${field}, which is not there`);
    }
    indexes[name] = { formerNames: [], ...index };
  }
}

function patchTable(patching: Patching, name: string, patch: TablePatch): void {
  const { layout, migration, conflict } = patching;
  if (createsTable(patch)) {
    if (layout[name]) checkAddedTwice(patching, layout[name], name, name);
    layout[name] ??= { columns: {}, indexes: {}, origins: [], formerNames: [] };
    layout[name].origins.push(`${migration.name}/${name}`);
  }
  const table = layout[name];
  if (!table) throw conflict(name, `changes ${name}, which is not there`);

  for (const [column, columnPatch] of Object.entries(patch.columns ?? {})) {
    if (columnPatch) patchColumn(patching, name, column, columnPatch);
    else dropColumn(table, column);
  }
  patchIndexes(patching, name, patch);
}

export function patchLayout(patching: Patching): void {
  const { layout, changes, conflict } = patching;
  for (const [name, patch] of Object.entries(changes.patch)) {
    if (patch) patchTable(patching, name, patch);
    else delete layout[name];
  }

  for (const [table, { columns }] of Object.entries(layout)) {
    for (const [column, { ref }] of Object.entries(columns)) {
      if (!ref || layout[ref.table]) continue;
      const field = describeName(table, column);
      const problem = `leaves ${field} referring to ${ref.table}, which is not there`;
      throw conflict(changes.patch[ref.table] === null ? field : ref.table, problem);
    }
  }
}
