import {
  absentValue,
  baseIdIn,
  type Member,
  membersOf,
  overridesIn,
  packedImage,
} from "./image-text.ts";
import { mostPackedBytes } from "./packed-sql.ts";

// Chooses, in memory, what to store for a row of the log. packed-sql.ts describes packed images,
// and bases.ts the runs that share a base.

/** A row of the log, with its images as they are stored. */
export interface StoredRow {
  seq: number;
  tbl: string;
  doc: string;
  before: string | null;
  after: string | null;
}

/** A row of `_bothy_bases`, and the values of its image by key. */
export interface ImageRun {
  id: number;
  seq: number;
  lastSeq: number;
  tbl: string;
  doc: string;
  waste: number;
  image: string;
  values?: Map<string, string>;
}

/** Undefined for an image that a packed one could not stand for exactly. */
function valuesOf(image: string | null): Map<string, string> | undefined {
  const members = image === null || baseIdIn(image) !== undefined ? undefined : membersOf(image);
  if (!members || members.some(([, value]) => value === absentValue)) return undefined;
  const values = new Map(members);
  // A key is there twice where fields of one name have been dropped twice.
  return values.size === members.length ? values : undefined;
}

const sizeOf = (members: Iterable<Member>): number =>
  Iterator.from(members).reduce((sum, [key, value]) => sum + key.length + value.length, 0);

/**
 * What a version must override in a run, given what the one before it does. Undefined if it has
 * other fields than the base, or differs so much that a base of its own would take less room.
 */
function overridesFor(
  run: ImageRun,
  version: Map<string, string> | undefined,
  earlier: Member[],
): Member[] | undefined {
  run.values ??= valuesOf(run.image);
  const base = run.values;
  if (!version || version.size !== base?.size || !version.keys().every((key) => base.has(key))) {
    return undefined;
  }
  const overridden = new Set(earlier.map(([key]) => key));
  const overrides = [...version].filter(
    ([key, value]) => overridden.has(key) || value !== base.get(key),
  );
  // A character takes at most three bytes, and a member two more for its colon and comma.
  const isSmall = 3 * sizeOf(overrides) + 2 * overrides.length < mostPackedBytes;
  return isSmall && 2 * sizeOf(overrides) < sizeOf(version) ? overrides : undefined;
}

/**
 * Packs a row's `before`, and its `after` if that differs little. An `after` that stays whole
 * becomes a base at the document's next change, so this may also pack the `after` of `previous`,
 * which is the document's row before this one. It changes the rows and `runs` in place.
 */
export function packRow(
  row: StoredRow,
  previous: StoredRow | undefined,
  runs: Map<number, ImageRun>,
): void {
  const { seq, tbl, doc } = row;
  const before = valuesOf(row.before);
  if (!before || row.before === null) return;

  const previousImage = previous?.after ?? null;
  const previousRun = runs.get(baseIdIn(previousImage) ?? 0);
  // Each image repeats the run's earlier changes. Once that has cost as much as a base, one is due.
  const inPreviousRun =
    previousRun && previousRun.waste < previousRun.image.length
      ? overridesFor(previousRun, before, overridesIn(previousImage ?? ""))
      : undefined;
  const run =
    previousRun && inPreviousRun
      ? previousRun
      : { id: seq, seq, lastSeq: seq, tbl, doc, waste: 0, image: row.before, values: before };
  const beforeOverrides = inPreviousRun ?? [];
  const after = valuesOf(row.after);
  const afterOverrides = overridesFor(run, after, beforeOverrides);

  if (previous && previousImage === row.before) {
    previous.after = packedImage(run.id, []);
    run.seq = previous.seq;
  } else if (!inPreviousRun && !afterOverrides) {
    // A base for one image would save nothing.
    return;
  }
  row.before = packedImage(run.id, beforeOverrides);
  if (afterOverrides) row.after = packedImage(run.id, afterOverrides);
  run.lastSeq = seq;
  run.waste += 2 * sizeOf(beforeOverrides.filter(([key, value]) => after?.get(key) === value));
  runs.set(run.id, run);
}
