// Decides which mails one admin is due, from the reports and from what they have been told.
import { describeReport, type OffsiteReport } from "./report.ts";

/** What one admin has last heard. */
export interface Told {
  isOverdue?: boolean;
  /** The last weekly check that they were told had failed, or a later one that passed. */
  check?: { at: number; hasFailed: boolean };
}

export interface Situation {
  /** "waiting" is for the first copy, and is neither bad news nor good. */
  state: "safe" | "waiting" | "overdue";
  /** The report that `state` comes from. */
  report: OffsiteReport | undefined;
  /** This machine's own report, which has its weekly check. */
  ownReport: OffsiteReport | undefined;
}

export interface News {
  /** Absent where there is only something to note. */
  mail?: { subject: string; text: string };
  told: Told;
}

/** A check that keeps failing is tried again sooner, but mailed only once a week. */
const remindAfterMs = 6 * 86_400_000;

function mailOf(
  subject: string,
  opening: string,
  report: OffsiteReport | undefined,
): NonNullable<News["mail"]> {
  const facts = describeReport(report).map(({ text }) => text);
  const closing = "./task status shows how things stand now.";
  return { subject, text: [opening, facts.join("\n"), closing].join("\n\n") };
}

function newsOfCopies({ state, report }: Situation, told: Told, site: string): News | undefined {
  if (state === "overdue" && !told.isOverdue) {
    const opening =
      `The data of ${site} is not being copied off the server. If the server were lost, so would ` +
      "be every change since the newest copy. You will get one more mail when copying works again.";
    const mail = mailOf(`Off-site backup overdue: ${site}`, opening, report);
    return { mail, told: { ...told, isOverdue: true } };
  }
  if (state === "safe" && told.isOverdue) {
    const opening = `The data of ${site} is being copied off the server again.`;
    const mail = mailOf(`Off-site backup recovered: ${site}`, opening, report);
    return { mail, told: { ...told, isOverdue: false } };
  }
  return undefined;
}

function newsOfCheck({ ownReport }: Situation, told: Told, site: string): News | undefined {
  const { at = 0, fault } = ownReport?.check ?? {};
  const last = told.check ?? { at: 0, hasFailed: false };
  if (at <= last.at) return undefined;
  if (fault === undefined) {
    return last.hasFailed ? { told: { ...told, check: { at, hasFailed: false } } } : undefined;
  }
  if (last.hasFailed && at - last.at < remindAfterMs) return undefined;

  const opening =
    `A trial restore of the newest off-site copy of ${site} has failed, so a real one might too. ` +
    "The app's own data was not touched.";
  const mail = mailOf(`Off-site backup failed its weekly check: ${site}`, opening, ownReport);
  return { mail, told: { ...told, check: { at, hasFailed: true } } };
}

/** Returns the next thing to tell an admin, if there is any. */
export const nextNews = (situation: Situation, told: Told, site: string): News | undefined =>
  newsOfCopies(situation, told, site) ?? newsOfCheck(situation, told, site);
