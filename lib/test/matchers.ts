// Adds Bothy's matchers to Vitest's `expect` as it is imported, and declares their types.

import { expect } from "vitest";
import type { AnyDoc } from "../db/documents/doc-info.ts";
import type { Doc } from "../db/documents/doc-types.ts";
import { toHaveDoc } from "./matchers-docs.ts";
import { type MailPattern, toHaveSentMail } from "./matchers-mail.ts";
import { toHaveJson, toHaveStatus, toRedirectTo, toShowText } from "./matchers-response.ts";

declare module "vitest" {
  interface Matchers<R, T> {
    /**
     * The table has a document with these fields, or exactly `count` of them. A failure shows the
     * nearest.
     *
     * @example await expect(app).toHaveDoc(user, { email: "a@example.com" });
     */
    toHaveDoc<Table extends AnyDoc>(
      table: Table,
      fields?: { [Field in keyof Doc<Table>]?: unknown },
      options?: { count?: number },
    ): Promise<void>;
    /**
     * A mail was sent to this address, with this text in its subject or body; or exactly `count`
     * were.
     *
     * @example expect(app).toHaveSentMail({ to: "a@example.com", subject: "Welcome" });
     */
    toHaveSentMail(pattern?: MailPattern, options?: { count?: number }): R;
    /** The response, or the promise of one, has this status. A failure shows the body. */
    toHaveStatus(status: number): Promise<void>;
    /** The response redirects to exactly this address, by its status or by `HX-Redirect`. */
    toRedirectTo(target: string | RegExp): Promise<void>;
    /** The body holds this text. Of HTML, only what a person would read counts. */
    toShowText(text: string | RegExp): Promise<void>;
    /** The body is JSON with at least these fields. */
    toHaveJson(expected: unknown): Promise<void>;
  }
}

expect.extend({ toHaveDoc, toHaveSentMail, toHaveStatus, toRedirectTo, toShowText, toHaveJson });
