/** What a {@link BothyError} may carry beside its message. */
export interface BothyErrorOptions {
  cause?: unknown;
  /**
   * The HTTP status to answer with. Below 500 the message is shown to the client; otherwise it is
   * only logged.
   */
  status?: number;
  /** @internal What a client is shown in place of a message that is only for developers. */
  publicMessage?: string;
  /** Facts for a program to act on, such as the problems found in a value. */
  details?: Record<string, unknown>;
}

/**
 * Every error that Bothy raises. `code` is stable and has an entry in the manual; the message may
 * be reworded.
 *
 * @example throw new BothyError("E_NO_CREDITS", "You have no credits left.", { status: 402 });
 */
export class BothyError extends Error {
  override name = "BothyError";
  readonly code: string;
  readonly status: number | undefined;
  readonly details: Record<string, unknown> | undefined;
  /** @internal */
  declare readonly publicMessage?: string;

  constructor(code: string, message: string, options: BothyErrorOptions = {}) {
    const { cause, status, details, publicMessage } = options;
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.status = status;
    this.details = details;
    if (publicMessage !== undefined) this.publicMessage = publicMessage;
  }
}
