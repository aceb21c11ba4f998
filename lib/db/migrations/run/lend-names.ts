import type { Rename } from "../replay/changes.ts";
import type { MigrationPlan } from "../replay/replay.ts";
import { isSame, nameAmong, type Traced, type TracedLayout } from "../replay/traced-layout.ts";

// A migration's SQL, also what was written by hand, uses the names that its branch knew. Where
// another branch has renamed something, it gets its old name for as long as the migration runs.

/** Tables, or the columns of one, by their names in the database. */
type Naming = Record<string, Traced & { columns?: Naming }>;

/** Whether two are the same, if only because their branches each added it. */
type Matcher = (one: Traced, other: Traced) => boolean;

function matcherFor(after: TracedLayout): Matcher {
  const all = Object.values(after).flatMap((table) => [table, ...Object.values(table.columns)]);
  const addedTwice = all.filter(({ origins }) => origins.length > 1);
  return (one, other) =>
    isSame(one, other) || addedTwice.some((both) => isSame(both, one) && isSame(both, other));
}

/** Gives each of `present` the name that it has in the first of `views` to have it. */
function renameAll(present: Naming, views: Naming[], matches: Matcher, table?: string): Rename[] {
  const renames: Rename[] = [];
  const known = views.flatMap((view) => Object.entries(view));
  function rename(from: string, to: string): void {
    present[to] = present[from] as Traced;
    delete present[from];
    renames.push(table ? { table, column: from, to } : { table: from, to });
  }
  function putAside(name: string): void {
    let number = 1;
    while (present[`_later_${number}`]) number++;
    rename(name, `_later_${number}`);
  }

  for (const traced of Object.values(present)) {
    const name = nameAmong(present, traced) as string;
    const sames = known.filter(([, other]) => matches(traced, other));
    const wanted = sames[0]?.[0];
    if (wanted && wanted !== name) {
      if (present[wanted]) putAside(wanted);
      rename(name, wanted);
    } else if (!wanted && known.some(([knownName]) => knownName === name)) {
      // The name has since been given to something new.
      putAside(name);
    }
    if (!wanted || !traced.columns) continue;
    const columnViews = sames.map(([, { columns = {} }]) => columns);
    renames.push(...renameAll(traced.columns, columnViews, matches, wanted));
  }
  return renames;
}

/** `present` once the migration has run: what it left, and whatever it did not know of. */
function afterMigration(present: Naming, found: Naming, left: Naming, matches: Matcher): Naming {
  const sameIn = (naming: Naming, traced: Traced) =>
    Object.values(naming).find((other) => matches(traced, other));
  const unknown = Object.entries(present).filter(
    ([, traced]) => !sameIn(found, traced) && !sameIn(left, traced),
  );
  const known = Object.entries(left).map(([name, traced]) => {
    const [had = {}, knew = {}] = [present, found].map((each) => sameIn(each, traced)?.columns);
    const columns = traced.columns && afterMigration(had, knew, traced.columns, matches);
    return [name, { ...traced, columns }];
  });
  return Object.fromEntries([...unknown, ...known]);
}

/**
 * The renames to make before a migration and after it. Some may be of tables or columns that a
 * later migration has dropped.
 */
export function lendNames(plan: MigrationPlan): { lend: Rename[]; restore: Rename[] } {
  const { before, found, left, after } = plan;
  const matches = matcherFor(after.tables);
  const present: Naming = structuredClone(before.tables);
  const lend = renameAll(present, [found, left], matches);
  const afterwards = afterMigration(present, found, left, matches);
  return { lend, restore: renameAll(afterwards, [after.tables], matches) };
}
