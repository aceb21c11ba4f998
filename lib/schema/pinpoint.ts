// Draws a value for a developer, with carets and a message under each bad part.

import { explain } from "./check-value.ts";
import { contentsOf, partAt, previewPart, type ValuePart, wholePart } from "./preview.ts";
import type { Problem } from "./problem.ts";
import type { Schema } from "./structure.ts";

const mostProblems = 20;
/** Of the sound parts beside a bad one, only the first few are shown. */
const mostSoundParts = 6;

/** A problem, with the keys still to follow to reach its part. */
interface ProblemMark {
  path: PropertyKey[];
  problem: Problem;
}

/** Whether a mark is for the part in hand, and not for something inside that part. */
const hasArrived = (mark: ProblemMark): boolean => mark.path.length === 0;

type Paint = (style: "bad" | "dim", text: string) => string;

const ansiCodes = { bad: "\x1b[31m", dim: "\x1b[2m", reset: "\x1b[0m" };
const withoutColor: Paint = (_, text) => text;
const withColor: Paint = (style, text) => ansiCodes[style] + text + ansiCodes.reset;

function terminalHasColor(): boolean {
  const { env = {}, stdout } = globalThis.process ?? {};
  if (env.FORCE_COLOR) return env.FORCE_COLOR !== "0";
  return stdout?.isTTY === true && !env.NO_COLOR && env.TERM !== "dumb";
}

function followPath(start: unknown, path: PropertyKey[]): unknown {
  let value = start;
  for (const key of path) value = (value as Record<PropertyKey, unknown> | undefined)?.[key];
  return value;
}

/** Zod gives an item of a set no key, so the item is found by the bad value that it holds. */
function withSetIndex(set: Set<unknown>, mark: ProblemMark): ProblemMark {
  const index = [...set].findIndex((item) =>
    Object.is(followPath(item, mark.path), mark.problem.value),
  );
  return { ...mark, path: index < 0 ? [] : [index, ...mark.path] };
}

/** One line for each mark, such as `    ^^^ Too small`. */
function caretLines(column: number, width: number, marks: ProblemMark[], paint: Paint): string[] {
  return marks.map(({ problem }) => {
    const message = problem.message.replace(/^Invalid input: /, "");
    return " ".repeat(column) + paint("bad", `${"^".repeat(Math.max(1, width))} ${message}`);
  });
}

/** The lines for a part. It is spread over several only if something inside it is marked. */
function drawPart(
  part: ValuePart,
  partMarks: ProblemMark[],
  indent: string,
  paint: Paint,
  isMissing = false,
): string[] {
  const { value, label } = part;
  const marks =
    value instanceof Set ? partMarks.map((mark) => withSetIndex(value, mark)) : partMarks;
  const ownMarks = marks.filter(hasArrived);
  const innerMarks = marks.filter((mark) => !hasArrived(mark));
  const comma = indent ? "," : "";
  const valueColumn = indent.length + label.length;

  const contents = innerMarks.length > 0 && !part.secret ? contentsOf(value) : undefined;
  if (contents) {
    return [
      indent + label + contents.open,
      ...caretLines(valueColumn, contents.open.length, ownMarks, paint),
      ...drawEntries(part, contents.entries, innerMarks, `${indent}  `, paint),
      indent + contents.close + comma,
    ];
  }

  const text = isMissing ? "(missing)" : previewPart(part);
  const keyIsUnknown = ownMarks.some((mark) => mark.problem.rule === "unknown_key");
  const carets = keyIsUnknown
    ? caretLines(indent.length, label.length - ": ".length, marks, paint)
    : caretLines(valueColumn, text.length, marks, paint);
  return [indent + label + text + comma, ...carets];
}

/** The lines between the brackets of `parent`: its entries, and then the keys that it lacks. */
function drawEntries(
  parent: ValuePart,
  entries: [unknown, unknown][],
  marks: ProblemMark[],
  indent: string,
  paint: Paint,
): string[] {
  const undrawnMarks = Map.groupBy(marks, (mark) => String(mark.path[0]));
  const lines: string[] = [];
  let soundCount = 0;
  let skippedCount = 0;

  function drawEntry(key: unknown, value: unknown, isMissing: boolean): void {
    const entryMarks = (undrawnMarks.get(String(key)) ?? []).map((mark) => ({
      ...mark,
      path: mark.path.slice(1),
    }));
    undrawnMarks.delete(String(key));

    const part = partAt(parent, key, value);
    // A secret under a misspelt key is still a secret.
    const meantKey = entryMarks.find(hasArrived)?.problem.params.suggestion;
    part.secret ||= meantKey !== undefined && partAt(parent, meantKey, value).secret;
    lines.push(...drawPart(part, entryMarks, indent, paint, isMissing));
  }

  function noteSkipped(): void {
    if (skippedCount > 0) lines.push(indent + paint("dim", `… ${skippedCount} more`));
    skippedCount = 0;
  }

  for (const [key, value] of entries) {
    const isSound = !undrawnMarks.has(String(key));
    if (isSound) soundCount++;
    if (isSound && soundCount > mostSoundParts) {
      skippedCount++;
    } else {
      noteSkipped();
      drawEntry(key, value, false);
    }
  }
  noteSkipped();

  for (const key of [...undrawnMarks.keys()]) drawEntry(key, undefined, true);
  return lines;
}

/**
 * {@link pinpoint} for problems already found. It has no colour by default, as the message of an
 * error may go to a log.
 */
export function pinpointProblems(
  schema: Schema,
  problems: readonly Problem[],
  color = false,
): string {
  const [first] = problems;
  if (!first) return "";

  const marks = problems.slice(0, mostProblems).map((problem) => ({ path: problem.path, problem }));
  const paint = color ? withColor : withoutColor;
  const lines = drawPart(wholePart(first.whole, schema), marks, "", paint);
  if (problems.length > marks.length) {
    lines.push(`Only the first ${mostProblems} problems are marked.`);
  }
  return lines.join("\n");
}

/**
 * For developers: the value with carets under each bad part and what was expected there, or "" if
 * it is valid. Long parts are elided. Fields marked `.meta({ secret: true })`, or with names such
 * as "password", are masked. `color` is by default on when standard output is a terminal.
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
