import { BothyError } from "../../../../schema/error.ts";
import { type Copy, describeCopy } from "./copies.ts";

const unitsMs = {
  second: 1000,
  minute: 60_000,
  hour: 3_600_000,
  day: 86_400_000,
  week: 604_800_000,
};
const agoForm = /^(\d+) ?(second|minute|hour|day|week)s? ago$/i;
const dateForm =
  /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d)(:\d\d)?([.,]\d+)?)? ?(?:Z|UTC|([+-]\d\d):?(\d\d)?)?$/i;
const idForm = /^[\da-f]{8,64}$/;
const copiesListed = 10;
/** How far two machines' clocks may differ. */
const skewMs = 5 * 60_000;

/** Returns the last millisecond that a date and time stand for, or NaN. */
function parseDate(text: string): number {
  const [, day, minute, second, fraction, zoneHours, zoneMinutes = "00"] =
    dateForm.exec(text) ?? [];
  // Date.parse would take February 30 for a day in March.
  if (!day || !new Date(Date.parse(day) || 0).toISOString().startsWith(day)) return Number.NaN;

  let time = "23:59:59.999";
  // Copies are listed to the second, so a second stands for all of itself.
  if (minute) time = second ? `${minute}${second}${fraction ?? ".999"}` : `${minute}:00.999`;
  return Date.parse(
    `${day}T${time.replace(",", ".")}${zoneHours ? `${zoneHours}:${zoneMinutes}` : "Z"}`,
  );
}

/** Reads the value of `--at` as the start of a copy's id, or as the latest time that will do. */
export function parseAt(typed: string, now = Date.now()): { id: string } | { time: number } {
  const text = typed.trim();
  if (text === "latest") return { time: Number.POSITIVE_INFINITY };
  if (idForm.test(text)) return { id: text };

  const [, count, unit] = agoForm.exec(text) ?? [];
  const time = unit
    ? now - Number(count) * unitsMs[unit.toLowerCase() as keyof typeof unitsMs]
    : parseDate(text);
  if (!Number.isNaN(time)) return { time };
  throw new BothyError(
    "E_USAGE",
    `--at cannot read ${JSON.stringify(typed)}. Give latest, a time in UTC such as ` +
      '"2030-01-31 09:30", one with its zone such as 2030-01-31T10:30+01:00, "2 hours ago", ' +
      "or an id from ./task restore --list.",
  );
}

/** Returns the newest copy that is not after `at`. The copies come oldest first. */
export function chooseCopy(copies: Copy[], at: string, now = Date.now()): Copy {
  const wanted = parseAt(at, now);
  const fitting = copies.filter(({ id, time }) =>
    "id" in wanted ? id.startsWith(wanted.id) : time.getTime() <= wanted.time,
  );
  const isAhead = ({ time }: Copy): boolean => "time" in wanted && time.getTime() > now + skewMs;
  const ahead = fitting.findLast(isAhead);
  if (ahead) {
    console.error(
      `Passing over copies that are dated after now, up to ${describeCopy(ahead)}. A clock was ` +
        "wrong, or this server's is. To restore one of those, give its id.",
    );
  }
  const chosen = fitting.findLast((copy) => !isAhead(copy));
  if (chosen) return chosen;

  const oldest = copies.slice(0, copiesListed).map((copy) => `\n  ${describeCopy(copy)}`);
  if (copies.length > copiesListed) oldest.push("\n./task restore --list shows the rest.");
  const problem = "id" in wanted ? `with the id ${at}` : `from ${at} or before`;
  throw new BothyError(
    "E_OFFSITE_NO_COPY",
    copies.length === 0
      ? "The repository has no copies. Check RESTIC_REPOSITORY."
      : `There is no copy ${problem}. The oldest are:${oldest.join("")}`,
  );
}
