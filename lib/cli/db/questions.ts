import type { Layout } from "../../db/layout.ts";
import { BothyError } from "../../schema/error.ts";
import { type Rename, renamed } from "./migrated-layout.ts";

/** A change that could lose data, and the flags that each settle it. */
export interface Question {
  text: string;
  choices: { flag: string; meaning: string }[];
}

/** Gives the flag that was chosen, or undefined for none. */
export type Ask = (question: Question) => Promise<string | undefined>;

/** Settles each drop, possible rename and change of type by a flag or by asking. Gives the renames. */
export async function settle(start: Layout, wanted: Layout, flags: string[], ask?: Ask): Promise<Rename[]> {
  const renames: Rename[] = [];
  const unanswered: Question[] = [];
  const unused = new Set(flags);
  let layout = start;

  async function answer(question: Question): Promise<number> {
    const offered = question.choices.map(({ flag }) => flag);
    const flag = offered.find((each) => unused.delete(each)) ?? (await ask?.(question));
    if (flag === undefined) unanswered.push(question);
    return offered.indexOf(flag ?? "");
  }

  /** `table` is given for its columns, and left out for the tables themselves. */
  async function settleRemovals(table?: string): Promise<void> {
    const namesIn = (some: Layout): string[] => Object.keys(table ? (some[table]?.columns ?? {}) : some);
    for (const name of namesIn(layout).filter((each) => !namesIn(wanted).includes(each))) {
      const label = table ? `${table}.${name}` : name;
      const added = namesIn(wanted).filter((each) => !namesIn(layout).includes(each));
      const choice = await answer({
        text: `${label} is no longer in the schema.`,
        choices: [
          ...added.map((to) => ({ flag: `--rename ${label}=${to}`, meaning: `it is now ${to}: keep its data` })),
          { flag: `--drop ${label}`, meaning: "delete it and its data" },
        ],
      });
      const to = added[choice];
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
        choices: [{ flag: `--convert ${table}.${name}`, meaning: "cast its values, with SQL that you can edit" }],
      });
    }
  }

  const lines = unanswered.flatMap(({ text, choices }) => [
    `\n  ${text}`,
    ...choices.map(({ flag, meaning }) => `\n    ${flag.padEnd(36)} ${meaning}`),
  ]);
  if (unused.size > 0) lines.push(`\n  No change calls for ${[...unused].join(", ")}.`);
  if (lines.length === 0) return renames;
  const message = `No migration was written, since data could be lost. Run ./task db generate with one flag for each change:${lines.join("")}`;
  throw new BothyError("E_MIGRATION_QUESTION", message);
}
