import type { ChangedRow, StoredValues } from "../log/changed-rows.ts";
import { joinKeys, keyOfValue, type RowFilter } from "./row-filter.ts";

/** The filters on one table that go by the same fields. */
interface FilterGroup<Owner> {
  fields: string[];
  ownersByKey: Map<string, Set<Owner>>;
}

/** Undefined if the image does not say: it was erased, or written when the table was different. */
function keyOfImage(image: StoredValues, fields: string[]): string | undefined {
  const values = fields.map((field) => image[field]);
  const isUnknown = (value: unknown): boolean =>
    value === undefined || (typeof value === "object" && value !== null);
  if (values.some(isUnknown)) return undefined;
  // No value in a filter has a NUL, and no filter lets a NULL through.
  return joinKeys(values.map((value) => (value === null ? "\0" : keyOfValue(value))));
}

/**
 * Finds the filters that a changed row passes. A row takes one lookup for each list of fields that
 * its table is filtered by, however many filters there are.
 */
export class FilterIndex<Owner> {
  /** By table, and then by the names of the fields. */
  readonly #groups = new Map<string, Map<string, FilterGroup<Owner>>>();

  add(owner: Owner, filters: RowFilter[]): void {
    for (const { table, fields, keys } of filters) {
      if (keys.length === 0) continue;
      const groups = this.#groups.get(table) ?? new Map<string, FilterGroup<Owner>>();
      const group = groups.get(fields.join()) ?? { fields, ownersByKey: new Map() };
      this.#groups.set(table, groups.set(fields.join(), group));
      for (const key of keys) {
        group.ownersByKey.set(key, (group.ownersByKey.get(key) ?? new Set()).add(owner));
      }
    }
  }

  /** `filters` must be all that the owner was added with. */
  remove(owner: Owner, filters: RowFilter[]): void {
    for (const { table, fields, keys } of filters) {
      const groups = this.#groups.get(table);
      const ownersByKey = groups?.get(fields.join())?.ownersByKey;
      if (!groups || !ownersByKey) continue;
      for (const key of keys) {
        const owners = ownersByKey.get(key);
        owners?.delete(owner);
        if (owners?.size === 0) ownersByKey.delete(key);
      }
      if (ownersByKey.size === 0) groups.delete(fields.join());
      if (groups.size === 0) this.#groups.delete(table);
    }
  }

  /** The owners of the filters that any of the rows passes, before its change or after. */
  ownersAffectedBy(rows: ChangedRow[]): Set<Owner> {
    // Many rows may lead to the same owners, so each set of them is gathered only once.
    const matched = new Set<Set<Owner>>();
    const matchedWhole = new Set<FilterGroup<Owner>>();

    for (const row of rows) {
      let images: StoredValues[] | undefined;
      for (const group of this.#groups.get(row.table)?.values() ?? []) {
        if (group.fields.length === 0) matchedWhole.add(group);
        if (matchedWhole.has(group)) continue;
        images ??= row.images();
        for (const image of images) {
          const key = keyOfImage(image, group.fields);
          const owners = key === undefined ? undefined : group.ownersByKey.get(key);
          if (key === undefined) matchedWhole.add(group);
          if (owners) matched.add(owners);
        }
      }
    }

    for (const { ownersByKey } of matchedWhole) {
      for (const owners of ownersByKey.values()) matched.add(owners);
    }
    return new Set(matched.values().flatMap((owners) => owners.values()));
  }
}
