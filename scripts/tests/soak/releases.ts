// The soaked app's schema, and how it changes from one release to the next. Release 0 makes the
// tables. Each later one takes the next of `steps`, round and round.

import { z } from "zod";
import { doc, ref } from "../../../lib/db/index.ts";

/** What a purchase's extra field is filled with, where its release did not write one. */
export const fillValue = 7;

interface ReleaseStep {
  name: string;
  /** The field that purchases have after this step, beside those that they always have. */
  extra?: { name: string; type: "default" | "int" | "text" };
  /** Answers for `db generate`. */
  flags?: string[];
  fill?: string[];
  /** For a migration that is written by hand. */
  sql?: string;
  /** Whether processes of the release before can go on running. */
  isAdditive?: boolean;
}

const steps: ReleaseStep[] = [
  { name: "add_default", extra: { name: "rank", type: "default" }, isAdditive: true },
  { name: "convert", extra: { name: "rank", type: "text" }, flags: ["--convert purchase.rank"] },
  {
    name: "rename",
    extra: { name: "grade", type: "text" },
    flags: ["--rename purchase.rank=grade"],
  },
  {
    name: "drop_and_fill",
    extra: { name: "level", type: "int" },
    flags: ["--drop purchase.grade"],
    fill: [`purchase.level=${fillValue}`],
  },
  {
    name: "backfill",
    extra: { name: "level", type: "int" },
    sql: "update tally set value = value + 1 where id = 'backfills'",
    isAdditive: true,
  },
  { name: "drop", flags: ["--drop purchase.level"] },
];

const firstStep: ReleaseStep = {
  name: "initial",
  sql: "insert into tally (id, value) values ('purchases', 0), ('backfills', 0)",
};

export const stepOf = (release: number): ReleaseStep =>
  release === 0 ? firstStep : (steps[(release - 1) % steps.length] as ReleaseStep);

const extraTypes = { default: z.int().default(fillValue), int: z.int(), text: z.string() };

export function schemaOf(release: number) {
  const { extra } = stepOf(release);
  const extraField: object = extra ? { [extra.name]: extraTypes[extra.type] } : {};
  // A parent, so that rebuilding its table could harm its children.
  const purchase = doc("purchase", {
    id: z.string(),
    release: z.int(),
    amount: z.int(),
    revisions: z.int(),
    ...extraField,
  });
  return {
    purchase,
    /** Each purchase has two. */
    line: doc("line", { purchaseId: ref(purchase, { onDelete: "cascade" }) }),
    /** "purchases" counts all that were ever made, and "backfills" the runs of that migration. */
    tally: doc("tally", { id: z.string(), value: z.int() }),
    /** Written by a purchase's job, with the purchase's id. */
    receipt: doc("receipt", { id: z.string() }),
  };
}

/** The extra field of a purchase, as a release writes it. */
export function extraFieldOf(release: number, value: number): Record<string, unknown> {
  const { extra } = stepOf(release);
  if (!extra) return {};
  return { [extra.name]: extra.type === "text" ? String(value) : value };
}

/** The release that added the extra field which `release` has, under whatever name and type. */
export function extraFieldSince(release: number): number {
  const { name } = stepOf(release);
  const addsField = release === 0 || name === "add_default" || name === "drop_and_fill";
  return addsField ? release : extraFieldSince(release - 1);
}
