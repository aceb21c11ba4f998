import { z } from "zod";
import { decodeJson, encodeJson } from "../../db/documents/json.ts";
import { type Enqueuer, writeJob } from "../../db/writes/op.ts";
import { checkValue } from "../../schema/check-value.ts";
import { BothyError } from "../../schema/error.ts";
import { publicProblems, summarize } from "../../schema/problem.ts";
import { containing, type Schema } from "../../schema/structure.ts";
import type { Ctx } from "../../system/system.ts";
import { insertJob } from "./job-table.ts";

/** The third argument of a queue's `run`. */
export interface Job {
  /** The same in every attempt, and never used again: a good idempotency key. */
  id: number;
  /** 1 the first time. */
  attempt: number;
  /** Aborts at the timeout, when the process has to stop, and when another process has taken the job over. */
  signal: AbortSignal;
}

/** The second argument of {@link queue}. */
export interface QueueOptions<Input extends Schema> {
  /** Checked when a job is enqueued, and again before it runs. Without it, the input is undefined. */
  input?: Input;
  run: (ctx: Ctx, input: z.output<Input>, job: Job) => unknown;
  /** How many of its jobs may run at once, in all processes together. By default, 10. */
  concurrency?: number;
  /** After this, `job.signal` aborts and the attempt has failed. By default, 300. */
  timeoutSeconds?: number;
  /** How often a job is tried again before it is marked as failed. By default, 10. */
  retries?: number;
  /** The wait before the first retry. It doubles each time, up to an hour. By default, 5. */
  backoffSeconds?: number;
}

/** The third argument of `op.enqueue`. */
export interface EnqueueOptions {
  /** Run no sooner than this long from now. */
  delaySeconds?: number;
  /** Run no sooner than this. */
  runAt?: Date;
  /** Among a queue's jobs that are due, higher goes first. By default, 0. */
  priority?: number;
  /** While a job of this queue with this key is waiting or running, no other is added. */
  key?: string;
}

/** What `op.enqueue` leaves in `docs`. */
export interface Enqueued {
  id: number;
  /** Whether nothing was added because of `key`. Then `id` is the job that has the key. */
  duplicate: boolean;
}

/** A queue with any input, as a feature lists it. */
export interface AnyQueue {
  readonly name: string;
  /** @internal */
  readonly options: QueueOptions<z.ZodAny>;
}

/** What {@link queue} gives. */
export type Queue<Input> = AnyQueue & Enqueuer<Input, EnqueueOptions, Enqueued>;

const mostInputBytes = 1_048_576;
const noInput = z.void();

const enqueueOptions = z
  .strictObject({
    delaySeconds: z.number().min(0).max(3e9).optional(),
    runAt: z.date().optional(),
    priority: z.int32().default(0),
    key: z
      .string()
      .min(1)
      .max(500)
      .refine(
        (key) => key.isWellFormed() && !key.includes("\0"),
        "must have no NUL or half of a surrogate pair",
      )
      .optional(),
  })
  .refine(
    ({ delaySeconds, runAt }) => delaySeconds === undefined || !runAt,
    "give delaySeconds or runAt, not both",
  );

const transforms = containing((def) => def.type === "pipe" || def.type === "transform");

function checked<S extends Schema>(
  queue: string,
  what: string,
  schema: S,
  value: unknown,
): z.output<S> {
  const result = checkValue(schema, value);
  if (result.ok) return result.value;
  const message = `Invalid ${what} for a job of the queue ${JSON.stringify(queue)}: ${summarize(result.problems)}`;
  throw new BothyError("E_JOB_INVALID", message, {
    details: { problems: publicProblems(result.problems) },
  });
}

/** What `run` gets for the stored text. */
export const readInput = (queue: AnyQueue, text: string): unknown =>
  checked(queue.name, "stored input", queue.options.input ?? noInput, decodeJson(text));

function storedInput({ name, options }: AnyQueue, input: unknown): string {
  const schema = options.input ?? noInput;
  const parsed = checked(name, "input", schema, input);
  const subject = `The input for a job of the queue ${JSON.stringify(name)}`;
  let text: string;
  try {
    // Parsing drops unknown keys and fills in defaults. But what a transform gives may not pass the schema again.
    text = encodeJson(transforms(schema) ? input : parsed);
  } catch (cause) {
    throw new BothyError(
      "E_JOB_INVALID",
      `${subject} is not plain data: ${(cause as Error).message}.`,
      { cause },
    );
  }
  if (Buffer.byteLength(text) <= mostInputBytes) return text;
  throw new BothyError(
    "E_JOB_TOO_LARGE",
    `${subject} is over 1 MiB. Store the data, and pass its id.`,
  );
}

/**
 * A kind of background job, stored in the app's database and run at least once. List it in a feature's `queues`,
 * and add jobs with `op.enqueue`.
 *
 * @example
 * const welcomeMail = queue("welcome-mail", {
 *   input: z.object({ email: z.email() }),
 *   run: (ctx, { email }) => sendMail(ctx, { to: email, subject: "Welcome", text: "Hello!" }),
 * });
 */
export function queue<Input extends Schema = z.ZodVoid>(
  name: string,
  options: QueueOptions<Input>,
): Queue<z.input<Input>> {
  const self: Queue<z.input<Input>> = {
    name,
    options: options as unknown as AnyQueue["options"],
    async [writeJob](w, input, given) {
      const {
        delaySeconds = 0,
        runAt,
        priority,
        key,
      } = checked(name, "options", enqueueOptions, given ?? {});
      const at = runAt?.getTime() ?? Date.now() + Math.ceil(delaySeconds * 1000);
      return insertJob(w, { queue: name, input: storedInput(self, input), at, priority, key });
    },
  };
  return self;
}
