import { BothyError } from "../schema/error.ts";
import type { PublicProblem } from "../schema/problem.ts";

export interface RpcErrorOptions {
  status?: number;
  problems?: PublicProblem[];
  requestId?: string;
  cause?: unknown;
}

/**
 * Why a call failed. `code` is the server's, such as `E_INPUT_INVALID`, `E_INTERNAL` or one of the
 * app's own, or else `E_RPC_TIMEOUT`, `E_RPC_ABORTED`, `E_RPC_NETWORK` or `E_RPC_RESPONSE`.
 * `status` is absent where nothing answered.
 *
 * @example if (error instanceof RpcError && error.status === 401) location.assign("/");
 */
export class RpcError extends BothyError {
  override name = "RpcError";
  /** The path, rule and message of each bad part of the input. */
  readonly problems: PublicProblem[];
  /** Finds the failure in the server's log. */
  readonly requestId: string | undefined;

  constructor(
    code: string,
    message: string,
    { problems = [], requestId, ...options }: RpcErrorOptions = {},
  ) {
    super(code, message, options);
    this.problems = problems;
    this.requestId = requestId;
  }
}
