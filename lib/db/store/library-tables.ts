/**
 * All of the library's own tables, in groups. They are named `_bothy_…`, and stay out of the log.
 *
 * A group is a list of upgrades. Each is the SQL that leads to the next format, so a group's format
 * version is its number of upgrades. Databases in use have run these: append, and never edit.
 *
 * Two more are made elsewhere. The log's tables differ between the engines, so each dialect has
 * them as `logFormat`. `_bothy_meta` records the formats, so meta.ts makes it first.
 */
export const libraryTables: TableGroups = {
  // store/bus.ts: messages between processes.
  bus: [
    `create table _bothy_messages (
       id bigserial primary key, time bigint not null, channel text not null, payload text not null
     )`,
  ],

  // store/lease.ts: locks between processes.
  leases: [
    `create table _bothy_leases (
       name text primary key, holder text not null, expires_at bigint not null
     )`,
  ],

  // migrations/status.ts: the app's migrations that have been applied.
  migrations: [
    `create table _bothy_migrations (
       name text primary key, checksum text not null, applied_at bigint not null
     )`,
  ],

  // log/positions.ts: how far each durable listener has read the log.
  positions: ["create table _bothy_positions (name text primary key, tx bigint not null)"],

  // log/bases.ts, which explains the columns. The table stays empty until the log is packed.
  bases: [
    `create table _bothy_bases (
       id bigserial primary key, seq bigint not null, last_seq bigint not null,
       tbl text not null, doc text not null, waste bigint not null, image text not null
     );
     create index _bothy_bases_seq on _bothy_bases (seq)`,
  ],

  // files/records.ts, which explains the columns.
  files: [
    `create table _bothy_files (
       id text primary key, type text not null, size bigint not null, sha256 text not null,
       keep_until bigint not null, touches bigint not null, is_doubted bigint not null
     );
     create index _bothy_files_doubted on _bothy_files (id) where is_doubted = 1;
     create table _bothy_removed_files (id text primary key)`,
  ],

  // jobs/queues/job-table.ts, which explains the columns.
  jobs: [
    `create table _bothy_jobs (
       id bigserial primary key,
       queue text not null,
       state text not null,
       state_at bigint not null,
       priority bigint not null,
       job_key text,
       attempts bigint not null default 0,
       failures bigint not null default 0,
       worker text,
       created_at bigint not null,
       error text,
       input text not null
     );
     create index _bothy_jobs_queue on _bothy_jobs (queue, state, state_at, id);
     create index _bothy_jobs_state on _bothy_jobs (state, state_at, id);
     create index _bothy_jobs_ready on _bothy_jobs (queue, state, priority desc, state_at, id)
       where state = 'ready';
     create unique index _bothy_jobs_key on _bothy_jobs (queue, job_key)
       where job_key is not null and state in ('scheduled', 'ready', 'running')`,
  ],

  // jobs/tasks/: each task's last run.
  tasks: [
    `create table _bothy_tasks (
       name text primary key,
       tick bigint not null,
       requested bigint not null default 0,
       started_at bigint,
       finished_at bigint,
       error text
     )`,
  ],

  // web/session/session-table.ts
  sessions: [
    `create table _bothy_sessions (
       id text primary key, user_id text, data text, user_agent text,
       created_at bigint not null, expires_at bigint not null
     );
     create index _bothy_sessions_user on _bothy_sessions (user_id);
     create index _bothy_sessions_expiry on _bothy_sessions (expires_at)`,
  ],

  // auth/attempts.ts: sign-ins that wait for their link or code.
  sign_ins: [
    `create table _bothy_sign_ins (
       id text primary key, email text not null, browser text not null, return_path text,
       code_hash text not null, code_tries bigint not null,
       created_at bigint not null, expires_at bigint not null
     );
     create index _bothy_sign_ins_browser on _bothy_sign_ins (browser);
     create index _bothy_sign_ins_expiry on _bothy_sign_ins (expires_at)`,
  ],

  // auth/allowance.ts
  rate_limits: [
    `create table _bothy_rate_limits (
       id text primary key, hits bigint not null, expires_at bigint not null
     );
     create index _bothy_rate_limits_expiry on _bothy_rate_limits (expires_at)`,
  ],
};

/** The upgrades of each group, by the name under which a database records the group's format. */
export type TableGroups = Readonly<Record<string, readonly string[]>>;
