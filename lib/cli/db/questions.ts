// A migration never loses data on a guess. Each drop, possible rename, change of kind and newly
// required field is a question, whose answer is a flag of `./task db generate`. The flag comes from
// the command line, or else from a menu in the terminal.
import type { Kind } from "../../db/engines/engine.ts";
import type { Layout } from "../../db/migrations/layout.ts";
import { type Rename, withRename } from "../../db/migrations/replay/changes.ts";
import { BothyError } from "../../schema/error.ts";
import { describeDifferences, findConversions, findGaps, targetLayout } from "./layout-diff.ts";

/** A change that could lose data, and the flags that each settle it. */
export interface MigrationQuestion {
  text: string;
  choices: { flag: string; meaning: string }[];
}

/** Returns the flag that was chosen, with its value if it needs one, or undefined for none. */
export type Ask = (question: MigrationQuestion) => Promise<string | undefined>;

/** Starts the one flag that needs a value. */
export const fillPrefix = "--fill ";

/** Ends that flag in a question's choices, in place of the value. */
export const valuePlaceholder = "=VALUE";

/** What the answers add to a migration. */
interface MigrationDecisions {
  renames: Rename[];
  /** Each as "user.foo=text". */
  fills: string[];
}

/** The state of the questions about one migration. */
interface Interview {
  /** What the migrations lead to, with the renames that have been agreed so far. */
  current: Layout;
  wanted: Layout;
  ask: Ask | undefined;
  /** The flags from the command line that no question has taken yet. */
  unusedFlags: Set<string>;
  unanswered: MigrationQuestion[];
  renames: Rename[];
  fillFlags: string[];
}

/** For each kind, the other kinds whose values all convert to it, so that nobody need be asked. */
const convertsSafelyFrom: Record<Kind, Kind[]> = {
  text: [],
  int: [],
  float: ["int"],
  boolean: [],
  date: [],
  bigint: ["int"],
  set: [],
  json: [],
};

/** The width of the flags in a list of choices, so that their meanings line up. */
const flagColumnWidth = 36;

/** Returns the flag that answers a question, or notes that it has no answer. */
async function answer(
  interview: Interview,
  question: MigrationQuestion,
): Promise<string | undefined> {
  const { ask, unusedFlags, unanswered } = interview;
  const passed = question.choices.find(({ flag }) => unusedFlags.has(flag));
  if (passed) {
    unusedFlags.delete(passed.flag);
    return passed.flag;
  }

  // Once a question is declined nothing will be written, so the rest are only listed.
  const chosen = unanswered.length === 0 ? await ask?.(question) : undefined;
  if (chosen === undefined) unanswered.push(question);
  return chosen;
}

/** Asks about each column that has left `table`, or with no `table`, each table that has left. */
async function askAboutRemovals(interview: Interview, table?: string): Promise<void> {
  const namesOf = (layout: Layout): string[] =>
    Object.keys(table ? (layout[table]?.columns ?? {}) : layout);
  const namesOnlyIn = (layout: Layout, other: Layout): string[] =>
    namesOf(layout).filter((name) => !namesOf(other).includes(name));

  for (const name of namesOnlyIn(interview.current, interview.wanted)) {
    const label = table ? `${table}.${name}` : name;
    const newNames = namesOnlyIn(interview.wanted, interview.current);
    const renameFlag = (to: string): string => `--rename ${label}=${to}`;
    const flag = await answer(interview, {
      text: `${label} is no longer in the schema.`,
      choices: [
        ...newNames.map((to) => ({
          flag: renameFlag(to),
          meaning: `it is now ${to}: keep its data`,
        })),
        { flag: `--drop ${label}`, meaning: "delete it and its data" },
      ],
    });

    const to = newNames.find((newName) => flag === renameFlag(newName));
    if (to === undefined) continue;
    const rename = table ? { table, column: name, to } : { table: name, to };
    interview.renames.push(rename);
    interview.current = withRename(interview.current, rename);
  }
}

async function askAboutConversions(interview: Interview, table: string): Promise<void> {
  for (const conversion of findConversions(interview.current, interview.wanted)) {
    const { column, oldKind, newKind } = conversion;
    if (conversion.table !== table || convertsSafelyFrom[newKind].includes(oldKind)) continue;

    const field = `${table}.${column}`;
    await answer(interview, {
      text: `${field} was stored as ${oldKind} and is now ${newKind}.`,
      choices: [{ flag: `--convert ${field}`, meaning: "convert its values exactly, or fail" }],
    });
  }
}

/** Asks about each newly required field that has neither a default nor a fill. */
async function askAboutGaps(interview: Interview): Promise<void> {
  const { current, wanted, fillFlags } = interview;
  const gaps = findGaps(current, targetLayout(current, wanted), new Map());
  for (const { table, column, value } of gaps) {
    const field = `${table}.${column}`;
    const hasFill = fillFlags.some((flag) => flag.startsWith(`${fillPrefix}${field}=`));
    if (value !== undefined || hasFill) continue;

    const flag = await answer(interview, {
      text: `${field} is now required, and rows that exist may have no value for it.`,
      choices: [
        { flag: `${fillPrefix}${field}${valuePlaceholder}`, meaning: "give them a value" },
        {
          flag: `--no-fill ${field}`,
          meaning: "no database has such rows, or you will fill them in the SQL",
        },
      ],
    });
    if (flag?.startsWith(fillPrefix)) fillFlags.push(flag);
  }
}

/** A fill needs no question to call for it, unless its table is new and so has no rows to fill. */
function acceptFills({ current, wanted, fillFlags, unusedFlags }: Interview): void {
  for (const flag of fillFlags) {
    const table = /^\w+/.exec(flag.slice(fillPrefix.length))?.[0] ?? "";
    const isNewTable = Object.hasOwn(wanted, table) && !current[table];
    if (!isNewTable) unusedFlags.delete(flag);
  }
}

function unsettledError({ unanswered, unusedFlags }: Interview, hasChanges: boolean): BothyError {
  let message = "No migration was written.";
  if (unanswered.length > 0) message += " Run ./task db generate with one flag for each change:";
  for (const { text, choices } of unanswered) {
    message += `\n  ${text}`;
    for (const { flag, meaning } of choices) {
      message += `\n    ${flag.padEnd(flagColumnWidth)} ${meaning}`;
    }
  }

  if (unusedFlags.size > 0) {
    const advice = hasChanges
      ? "--rename and --drop are for names that have left the schema, " +
        "and --fill for tables that a migration has made."
      : "To redo a migration that no database has applied, delete its folder in migrations/ first.";
    message += `\n  No change calls for ${[...unusedFlags].join(", ")}. ${advice}`;
  }
  return new BothyError("E_MIGRATION_QUESTION", message);
}

/**
 * Settles every question about the way from `current` to `wanted`, by a flag or by asking. Throws
 * if a question is left without an answer, or a flag without a question.
 */
export async function settleQuestions(
  current: Layout,
  wanted: Layout,
  flags: string[],
  ask?: Ask,
): Promise<MigrationDecisions> {
  const interview: Interview = {
    current,
    wanted,
    ask,
    unusedFlags: new Set(flags),
    unanswered: [],
    renames: [],
    fillFlags: flags.filter((flag) => flag.startsWith(fillPrefix)),
  };

  await askAboutRemovals(interview);
  for (const table of Object.keys(wanted)) {
    await askAboutRemovals(interview, table);
    await askAboutConversions(interview, table);
  }
  await askAboutGaps(interview);

  const { current: renamed, renames, fillFlags, unanswered, unusedFlags } = interview;
  const hasChanges =
    renames.length > 0 || describeDifferences(renamed, targetLayout(renamed, wanted)).length > 0;
  if (hasChanges) acceptFills(interview);

  if (unanswered.length > 0 || unusedFlags.size > 0) throw unsettledError(interview, hasChanges);
  return { renames, fills: fillFlags.map((flag) => flag.slice(fillPrefix.length)) };
}
