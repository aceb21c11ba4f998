// Counts what a run did, so that a pass can be told from a run that tried nothing.

import type { AppProcess, Reports } from "./fleet.ts";
import { activities, type ReportWord } from "./reports.ts";

export interface SoakSummary {
  seed: string;
  kills: number;
  /** By what the process was doing. A kill counts once for each activity that was under way. */
  phases: Record<string, number>;
  migrations: number;
  /** Purchases, each with a job. It is known at the end. */
  committed: number;
  reports: Reports;
}

export function newSummary(seed: string, reports: Reports): SoakSummary {
  return { seed, kills: 0, phases: {}, migrations: 0, committed: 0, reports };
}

/** The first that fits names a step of a migration. */
const migrationPhases: [sql: RegExp, phase: string][] = [
  [/^commit$/, "migration: commit"],
  [/^\W*(update|insert into) _bothy_log/i, "migration: rewriting the log"],
  [/__new_|drop table|alter column/i, "migration: rebuilding a table"],
  [/^(create|drop) (constraint )?trigger/i, "migration: the log's triggers"],
  [/\b(add|update)\b/i, "migration: adding or filling"],
];

function phasesOf(app: AppProcess, migrationSql: string | undefined): string[] {
  if (migrationSql !== undefined) {
    const [, phase] = migrationPhases.find(([sql]) => sql.test(migrationSql.trim())) ?? [];
    return [phase ?? "migration: other"];
  }
  if (!app.isReady) return ["starting"];
  const underWay = activities.filter((activity) =>
    [...app.underWay].some((work) => work.startsWith(`${activity} `)),
  );
  return underWay.length > 0 ? underWay : ["between writes"];
}

/** Call it once all of the process's output has been read. */
export function noteKill(summary: SoakSummary, app: AppProcess, migrationSql?: string): void {
  summary.kills++;
  for (const phase of phasesOf(app, migrationSql)) {
    summary.phases[phase] = (summary.phases[phase] ?? 0) + 1;
  }
}

export function describeSummary(summary: SoakSummary): string {
  const { kills, phases, migrations, committed, reports } = summary;
  const total = (word: ReportWord): number =>
    [...reports(word).values()].reduce((sum, count) => sum + count, 0);
  const byPhase = Object.entries(phases).sort(([a], [b]) => a.localeCompare(b));
  const rows: [label: string, count: number][] = [
    ["kills (one may land in several activities)", kills],
    ...byPhase.map(([phase, count]): [string, number] => [`  ${phase}`, count]),
    ["writes acknowledged", total("made") + total("revised") + total("deleted")],
    ["purchases committed but never acknowledged", committed - total("made")],
    ["transactions refused", total("refusing")],
    ["jobs done", committed],
    ["jobs started again", total("job-begun") - committed],
    ["listener calls repeated", total("listener-begun") - committed],
    ["migrations applied", migrations],
  ];
  return rows.map(([label, count]) => `${String(count).padStart(8)}  ${label}`).join("\n");
}
