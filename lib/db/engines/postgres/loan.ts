import type pg from "pg";
import { cancelStatement } from "./cancel.ts";
import type { ServerLink } from "./link.ts";
import { socketOf } from "./pg-internals.ts";

export interface BorrowedClient {
  /** Sends something and waits for the answer. If the connection goes silent, that fails. */
  ask<T>(use: (client: pg.ClientBase) => Promise<T>): Promise<T>;
  /** `set local` statements to send right after BEGIN. They take no snapshot. */
  readonly settings: string[];
  /** Asks the server to stop the running statement. Never rejects, and takes 2 seconds at most. */
  cancel(): Promise<void>;
  /** Gives the connection back, or if `broken` closes it at once. Later calls do nothing. */
  release(broken?: boolean): void;
}

/** A server's limits for requests would keep a migration of a large table from ever passing. */
const migrationSettings = [
  "set local statement_timeout = 0",
  "set local idle_in_transaction_session_timeout = 0",
];

/** One use of one of the pool's connections. */
export class Loan implements BorrowedClient {
  readonly link: ServerLink;
  readonly #giveBack: (link: ServerLink, isReusable: boolean) => void;
  #isReleased = false;
  #wasCancelled = false;

  constructor(link: ServerLink, giveBack: (link: ServerLink, isReusable: boolean) => void) {
    this.link = link;
    this.#giveBack = giveBack;
  }

  get settings(): string[] {
    const settings = this.link.settings();
    return this.link.purpose === "migrate" ? [...settings, ...migrationSettings] : settings;
  }

  async ask<T>(use: (client: pg.ClientBase) => Promise<T>): Promise<T> {
    if (this.link.loss) throw this.link.loss;
    if (this.link.unanswered === 0) {
      this.link.bytesAnswered = socketOf(this.link.client).bytesWritten;
    }
    this.link.unanswered++;
    try {
      return await use(this.link.client);
    } finally {
      this.link.unanswered--;
    }
  }

  async cancel(): Promise<void> {
    if (this.#isReleased) return;
    this.#wasCancelled = true;
    await cancelStatement(this.link.client);
  }

  release(broken = false): void {
    if (this.#isReleased) return;
    this.#isReleased = true;
    // A request to cancel can arrive late, and would stop the next borrower's statement.
    this.#giveBack(this.link, !broken && !this.#wasCancelled);
  }
}
