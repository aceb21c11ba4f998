import { Cron } from "croner";
import { BothyError } from "../../schema/error.ts";

/** When a task runs. */
export interface Timing {
  /**
   * A cron pattern; an interval; or a function that yields times in order, of which the first that
   * is later than `after` is taken. The function is called anew for each run.
   */
  schedule: string | { everySeconds: number } | ((after: Date) => Iterable<Date>);
  /** For a cron pattern, such as "America/New_York". By default UTC, whatever the machine's is. */
  timeZone?: string;
}

function cronOf(pattern: string, timeZone: string | undefined): Cron {
  // By croner's default rule, "30 1,13 * * *" would run twice in the hour that repeats in autumn.
  return new Cron(pattern, {
    fixedTimeRule: "no-wildcard",
    ...(timeZone ? { timezone: timeZone } : { utcOffset: 0 }),
  });
}

function isTimeZone(timeZone: string): boolean {
  try {
    // Throws for a zone that it does not know.
    new Intl.DateTimeFormat("en", { timeZone });
    return true;
  } catch {
    return false;
  }
}

/** What is wrong with a pattern or its time zone, if anything. */
export function timingProblem({ schedule, timeZone }: Timing): string | undefined {
  if (typeof schedule !== "string") {
    return timeZone === undefined ? undefined : "timeZone is only for a cron pattern.";
  }
  if (timeZone !== undefined && !isTimeZone(timeZone)) {
    return `${JSON.stringify(timeZone)} is not a time zone. Use a name such as "America/New_York".`;
  }

  const invalid = `${JSON.stringify(schedule)} is not a valid cron pattern`;
  // Croner would take text with a colon for a date.
  if (schedule.includes(":")) return `${invalid}. Every day at 07:30 is "30 7 * * *".`;
  try {
    const firstRun = cronOf(schedule, undefined).nextRun(new Date(0));
    return firstRun ? undefined : `${invalid}: no date matches it.`;
  } catch (error) {
    return `${invalid}: ${(error as Error).message.replace("CronPattern: ", "")}`;
  }
}

/** Ends the search in a schedule function that would never reach the present. */
const mostPastTimes = 1_000_000;

function firstAfter(times: Iterable<Date>, after: number): number {
  let pastTimes = 0;
  for (const time of times) {
    if (!(time instanceof Date) || Number.isNaN(time.getTime())) {
      throw new BothyError(
        "E_SCHEDULE_INVALID",
        `A schedule must yield valid Dates, and yielded ${String(time)}.`,
      );
    }
    if (time.getTime() > after) return time.getTime();

    pastTimes += 1;
    if (pastTimes === mostPastTimes) {
      const message =
        `A schedule yielded ${mostPastTimes} times in the past. ` +
        "Start from the date that it is given.";
      throw new BothyError("E_SCHEDULE_INVALID", message);
    }
  }
  return Number.POSITIVE_INFINITY;
}

/**
 * Returns the first time later than `after` at which the task is due, or Infinity if there is none.
 * An interval keeps in step with `lastTick`. All times are in ms.
 */
export function nextTick({ schedule, timeZone }: Timing, after: number, lastTick: number): number {
  if (typeof schedule === "function") return firstAfter(schedule(new Date(after)), after);
  if (typeof schedule === "string") {
    const nextRun = cronOf(schedule, timeZone).nextRun(new Date(after));
    return nextRun?.getTime() ?? Number.POSITIVE_INFINITY;
  }

  const everyMs = Math.round(schedule.everySeconds * 1000);
  const intervalsPassed = Math.floor((after - lastTick) / everyMs);
  return lastTick + (intervalsPassed + 1) * everyMs;
}

/** The schedule in words, for the dashboard. */
export function describeTiming({ schedule, timeZone }: Timing): string {
  if (typeof schedule === "string") return `${schedule} (${timeZone ?? "UTC"})`;
  return typeof schedule === "function" ? "by a function" : `every ${schedule.everySeconds} s`;
}
