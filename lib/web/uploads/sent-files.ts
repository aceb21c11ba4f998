// The files of one request: those that it uploaded, those that were refused, and those that it
// brought back by their tokens. Only these can pass as attachments in its input.

import { randomBytes } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { type Attachment, fileIdPrefix, isAttachment } from "../../schema/attachment.ts";
import type { CheckResult, FileJudge } from "../../schema/check-value.ts";
import type { BothyError } from "../../schema/error.ts";
import { refuseClaim } from "./check-sent.ts";

export type FileIssue = NonNullable<ReturnType<FileJudge>>;

export interface SentFile {
  file: Attachment;
  /** A file that is "refused" is not in storage. */
  origin: "uploaded" | "token" | "refused";
  /** Why it was refused, where the field's own rules would not say. */
  issue?: FileIssue;
  /** The token that it came by, or that a form was given for it. */
  token?: string;
  /** The kept file whose place it took. The form gets that back if this one is at fault. */
  replaced?: SentFile;
  /** Whether a field of a schema has looked at it. */
  isUsed?: boolean;
  /** Whether a schema has found fault with it. */
  isFaulty?: boolean;
}

export class SentFiles {
  readonly #byId = new Map<string, SentFile>();
  /** Set if the rest of the form was left unread: what to answer if no field takes the blame. */
  cutShortBy: BothyError | undefined;

  get all(): SentFile[] {
    return [...this.#byId.values()];
  }

  add(sent: SentFile): Attachment {
    this.#byId.set(sent.file.id, sent);
    return sent.file;
  }

  /** Returns a value that stands in a file's place, and fails its field with this issue. */
  refuse(name: string, issue: FileIssue): Attachment {
    const id = fileIdPrefix + randomBytes(16).toString("hex");
    const file = { id, name: name || "file", type: "application/octet-stream", size: 0 };
    return this.add({ file, origin: "refused", issue });
  }

  /** A transform may have copied the value, so it is found by its contents. */
  find(value: unknown): SentFile | undefined {
    const sent = isAttachment(value) ? this.#byId.get(value.id) : undefined;
    return isDeepStrictEqual(sent?.file, value) ? sent : undefined;
  }

  readonly judge: FileJudge = (value) => {
    const sent = this.find(value);
    if (!sent) return refuseClaim(value);
    sent.isUsed = true;
    return sent.issue;
  };

  /** Notes the files that a check refused. A form that was cut short never passes. */
  review(result: CheckResult<unknown>): CheckResult<unknown> {
    const ofFiles = (result.ok ? [] : result.problems).filter(({ value }) => {
      const sent = this.find(value);
      if (sent) sent.isFaulty = true;
      return sent !== undefined;
    });
    if (!this.cutShortBy) return result;
    if (ofFiles.length === 0) throw this.cutShortBy;
    // The other fields may only seem to be missing.
    return { ok: false, problems: ofFiles };
  }
}
