import type { ServerLink } from "./link.ts";

// What the server says that our links are doing.

export interface ServerProcess {
  pid: number;
  startedAt: number;
  serverStartedAt: number;
  /** Its `application_name` and the start of its statement, either of which may hold a tag. */
  labels: string;
  /** Null where the server does not tell. */
  state: string | null;
  /** Whether it waits for its client to send or to receive. */
  awaitsClient: boolean;
}

/** SQL for a time in milliseconds, which no setting of the server can alter. */
export const millisecondsOf = (time: string): string =>
  `(extract(epoch from ${time}) * 1000)::bigint`;

export const selectProcesses = `
  select pid, ${millisecondsOf("backend_start")} as "startedAt",
    ${millisecondsOf("pg_postmaster_start_time()")} as "serverStartedAt",
    concat(application_name, left(query, 40)) as labels, nullif(state, 'disabled') as state,
    wait_event_type = 'Client' as "awaitsClient"
  from pg_stat_activity where usename = session_user and datname = current_database()`;

function serves(process: ServerProcess, { backend, tag }: ServerLink): boolean {
  // Once idle, a pooler's process is free for others, and only shows its last statement.
  if (!backend) return process.state !== "idle" && process.labels.includes(tag);
  return (
    process.pid === backend.pid &&
    process.startedAt <= backend.startedBy &&
    process.serverStartedAt === backend.serverStartedAt
  );
}

/** Whether the server may be running a link's statement, or waiting for a lock for it. */
export function isAtWork(link: ServerLink, processes: ServerProcess[]): boolean {
  return processes.some((process) => {
    if (process.state === null) return !link.backend || serves(process, link);
    return serves(process, link) && !process.state.startsWith("idle") && !process.awaitsClient;
  });
}

/** SQL that ends what is left of some links on the server. Undefined if nothing is. */
export function terminateSql(links: ServerLink[], processes: ServerProcess[]): string | undefined {
  const pids = processes
    .filter((process) => links.some((link) => serves(process, link)))
    .map(({ pid }) => pid);
  if (pids.length === 0) return undefined;
  return `select pg_terminate_backend(pid) from pg_stat_activity where pid in (${pids.join()})`;
}
