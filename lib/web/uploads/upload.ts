// One request to a route that takes attachments, from before its middleware until its answer.

import { discardFiles } from "../../db/files/remove-files.ts";
import { dbFor } from "../../db/queries/driver.ts";
import { BothyError } from "../../schema/error.ts";
import type { Schema } from "../../schema/structure.ts";
import { allowSlowArrival } from "../request/arrival-limit.ts";
import { boundaryOf, mediaTypeOf, parseForm } from "../request/body.ts";
import { drainBriefly, limitBody, lingerAfter } from "../request/body-limit.ts";
import type { FormEntries, RequestCtx } from "../request/request-ctx.ts";
import type { FormState } from "../routing/route-types.ts";
import { HeldBody } from "./held-body.ts";
import { withKeptFiles } from "./kept-files.ts";
import { entryOf, partsIn } from "./multipart.ts";
import { offerKeptFiles } from "./offered-files.ts";
import { type SentFile, SentFiles } from "./sent-files.ts";
import { FormStream, mostSkippedBytes } from "./stream-form.ts";
import { beginUpload } from "./under-way.ts";
import { planUploads, type UploadPlan } from "./upload-plan.ts";

declare module "../request/request-ctx.ts" {
  interface Exchange {
    /** Present on a route that takes attachments. */
    upload: Upload | undefined;
  }
}

class Upload {
  readonly files: SentFiles = new SentFiles();
  /** Whether all middleware has let the request in. Until then, nothing is stored. */
  isAdmitted = false;
  readonly #ctx: RequestCtx;
  readonly #plan: UploadPlan;
  /** A form with no new file need not be multipart, and then has none. */
  readonly #body: HeldBody | undefined;
  #entries: Promise<FormEntries> | undefined;
  #end: (() => void) | undefined;
  #isFinished = false;
  #hasAppWritten = false;

  constructor(ctx: RequestCtx, plan: UploadPlan) {
    this.#ctx = ctx;
    this.#plan = plan;
    const hasBody = !["GET", "HEAD", "TRACE"].includes(ctx.hono.req.method);
    const isMultipart = hasBody && mediaTypeOf(ctx) === "multipart/form-data";
    this.#body = isMultipart ? new HeldBody(ctx, plan.earlyBytes) : undefined;
    if (this.#body && ctx.store) this.#watchWrites();
  }

  /** A statement of `ctx.db` can name a file with no sign of that in the file's record. */
  #watchWrites(): void {
    const ctx = this.#ctx;
    const onWritten = (): void => {
      this.#hasAppWritten = this.files.all.some(({ isUsed }) => isUsed);
    };
    ctx.store = { ...ctx.store, onWritten };
    ctx.db = dbFor(ctx.store);
  }

  get isStreamed(): boolean {
    return this.#body !== undefined;
  }

  /** Returns a field's value if it comes early enough to be held in memory. Stores nothing. */
  async peekAt(name: string): Promise<string | File | undefined> {
    if (!this.#body) return undefined;
    const mostParts = this.#ctx.config.MAX_FORM_FIELDS;
    const limits = { mostParts, mostFramingBytes: this.#plan.textBytes };
    try {
      for await (const part of partsIn(this.#body.peek(), boundaryOf(this.#ctx), limits)) {
        if (part.name !== name) continue;
        const [, value] = await entryOf(part.headers, await Array.fromAsync(part.chunks));
        return value;
      }
    } catch (error) {
      if (!(error instanceof BothyError && error.status === 413)) throw error;
    }
    return undefined;
  }

  #stream(body: HeldBody): Promise<FormEntries> {
    const ctx = this.#ctx;
    if (ctx.hono.env?.incoming) allowSlowArrival(ctx.hono.env.incoming);
    if (!this.#isFinished) this.#end = beginUpload(ctx);
    return new FormStream(ctx, this.#plan, body, this.files).read();
  }

  /** Stores the form's attachments, once, and returns its entries. */
  readForm(): Promise<FormEntries> {
    const ctx = this.#ctx;
    this.#entries ??= (this.#body ? this.#stream(this.#body) : parseForm(ctx)).then((entries) =>
      withKeptFiles(ctx, this.#plan.schemas, this.files, entries),
    );
    return this.#entries;
  }

  /** Gives a form that is to be shown again the tokens of its files. */
  offerFiles(entries: FormEntries, form: FormState): void {
    offerKeptFiles(this.#ctx, this.#plan.schemas, this.files, entries, form);
  }

  /** Returns the uploads that nobody can come to name, after this answer. */
  async #lostFiles(response: Response): Promise<SentFile[]> {
    const uploaded = this.files.all.filter(({ origin }) => origin === "uploaded");
    if (response.status < 400 || this.#hasAppWritten) {
      return uploaded.filter(({ isUsed, token }) => !isUsed && !token);
    }

    const canSearch =
      uploaded.some(({ token }) => token) && !response.headers.has("content-encoding");
    const page = canSearch ? await response.clone().text() : undefined;
    return uploaded.filter(({ token }) => !token || page?.includes(token) === false);
  }

  async #discardLostFiles(response: Response): Promise<void> {
    // Middleware may answer while the form is still being read, as `timeout()` does.
    this.#body?.close();
    await this.#entries?.catch(() => {});
    try {
      const ids = (await this.#lostFiles(response)).map(({ file }) => file.id);
      if (ids.length > 0) await discardFiles(this.#ctx, ids);
    } catch (err) {
      this.#ctx.log.warn({ err }, "Could not remove the files of a refused form; a sweep will");
    }
  }

  /** Removes what the request has left behind, and returns the response to send. */
  async finish(response: Response): Promise<Response> {
    this.#isFinished = true;
    await this.#discardLostFiles(response);
    this.#end?.();

    // A browser reads no answer until it has sent all, and drops a redirect if it is cut off.
    const body = this.#body;
    if (body?.mayStillArrive) {
      const drain = (): Promise<void> => body.drain(this.#plan.totalBytes + mostSkippedBytes);
      const canStayOpen = ![204, 205, 304].includes(response.status);
      return canStayOpen ? lingerAfter(response, drain) : drain().then(() => response);
    }
    const incoming = this.#ctx.hono.env?.incoming;
    if (body || !incoming || response.status !== 413) return response;
    return lingerAfter(response, () => drainBriefly(incoming));
  }
}

/** Returns the first step of each request to a route whose forms have these schemas. */
export function newUploadOpener(
  schemas: readonly Schema[],
  usualBytes: number,
  ownBytes: number | undefined,
): (ctx: RequestCtx) => Promise<void> {
  const plan = planUploads(schemas, usualBytes, ownBytes);
  return async (ctx) => {
    const upload = new Upload(ctx, plan);
    ctx.exchange.upload = upload;
    if (!upload.isStreamed) await limitBody(ctx, plan.textBytes);
  };
}
