// What the soaked app tells the test. Each report is a line of its output: a word, a space and a
// purchase's id. A write to a pipe is synchronous, so a report is never lost in a kill.

/** The work that a kill can land in. Each is reported as "KIND-begun" and "KIND-ended". */
export const activities = ["submitTx", "transact", "sql", "commit", "job", "listener"] as const;
export type Activity = (typeof activities)[number];

export type ReportWord =
  | `${Activity}-${"begun" | "ended"}`
  // The app has started.
  | "ready"
  // The app has reached the step of a migration at which it is to be killed. In place of an id
  // comes the step's SQL.
  | "migrating"
  // The database has acknowledged a write.
  | "made"
  | "revised"
  | "deleted"
  // A write is about to be sent, and may or may not happen.
  | "revising"
  | "deleting"
  // A transaction that makes this purchase will be rolled back.
  | "refusing";

export function report(word: ReportWord, id = ""): void {
  process.stdout.write(`${word} ${id}\n`);
}

/** Reports the start and the end of some work. */
export async function during(activity: Activity, id: string, work: () => unknown): Promise<void> {
  report(`${activity}-begun`, id);
  await work();
  report(`${activity}-ended`, id);
}
