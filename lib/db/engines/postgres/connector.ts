import { randomBytes } from "node:crypto";
import pg from "pg";
import { BothyError } from "../../../schema/error.ts";
import type { EngineLog } from "../engine.ts";
import { millisecondsOf } from "./activity.ts";
import { isReadOnly } from "./errors.ts";
import { findHomeSchema, type HomeSchema } from "./home-schema.ts";
import type { Backend, ServerLink } from "./link.ts";
import { type LogIn, loginFor } from "./login.ts";
import { backendKeyOf, onServerError, socketOf } from "./pg-internals.ts";
import { type Overrides, overridesFor, settingColumns } from "./server-settings.ts";
import { type PostgresUrl, readPostgresUrl } from "./url.ts";

// Makes links that mean the same on any server. A link with a process of its own gets our
// settings once. Behind a pooler they would leak to other clients, and be lost to this one, so each
// transaction sets them for itself.

const firstConnectMs = 30_000;
const connectMs = 10_000;
/** Behind a pooler the server can change at any time, so its settings are read again. */
const trustSettingsMs = 1000;

const selectFacts = `select pg_catalog.pg_backend_pid() as pid,
  ${millisecondsOf("pg_catalog.clock_timestamp()")} as "startedBy",
  ${millisecondsOf("pg_catalog.pg_postmaster_start_time()")} as "serverStartedAt",
  pg_catalog.current_setting('application_name') as name,
  pg_catalog.current_schema() as schema, ${settingColumns}`;

type Facts = Backend & { name: string; schema: string | null; search_path: string };

/** The settings that `set` cannot change, and if $1, those that the login has chosen. */
const selectSettled = `select pg_catalog.lower(name) as name from pg_catalog.pg_settings
  where context not in ('user', 'superuser') or $1 and source = 'client'`;

const local = (assignment: string): string => `set local ${assignment}`;

export class Connector {
  readonly #url: PostgresUrl;
  readonly #log: EngineLog;
  readonly #logIn: LogIn;
  #home: HomeSchema | undefined;
  /** Behind a pooler, what is once found wrong stays listed: its servers may not all be alike. */
  #forReads: string[] = [];
  #forTransactions: string[] = [];
  #settledBehindPooler: string[] = [];
  #readSettingsAt = 0;

  constructor(url: string, log: EngineLog) {
    this.#url = readPostgresUrl(url);
    this.#log = log;
    this.#logIn = loginFor(this.#url, log);
  }

  /** The schema of the app's tables, once a link has been made. */
  get schema(): string {
    return this.#home?.schema ?? "";
  }

  /** The first connection may have to wake the server. */
  get timeoutMs(): number {
    const chosenMs = Number(this.#url.params.connect_timeout) * 1000;
    if (chosenMs > 0) return Math.max(chosenMs, 2000);
    return this.#home ? connectMs : firstConnectMs;
  }

  async connect(signal: AbortSignal): Promise<ServerLink> {
    const link = await this.#open(signal);
    // After a failover the old server may live on as a replica. A new connection can find the new.
    onServerError(link.client, (error) => {
      if (isReadOnly(error)) link.isSpent = true;
    });
    return link;
  }

  async #open(signal: AbortSignal): Promise<ServerLink> {
    const client = await this.#logIn(signal);
    try {
      const facts = await this.#factsOf(client);
      const tag = `bothy:${randomBytes(6).toString("hex")}`;
      const link = { client, tag, unanswered: 0, bytesAnswered: 0, isClosed: false };
      const isDirect = facts.pid === backendKeyOf(client).processID;
      const settled = await this.#settledOn(client, isDirect);
      if (isDirect) {
        const { all } = this.#overridesFor(facts, settled);
        await client.query(all.map((assignment) => `set ${assignment}`).join(";")).catch(explain);
        return { ...link, backend: facts, settings: () => [] };
      }

      this.#settledBehindPooler = settled;
      this.#noteBehindPooler(facts);
      await client.query([...this.#forTransactions, "select"].join(";")).catch(explain);
      const name = pg.escapeLiteral(`${facts.name.slice(0, 40)} ${tag}`.trim());
      const settings = (): string[] => [
        local(`application_name = ${name}`),
        ...this.#forTransactions,
      ];
      return { ...link, backend: undefined, settings };
    } catch (error) {
      socketOf(client).destroy();
      throw error;
    }
  }

  /** The `set local` statements that a lone read needs behind a pooler. Most servers need none. */
  async settingsForRead(client: pg.ClientBase): Promise<string[]> {
    if (performance.now() - this.#readSettingsAt > trustSettingsMs) {
      this.#noteBehindPooler((await client.query<Facts>(selectFacts)).rows[0] as Facts);
    }
    return this.#forReads;
  }

  async #factsOf(client: pg.Client): Promise<Facts> {
    const facts = (await client.query<Facts>(selectFacts)).rows[0] as Facts;
    const paths = { serverPath: facts.search_path, urlPath: this.#url.settings.get("search_path") };
    this.#home ??= await findHomeSchema(client, paths, this.#log);
    return facts;
  }

  /** The server is asked, since what stands before it may have dropped the URL's `options`. */
  async #settledOn(client: pg.Client, isDirect: boolean): Promise<string[]> {
    if (this.#url.settings.size === 0) return [];
    const { rows } = await client.query<{ name: string }>(selectSettled, [isDirect]);
    return rows.map(({ name }) => name);
  }

  #overridesFor(facts: Facts, settled: string[]): Overrides {
    const home = this.#home as HomeSchema;
    return overridesFor(facts as unknown as Record<string, string>, {
      ofUrl: this.#url.settings,
      settled,
      searchPath: home.searchPath,
      isGoodPath: (path) => home.isGoodPath(path) && facts.schema === home.schema,
    });
  }

  #noteBehindPooler(facts: Facts): void {
    const { needed, all } = this.#overridesFor(facts, this.#settledBehindPooler);
    this.#forReads = [...new Set([...this.#forReads, ...needed.map(local)])];
    this.#forTransactions = [...new Set([...this.#forTransactions, ...all.map(local)])];
    this.#readSettingsAt = performance.now();
  }
}

/** Of our settings, only this one needs a privilege. */
function explain(cause: unknown): never {
  if (!String(cause).includes("session_replication_role")) throw cause;
  throw new BothyError(
    "E_DB_UNAVAILABLE",
    "The server has session_replication_role = replica, so no change would be logged and no " +
      "reference checked. Have it set to origin for this role.",
    { cause, status: 503 },
  );
}
