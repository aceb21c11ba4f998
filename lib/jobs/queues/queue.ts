import { z } from "zod";
import { decodeJson, encodeJson } from "../../db/documents/json.ts";
import { touchFilesIn } from "../../db/files/records.ts";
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
  /** Aborts at the timeout, when the process has to stop, and when another process takes over. */
  signal: AbortSignal;
}

/** The second argument of {@link queue}. */
export interface QueueOptions<Input extends Schema> {
  /** Checks the input as a job is enqueued, and before it runs. Leave it out for no input. */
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

/** What {@link queue} returns. */
export type Queue<Input> = AnyQueue & Enqueuer<Input, EnqueueOptions, Enqueued>;

const mostInputBytes = 1_048_576;
/** About 95 years. */
const longestDelaySeconds = 3e9;
const mostKeyCharacters = 500;

const noInput = z.void();

const enqueueOptions = z
  .strictObject({
    delaySeconds: z.number().min(0).max(longestDelaySeconds).optional(),
    runAt: z.date().optional(),
    priority: z.int32().default(0),
    key: z
      .string()
      .min(1)
      .max(mostKeyCharacters)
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

const hasTransform = containing((def) => def.type === "pipe" || def.type === "transform");

/** Returns the parsed value. `part` says in the error which part of the job did not pass. */
function parseOrThrow<S extends Schema>(
  queueName: string,
  part: string,
  schema: S,
  value: unknown,
): z.output<S> {
  const result = checkValue(schema, value);
  if (result.ok) return result.value;

  const message =
    `Invalid ${part} for a job of the queue ${JSON.stringify(queueName)}: ` +
    summarize(result.problems);
  throw new BothyError("E_JOB_INVALID", message, {
    details: { problems: publicProblems(result.problems) },
  });
}

/** Turns a job's stored text into the input for `run`, which is checked again. */
export const decodeInput = (queue: AnyQueue, text: string): unknown =>
  parseOrThrow(queue.name, "stored input", queue.options.input ?? noInput, decodeJson(text));

/** Checks a job's input, and returns the text to store. */
function encodeInput({ name, options }: AnyQueue, input: unknown): string {
  const schema = options.input ?? noInput;
  const parsed = parseOrThrow(name, "input", schema, input);
  const subject = `The input for a job of the queue ${JSON.stringify(name)}`;

  let text: string;
  try {
    // The parsed value is the better one to store: it has its defaults, and no unknown keys. But
    // the result of a transform may not pass the schema a second time.
    text = encodeJson(hasTransform(schema) ? input : parsed);
  } catch (cause) {
    const message = `${subject} is not plain data: ${(cause as Error).message}.`;
    throw new BothyError("E_JOB_INVALID", message, { cause });
  }

  if (Buffer.byteLength(text) > mostInputBytes) {
    const message = `${subject} is over 1 MiB. Store the data, and pass its id.`;
    throw new BothyError("E_JOB_TOO_LARGE", message);
  }
  return text;
}

/**
 * A kind of background job, stored in the app's database and run at least once. List it in a
 * feature's `queues`, and add jobs with `op.enqueue`.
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
  const definition: Queue<z.input<Input>> = {
    name,
    options: options as unknown as AnyQueue["options"],
    // `op.enqueue` calls this inside its transaction.
    async [writeJob](writer, input, jobOptions) {
      const parsed = parseOrThrow(name, "options", enqueueOptions, jobOptions ?? {});
      const { delaySeconds = 0, runAt, priority, key } = parsed;
      const dueAt = runAt?.getTime() ?? Date.now() + Math.ceil(delaySeconds * 1000);
      const text = encodeInput(definition, input);
      await touchFilesIn(writer, text);
      return insertJob(writer, { queue: name, input: text, dueAt, priority, key });
    },
  };
  return definition;
}
