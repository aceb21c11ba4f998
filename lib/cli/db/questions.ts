import type { Layout } from "../../db/migrations/layout.ts";
import { BothyError } from "../../schema/error.ts";
import { differences, type Rename, renamed, targetLayout } from "./migrated-layout.ts";
import { gaps } from "./stages.ts";

/** A change that could lose data, and the flags that each settle it. */
export interface Question {
  text: string;
  choices: { flag: string; meaning: string }[];
}

/** Ends a flag that needs a value. */
export const valueSlot = "=VALUE";

/** Gives the flag that was chosen, with its value if it needs one, or undefined for none. */
export type Ask = (question: Question) => Promise<string | undefined>;

/**
 * Settles each drop, possible rename, change of type and newly required field, by a flag or by asking. Gives the
 * renames, and the fills as "user.foo=text".
 */
export async function settle(start: Layout, wanted: Layout, flags: string[], ask?: Ask) {
  const renames: Rename[] = [];
  const unanswered: Question[] = [];
  const unused = new Set(flags);
  let layout = start;

  async function answer(question: Question): Promise<string | undefined> {
    const given = question.choices.find(({ flag }) => unused.delete(flag))?.flag;
    // Once one is declined nothing will be written, so the rest are only listed.
    const flag = given ?? (unanswered.length === 0 ? await ask?.(question) : undefined);
    if (flag === undefined) unanswered.push(question);
    return flag;
  }

  /** `table` is given for its columns, and left out for the tables themselves. */
  async function settleRemovals(table?: string): Promise<void> {
    const namesIn = (some: Layout): string[] =>
      Object.keys(table ? (some[table]?.columns ?? {}) : some);
    for (const name of namesIn(layout).filter((each) => !namesIn(wanted).includes(each))) {
      const label = table ? `${table}.${name}` : name;
      const added = namesIn(wanted).filter((each) => !namesIn(layout).includes(each));
      const choice = await answer({
        text: `${label} is no longer in the schema.`,
        choices: [
          ...added.map((to) => ({
            flag: `--rename ${label}=${to}`,
            meaning: `it is now ${to}: keep its data`,
          })),
          { flag: `--drop ${label}`, meaning: "delete it and its data" },
        ],
      });
      const to = added.find((each) => choice === `--rename ${label}=${each}`);
      if (to === undefined) continue;
      const rename = table ? { table, column: name, to } : { table: name, to };
      renames.push(rename);
      layout = renamed(layout, rename);
    }
  }

  await settleRemovals();
  for (const [table, { columns }] of Object.entries(wanted)) {
    await settleRemovals(table);
    for (const [name, { kind }] of Object.entries(columns)) {
      const old = layout[table]?.columns[name]?.kind ?? kind;
      if (old === kind || (old === "int" && (kind === "float" || kind === "bigint"))) continue;
      await answer({
        text: `${table}.${name} was stored as ${old} and is now ${kind}.`,
        choices: [
          {
            flag: `--convert ${table}.${name}`,
            meaning: "cast its values, with SQL that you can edit",
          },
        ],
      });
    }
  }

  const fills = flags.filter((flag) => flag.startsWith("--fill "));
  for (const { table, column, value } of gaps(layout, targetLayout(layout, wanted), new Map())) {
    const field = `${table}.${column}`;
    if (value !== undefined || fills.some((flag) => flag.startsWith(`--fill ${field}=`))) continue;
    const flag = await answer({
      text: `${field} is now required, and rows that exist may have no value for it.`,
      choices: [
        { flag: `--fill ${field}${valueSlot}`, meaning: "give them a value" },
        {
          flag: `--no-fill ${field}`,
          meaning: "no database has such rows, or you will fill them in the SQL",
        },
      ],
    });
    if (flag?.startsWith("--fill ")) fills.push(flag);
  }
  const changing =
    renames.length > 0 || differences(layout, targetLayout(layout, wanted)).length > 0;
  // A new table has no rows to fill.
  const isNew = (table = ""): boolean => Object.hasOwn(wanted, table) && !layout[table];
  for (const flag of fills)
    if (changing && !isNew(/^--fill (\w+)/.exec(flag)?.[1])) unused.delete(flag);

  const lines = unanswered.flatMap(({ text, choices }) => [
    `\n  ${text}`,
    ...choices.map(({ flag, meaning }) => `\n    ${flag.padEnd(36)} ${meaning}`),
  ]);
  if (unused.size > 0) {
    const advice = changing
      ? "--rename and --drop are for names that have left the schema, and --fill for tables that a migration has made."
      : "To redo a migration that no database has applied, delete its folder in migrations/ first.";
    lines.push(`\n  No change calls for ${[...unused].join(", ")}. ${advice}`);
  }
  if (lines.length === 0)
    return { renames, fills: fills.map((flag) => flag.slice("--fill ".length)) };
  const how = unanswered.length > 0 ? " Run ./task db generate with one flag for each change:" : "";
  const message = `No migration was written.${how}${lines.join("")}`;
  throw new BothyError("E_MIGRATION_QUESTION", message);
}
