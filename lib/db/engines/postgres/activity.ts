import { asksBriefly, type ServerLink } from "./link.ts";

// What the server says that our links are doing.

/** What a survey finds. */
export interface ServerView {
  processes: ServerProcess[];
  /** Whether those that are idle are listed too. */
  isComplete: boolean;
}

/** A field is null where the server does not tell. */
interface ServerProcess {
  pid: number;
  startedAt: number | null;
  serverStartedAt: number;
  /** Its `application_name` and the start of its statement, either of which may hold a tag. */
  labels: string | null;
  state: string | null;
  /** Whether it waits for its client to send or to receive. */
  awaitsClient: boolean | null;
}

/** SQL for a time in milliseconds, which no setting of the server can alter. */
export const millisecondsOf = (time: string): string =>
  `(extract(epoch from ${time}) * 1000)::bigint`;

const serverStartedAt = `${millisecondsOf("pg_postmaster_start_time()")} as "serverStartedAt"`;

const selectProcesses = `
  select pid, ${millisecondsOf("backend_start")} as "startedAt", ${serverStartedAt},
    concat(application_name, left(query, 40)) as labels, nullif(state, 'disabled') as state,
    wait_event_type = 'Client' as "awaitsClient"
  from pg_stat_activity
  where usename = session_user and datname = current_database() and pid <> pg_backend_pid()`;

/** Needs no statistics: a process holds this lock while it is in a statement or a transaction. */
const selectLockHolders = `
  select pid, null as "startedAt", ${serverStartedAt},
    null as labels, null as state, null as "awaitsClient"
  from pg_locks where locktype = 'virtualxid' and granted and pid <> pg_backend_pid()`;

/** A role that the session has switched to may neither see nor end the login's processes. */
const asLoginRole = (sql: string): string => `set local role none; ${sql}`;

/** Each script ends by selecting processes. The best is first, and a server may refuse any. */
export const surveys = [
  { script: asLoginRole(selectProcesses), isComplete: true },
  { script: asLoginRole(selectLockHolders), isComplete: false },
];

/** Whether a process is, or may be, the one that has a link's statement. */
function mayServe(process: ServerProcess, { backend, tag, purpose }: ServerLink): boolean {
  if (backend) {
    return (
      process.pid === backend.pid &&
      (process.startedAt ?? 0) <= backend.startedBy &&
      process.serverStartedAt === backend.serverStartedAt
    );
  }
  // A read has its tag in its statement, which a server that tracks no activities does not show.
  if (process.state === null && purpose === "read") return true;
  return process.labels?.includes(tag) ?? true;
}

/**
 * Whether the server may be running a link's statement, or waiting for a lock for it. `view` is
 * undefined if the server refuses every survey.
 */
export function isAtWork(link: ServerLink, view: ServerView | undefined): boolean {
  if (!view) return !asksBriefly(link);
  return view.processes.some((process) => {
    if (process.awaitsClient || !mayServe(process, link)) return false;
    return process.state === null ? !asksBriefly(link) : !process.state.startsWith("idle");
  });
}

/** Whether the server is known to have no process for a link any more. */
export function isGone(link: ServerLink, view: ServerView | undefined): boolean {
  // A pooler may not have chosen one yet.
  if (!link.backend || !view?.isComplete) return false;
  return !view.processes.some((process) => mayServe(process, link));
}

/** A condition on {@link selectProcesses} that only a link's own process meets. */
function servesSql({ backend, tag }: ServerLink): string {
  // Once idle, a pooler's process is free for others, and only shows its last statement.
  if (!backend) return `state is distinct from 'idle' and strpos(labels, '${tag}') > 0`;
  return `pid = ${backend.pid} and "startedAt" <= ${backend.startedBy}
    and "serverStartedAt" = ${backend.serverStartedAt}`;
}

/**
 * SQL that ends what is left of some links on the server. It finds the processes itself, since a
 * pooler can give one to another client between two statements.
 */
export const terminateSql = (links: ServerLink[]): string =>
  asLoginRole(`select pg_terminate_backend(pid) from (${selectProcesses}) process
    where ${links.map(servesSql).join(" or ")}`);
