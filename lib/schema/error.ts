import { type DetailsByCode, emptyDetailsOf, type OtherCode } from "./error-details.ts";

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

type AnyDetails = Record<string, unknown> | undefined;

/** What `instanceof BothyError` finds: a union, in which a test of `code` narrows `details`. */
export type CaughtError =
  | {
      [Code in keyof DetailsByCode]: BothyError<
        Code,
        DetailsByCode[Code] & NonNullable<AnyDetails>
      >;
    }[keyof DetailsByCode]
  | BothyError<OtherCode>
  // This keeps `code` a plain string, and adds nothing to `details`.
  | BothyError<string, never>;

/**
 * Every error that Bothy raises. `code` is stable and has an entry in the manual; the message may
 * be reworded.
 *
 * @example throw new BothyError("E_NO_CREDITS", "You have no credits left.", { status: 402 });
 */
export class BothyError<
  Code extends string = string,
  Details extends AnyDetails = AnyDetails,
> extends Error {
  /** For the compiler only. A subclass with members of its own narrows to itself, as usual. */
  declare static [Symbol.hasInstance]: <Class extends { prototype: unknown }>(
    this: Class,
    value: unknown,
  ) => value is BothyError extends Class["prototype"] ? CaughtError : Class["prototype"];

  override name = "BothyError";
  readonly code: Code;
  readonly status: number | undefined;
  // This is `Details`. Behind a condition, the compiler compares it in both directions, which lets
  // a plain BothyError be assigned to a CaughtError.
  readonly details: Details extends infer Same ? Same : never;
  /** @internal */
  declare readonly publicMessage?: string;

  constructor(code: string, message: string, options: BothyErrorOptions = {}) {
    const { cause, status, details, publicMessage } = options;
    super(message, cause === undefined ? undefined : { cause });
    this.code = code as Code;
    this.status = status;
    const empty = emptyDetailsOf(code);
    this.details = (empty ? { ...empty, ...details } : details) as typeof this.details;
    if (publicMessage !== undefined) this.publicMessage = publicMessage;
  }
}
