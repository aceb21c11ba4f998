// Says in words why a request to a bucket failed.

import { BothyError } from "../../schema/error.ts";
import { textOf } from "./xml.ts";

/** A request that the store refused, or that got no whole answer. */
export class S3Failure extends BothyError {
  /** The store's own name for the fault, such as "NoSuchKey". */
  storeCode: string | undefined;
  /** Whether the same request may succeed a moment later. */
  isPassing = false;
}

function failure(bucket: string, problem: string, cause?: unknown): S3Failure {
  const message = `The bucket ${bucket} ${problem}`;
  return new S3Failure("E_STORAGE_UNAVAILABLE", message, { cause, status: 503 });
}

const adviceByCode: Record<string, string> = {
  AccessDenied: "Let the key read, write, list and delete in this bucket.",
  ExpiredToken: "Renew AWS_SESSION_TOKEN, or use a key that does not expire.",
  InvalidAccessKeyId: "The store does not know the access key. Check the key and the endpoint.",
  NoSuchBucket: "The bucket does not exist. Create it, or correct its name.",
  RequestTimeTooSkewed: "This machine's clock is wrong. Set it right.",
  SignatureDoesNotMatch: "The secret is wrong for this access key. Check the secret.",
};
const fullCodes = ["QuotaExceeded", "XMinioStorageFull", "XMinioAdminBucketQuotaExceeded"];
const passingCodes = ["InternalError", "OperationAborted", "RequestTimeout", "SlowDown"];
const passingStatuses = [408, 429, 500, 502, 503, 504];
const longestQuote = 200;

/** Explains an answer that holds an error. It quotes only the code and the message. */
export function refusal(
  bucket: string,
  answer: { status: number; body: string; region?: string },
): S3Failure {
  const { status, body, region = textOf(body, "Region") } = answer;
  const code = textOf(body, "Code");
  const said = [status, code, textOf(body, "Message")].filter(Boolean).join(" ");
  const quote = said.replace(/\s+/g, " ").slice(0, longestQuote);
  if (status === 507 || fullCodes.includes(code ?? "")) {
    const message = `The bucket ${bucket} is full (${quote}). Raise its quota, or free some space.`;
    return new S3Failure("E_STORAGE_FULL", message, { status: 507 });
  }

  const isPassing = passingStatuses.includes(status) || passingCodes.includes(code ?? "");
  let advice = adviceByCode[code ?? ""];
  if (isPassing) advice ??= "The store is in trouble. Try again later.";
  if (region) advice ??= `It is in ${region}: add region=${region} to its URL.`;
  advice ??= "Check its URL.";
  const error = failure(bucket, `refused a request (${quote}). ${advice}`);
  return Object.assign(error, { storeCode: code, isPassing });
}

/** Explains a connection that could not be made, or that broke. */
export function unreachable(bucket: string, cause: NodeJS.ErrnoException): S3Failure {
  const reason = (cause.message || cause.code || "").split("\n")[0];
  const problem = `cannot be reached (${reason}). Check its URL, and that the store is up.`;
  return Object.assign(failure(bucket, problem, cause), { isPassing: true });
}

/** Explains a success that lacks what S3 would have sent, as when the host is a website. */
export const oddAnswer = (bucket: string, lacking: string): S3Failure =>
  failure(bucket, `answered without ${lacking}. Check that its URL is that of the store's S3 API.`);

export const hasStoreCode = (error: unknown, ...codes: string[]): boolean =>
  error instanceof S3Failure && codes.includes(error.storeCode ?? "");
