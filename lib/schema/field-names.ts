/** A form field on its way down a schema. `name` is what is left of its name, and empty once it has arrived. */
export interface Field {
  name: string;
  value: string | File;
}

/** A file input with nothing chosen still sends a file, without name or content. */
export const isBlank = ({ value }: Field): boolean =>
  typeof value === "string" ? value === "" : value.size === 0 && value.name === "";

/** A field's name as `fieldMessages` spells it: "items[0][name]" is "items.0.name", and "tags[]" is "tags". */
export const fieldKey = (name: string): string =>
  name.replaceAll("[]", "").replace(/\[([^[\]]*)\]/g, ".$1");

/** Takes the first key off "a.b", ".a[b]" or "[a].b". `isKey` can claim a name whole, for keys such as "hub.mode". */
function firstKey(name: string, isKey?: (name: string) => boolean): [key: string, rest: string] {
  const close = name.startsWith("[") ? name.indexOf("]") : -1;
  if (close > 0) return [name.slice(1, close), name.slice(close + 1)];
  const bare = name.startsWith(".") ? name.slice(1) : name;
  const end = isKey?.(bare) ? 0 : bare.slice(1).search(/[.[]/) + 1;
  return end > 0 ? [bare.slice(0, end), bare.slice(end)] : [bare, ""];
}

function append<K>(groups: Map<K, Field[]>, key: K, field: Field): void {
  const group = groups.get(key);
  if (group) group.push(field);
  else groups.set(key, [field]);
}

/** The fields under each key of an object. */
export function groupFields(
  fields: Field[],
  isKey?: (name: string) => boolean,
): Map<string, Field[]> {
  const groups = new Map<string, Field[]>();
  for (const { name, value } of fields) {
    const [key, rest] = firstKey(name, isKey);
    if (name !== "" && key !== "__proto__") append(groups, key, { name: rest, value });
  }
  return groups;
}

/**
 * The fields of each item of a list, or undefined if they do not name a list. An index only orders the items: gaps
 * are closed, so that a huge index costs nothing. The first `fixed` places, those of a tuple, are kept when empty.
 */
export function listItems(fields: Field[], fixed = 0): Field[][] | undefined {
  const indexed = new Map<number, Field[]>(
    Array.from({ length: fixed }, (_, index) => [index, []]),
  );
  const repeats = new Map<string, number>();
  for (const field of fields) {
    const [key, rest] = firstKey(field.name);
    if (!/^\d{0,15}$/.test(key)) return undefined;
    if (field.name === "" && fixed === 0 && isBlank(field)) continue;
    // Without an index, as in "tags" or "items[].name", each repeat of a name belongs to the next item.
    const repeat = repeats.get(field.name) ?? 0;
    repeats.set(field.name, repeat + 1);
    append(indexed, key === "" ? repeat : Number(key), { name: rest, value: field.value });
  }
  return [...indexed].sort(([a], [b]) => a - b).map(([, item]) => item);
}
