// What the `details` of a BothyError hold for each code, and the types that let a test of `code`
// narrow them.

import type { PublicProblem } from "./problem.ts";

/** A unique key that a write would have broken. */
export interface Clash {
  table: string;
  /** The fields of the key: several for a compound one. */
  fields: string[];
  /** In `submitTx`, the place of the operation in the list. */
  index?: number;
}

/** Which operation of a `submitTx` failed. */
interface FailedOp {
  index: number;
  op: "put" | "merge" | "update" | "delete" | "match";
  table: string;
}

/** The `details` of each code that has some. */
export interface DetailsByCode {
  E_TX_UNIQUE: Partial<FailedOp> & { table: string; fields: string[]; clashes: Clash[] };
  E_TX_REF: Partial<FailedOp> & { fields: string[] };
  E_TX_MATCH: FailedOp & { fields?: string[] };
  E_TX_MISSING: FailedOp;
  E_TX_INVALID: Partial<FailedOp> & { problems: PublicProblem[] };
  E_JOB_INVALID: { problems: PublicProblem[] };
  E_MAIL_FAILED: { provider: string; status: number | undefined };
  E_CHECK_FAILED: { edge: "args" | "returns"; problems: PublicProblem[] };
  E_CHECK_FN_FAILED: { args: unknown[]; seed: number };
}

/** Returns what stands in for the details that an error of this code has nothing to say about. */
export function emptyDetailsOf(code: string): Record<string, unknown> | undefined {
  if (code === "E_TX_UNIQUE") return { table: "", fields: [], clashes: [] };
  if (code === "E_TX_REF") return { fields: [] };
  if (code === "E_TX_INVALID" || code === "E_JOB_INVALID") return { problems: [] };
  return undefined;
}

type CharactersOf<Text> = Text extends `${infer First}${infer Rest}`
  ? First | CharactersOf<Rest>
  : never;

/** Each way to start a text, from "" to all of it. */
type PrefixesOf<Text> = Text extends `${infer First}${infer Rest}`
  ? "" | `${First}${PrefixesOf<Rest>}`
  : "";

type KnownPrefix = PrefixesOf<keyof DetailsByCode>;
type CodeCharacter = CharactersOf<"ABCDEFGHIJKLMNOPQRSTUVWXYZ_">;
type RareCharacter = CharactersOf<"abcdefghijklmnopqrstuvwxyz0123456789 -.:/">;

/**
 * Any code that is not in {@link DetailsByCode}, such as an app's own. `string` would not do: it
 * includes the known codes, so a test for one of them could not rule the others out. TypeScript
 * has no "string except", so this lists the ways in which a text can differ from every known code.
 */
export type OtherCode =
  | Exclude<KnownPrefix, keyof DetailsByCode>
  | `${Exclude<`${KnownPrefix}${CodeCharacter}`, KnownPrefix>}${string}`
  | `${string}${RareCharacter}${string}`;
