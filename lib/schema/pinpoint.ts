import * as z from "zod/v4/core";
import { explain } from "./check-value.ts";
import { contentsOf, type Part, partAt, previewPart, wholePart } from "./preview.ts";
import type { Problem } from "./problem.ts";
import type { Schema } from "./structure.ts";

const mostProblems = 20;
/** Of the sound parts beside a bad one, only the first few are shown. */
const mostSoundParts = 6;

/** A problem, with the keys still to follow to reach it. */
interface Mark {
  path: PropertyKey[];
  problem: Problem;
}

type Paint = (style: "bad" | "dim", text: string) => string;

const plain: Paint = (_, text) => text;
const ansi: Paint = (style, text) => `\x1b[${style === "bad" ? 31 : 2}m${text}\x1b[0m`;

function terminalHasColor(): boolean {
  const { env = {}, stdout } = globalThis.process ?? {};
  if (env.FORCE_COLOR) return env.FORCE_COLOR !== "0";
  return stdout?.isTTY === true && !env.NO_COLOR && env.TERM !== "dumb";
}

/** Zod gives an item of a set no key, so the item is found by the bad value that it holds. */
function withSetIndex(set: Set<unknown>, mark: Mark): Mark {
  const holdsIt = (item: unknown) =>
    Object.is(z.util.getElementAtPath(item, mark.path as string[]), mark.problem.value);
  const index = [...set].findIndex(holdsIt);
  return { ...mark, path: index < 0 ? [] : [index, ...mark.path] };
}

function carets(column: number, width: number, marks: Mark[], paint: Paint): string[] {
  return marks.map(({ problem }) => {
    const message = problem.message.replace(/^Invalid input: /, "");
    return " ".repeat(column) + paint("bad", `${"^".repeat(Math.max(1, width))} ${message}`);
  });
}

function draw(part: Part, given: Mark[], indent: string, paint: Paint, missing = false): string[] {
  const { value, label } = part;
  const marks = value instanceof Set ? given.map((mark) => withSetIndex(value, mark)) : given;
  const comma = indent ? "," : "";
  const column = indent.length + label.length;
  const here = marks.filter((mark) => mark.path.length === 0);
  const contents = here.length < marks.length && !part.secret ? contentsOf(value) : undefined;
  if (!contents) {
    const unknown = here.find((mark) => mark.problem.rule === "unknown_key");
    const text = missing ? "(missing)" : previewPart(part);
    const under = unknown
      ? carets(indent.length, label.length - 2, marks, paint)
      : carets(column, text.length, marks, paint);
    return [indent + label + text + comma, ...under];
  }

  const below = Map.groupBy(
    marks.filter((mark) => mark.path.length > 0),
    (mark) => String(mark.path[0]),
  );
  const lines = [
    indent + label + contents.open,
    ...carets(column, contents.open.length, here, paint),
  ];
  const drawChild = (key: unknown, item: unknown, absent: boolean): void => {
    const inside = (below.get(String(key)) ?? []).map((mark) => ({
      ...mark,
      path: mark.path.slice(1),
    }));
    below.delete(String(key));
    const child = partAt(part, key, item);
    // A secret under a misspelt key is still a secret.
    const meant = inside.find((mark) => mark.path.length === 0)?.problem.params.suggestion;
    child.secret ||= meant !== undefined && partAt(part, meant, item).secret;
    lines.push(...draw(child, inside, `${indent}  `, paint, absent));
  };
  let [sound, skipped] = [0, 0];
  const noteSkipped = (): void => {
    if (skipped > 0) lines.push(`${indent}  ${paint("dim", `… ${skipped} more`)}`);
    skipped = 0;
  };
  for (const [key, item] of contents.entries) {
    if (!below.has(String(key)) && ++sound > mostSoundParts) skipped++;
    else {
      noteSkipped();
      drawChild(key, item, false);
    }
  }
  noteSkipped();
  for (const key of [...below.keys()]) drawChild(key, undefined, true);
  return [...lines, indent + contents.close + comma];
}

/** {@link pinpoint} for problems already found. Plain by default, as the message of an error may go to a log. */
export function pinpointProblems(
  schema: Schema,
  problems: readonly Problem[],
  color = false,
): string {
  const [first] = problems;
  if (!first) return "";
  const marks = problems.slice(0, mostProblems).map((problem) => ({ path: problem.path, problem }));
  const lines = draw(wholePart(first.whole, schema), marks, "", color ? ansi : plain);
  if (problems.length > marks.length)
    lines.push(`Only the first ${mostProblems} problems are marked.`);
  return lines.join("\n");
}

/**
 * For developers: the value with carets under each bad part and what was expected there, or "" if it is valid. Long
 * parts are elided. Fields marked `.meta({ secret: true })`, or with names such as "password", are masked. `color` is
 * by default on when standard output is a terminal.
 *
 * @example console.log(pinpoint(z.object({ age: z.int() }), { age: "x" }));
 */
export function pinpoint(
  schema: Schema,
  value: unknown,
  options: { color?: boolean } = {},
): string {
  return pinpointProblems(schema, explain(schema, value), options.color ?? terminalHasColor());
}
