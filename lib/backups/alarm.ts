// Mails ADMIN_EMAILS when off-site backups are overdue, recover, or fail their check. Every process
// looks once a minute. The database has what each admin was told, and one with a lease sends.
import { acquireLease } from "../db/store/lease.ts";
import { readMeta, writeMeta } from "../db/store/meta.ts";
import { write } from "../db/store/sql.ts";
import { readerOf, storeOf } from "../db/store/store.ts";
import { comparableEmail } from "../outbound/mail/address.ts";
import { sendMail } from "../outbound/mail/send-mail.ts";
import { addCollectedGauge } from "../system/metrics.ts";
import type { Ctx } from "../system/system.ts";
import { nextNews, type Situation, type Told } from "./alarm-mails.ts";
import { isOverdue, readReport, safeAt } from "./report.ts";
import { bestReport, isSafe, shareReport } from "./shared-report.ts";

const lookEveryMs = 60_000;
/** The deploy that first names a repository starts the app before the copier. */
const firstReportMs = 15 * 60_000;

type ToldByAddress = Record<string, Told>;

/** Returns the function that takes one look, and sends what is due. */
export function alarmOf(sys: Ctx): () => Promise<void> {
  const site = new URL(sys.config.BASE_URL).host;
  const admins = new Set(sys.config.ADMIN_EMAILS.map(comparableEmail));
  const startedAt = Date.now();
  /** Mails that went out and could not be noted yet, as on a full disk. They must not go again. */
  let unsaved: ToldByAddress = {};

  async function readSituation(): Promise<Situation> {
    const report = await bestReport(sys);
    const isLate = report ? isOverdue(report) : Date.now() - startedAt > firstReportMs;
    const unsafeState = isLate ? "overdue" : "waiting";
    const state = isSafe(report) ? "safe" : unsafeState;
    return { state, report, ownReport: readReport(sys.paths) };
  }

  const readTold = async (): Promise<ToldByAddress> => ({
    ...(await readMeta<ToldByAddress>(readerOf(storeOf(sys)), "offsiteMails")),
    ...unsaved,
  });

  async function saveTold(): Promise<void> {
    const told = await readTold();
    await write(sys, (writer) => writeMeta(writer, "offsiteMails", told));
    unsaved = {};
  }

  /** Each admin has a mail of their own, so that one bad address does not silence the others. */
  async function tell(address: string, leaseLost: AbortSignal): Promise<void> {
    while (!leaseLost.aborted) {
      const news = nextNews(await readSituation(), (await readTold())[address] ?? {}, site);
      if (!news) return;
      if (news.mail) await sendMail(sys, { to: address, ...news.mail });
      unsaved[address] = news.told;
      await saveTold();
    }
  }

  const warn = (err: unknown): void =>
    sys.log.warn({ err }, "Could not tell an admin about the off-site backups; will try again");

  return async () => {
    await shareReport(sys);
    const situation = await readSituation();
    const told = await readTold();
    const due = [...admins].filter((address) => nextNews(situation, told[address] ?? {}, site));
    const hasUnsaved = Object.keys(unsaved).length > 0;
    if (due.length === 0 && !hasUnsaved) return;

    const lease = await acquireLease(sys, "offsite-alarm");
    if (!lease) return;
    try {
      if (hasUnsaved) await saveTold();
      for (const address of due) await tell(address, lease.signal).catch(warn);
    } finally {
      await lease.release();
    }
  };
}

function addGauges(sys: Ctx): void {
  addCollectedGauge(sys.metrics, {
    name: "bothy_offsite_backup_age_seconds",
    help: "Time since all the data was last known to be in an off-site copy",
    async collect(gauge) {
      const report = await bestReport(sys);
      const at = report && safeAt(report);
      gauge.set(at === undefined ? Number.POSITIVE_INFINITY : (Date.now() - at) / 1000);
    },
  });
  addCollectedGauge(sys.metrics, {
    name: "bothy_offsite_backup_overdue",
    help: "1 while the off-site backup is overdue",
    collect: async (gauge) => gauge.set(Number(isOverdue(await bestReport(sys)))),
  });
  addCollectedGauge(sys.metrics, {
    name: "bothy_offsite_backup_check_failed",
    help: "1 if the last weekly check of the off-site backup failed",
    collect: async (gauge) => {
      gauge.set(Number((await bestReport(sys))?.check?.fault !== undefined));
    },
  });
}

/** Returns the function that stops it, which waits until a mail that is under way is noted. */
export function startAlarm(sys: Ctx): () => Promise<void> {
  addGauges(sys);
  if (sys.config.ADMIN_EMAILS.length === 0) {
    sys.log.warn("ADMIN_EMAILS is not set, so nobody is mailed if off-site backups stop.");
  }

  const look = alarmOf(sys);
  let looking: Promise<void> | undefined;
  const timer = setInterval(() => {
    looking ??= look()
      .catch((err) => sys.log.warn({ err }, "Could not look at the off-site backups"))
      .finally(() => {
        looking = undefined;
      });
  }, lookEveryMs).unref();

  return async () => {
    clearInterval(timer);
    await looking;
  };
}
