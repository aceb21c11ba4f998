// Reads a multipart form part by part. Attachments stream to storage, and all else is held in
// memory. A file that is refused is skipped, so that the fields after it can be shown again.

import { FileRefusal, receiveFile } from "../../db/files/receive-file.ts";
import type { Attachment } from "../../schema/attachment.ts";
import { fileSize } from "../../schema/default-messages.ts";
import { fieldKey } from "../../schema/field-names.ts";
import { boundaryOf } from "../request/body.ts";
import { bodyTooLarge, malformedBody } from "../request/body-errors.ts";
import { header } from "../request/headers.ts";
import type { FormEntries, RequestCtx } from "../request/request-ctx.ts";
import { type FileField, fileFieldOf } from "./file-fields.ts";
import type { HeldBody } from "./held-body.ts";
import { entryOf, type FormPart, partsIn } from "./multipart.ts";
import type { FileIssue, SentFiles } from "./sent-files.ts";
import type { UploadPlan } from "./upload-plan.ts";

/** How much of a form's refused files is read and thrown away, to reach the fields after them. */
export const mostSkippedBytes = 256_000_000;
const mostSkippingMs = 30_000;
/** A client that sends nothing for this long may be waiting for the answer. */
const mostSilenceMs = 3000;

/** Thrown into `receiveFile`, which then removes what it has stored. */
const overTotal = new Error("The form is larger than its route allows");

export const tooManyFiles = (mostFiles: number): FileIssue => ({
  code: "custom",
  message: mostFiles === 1 ? "Choose only one file." : `Choose at most ${mostFiles} files.`,
  params: { rule: "too_many_files" },
});

export class FormStream {
  readonly #ctx: RequestCtx;
  readonly #plan: UploadPlan;
  readonly #body: HeldBody;
  readonly #files: SentFiles;
  readonly #countsByPattern = new Map<string, number>();
  /** Bytes of the parts' contents, by where they went. */
  readonly #bytes = { text: 0, heldFiles: 0, stored: 0, skipped: 0 };
  #skippingMs = 0;

  constructor(ctx: RequestCtx, plan: UploadPlan, body: HeldBody, files: SentFiles) {
    this.#ctx = ctx;
    this.#plan = plan;
    this.#body = body;
    this.#files = files;
  }

  async read(): Promise<FormEntries> {
    const ctx = this.#ctx;
    const { schemas, textBytes, totalBytes } = this.#plan;
    const limits = { mostParts: ctx.config.MAX_FORM_FIELDS, mostFramingBytes: textBytes };

    const entries: FormEntries = [];
    for await (const part of partsIn(this.#body.take(), boundaryOf(ctx), limits)) {
      // A file input with nothing chosen sends a file with no name.
      const field = part.file?.name ? fileFieldOf(schemas, part.name) : undefined;
      if (!field) {
        entries.push(await this.#hold(part));
        continue;
      }

      const file = await this.#store(part, field);
      entries.push([part.name, file]);
      if (this.#files.find(file)?.origin === "refused" && !(await this.#skip(part))) {
        this.#files.cutShortBy = bodyTooLarge(totalBytes);
        break;
      }
    }
    return entries;
  }

  #isOverTotal(): boolean {
    const { text, heldFiles, stored } = this.#bytes;
    return text + heldFiles + stored > this.#plan.totalBytes;
  }

  async #hold(part: FormPart): Promise<FormEntries[number]> {
    const { textBytes, heldBytes, totalBytes } = this.#plan;
    const bytes = this.#bytes;
    const contents: Uint8Array[] = [];
    for await (const chunk of part.chunks) {
      bytes[part.file ? "heldFiles" : "text"] += chunk.length;
      if (bytes.text > textBytes) throw bodyTooLarge(textBytes);
      if (bytes.text + bytes.heldFiles > heldBytes) throw bodyTooLarge(heldBytes);
      if (this.#isOverTotal()) throw bodyTooLarge(totalBytes);
      contents.push(Buffer.from(chunk));
    }
    return entryOf(part.headers, contents);
  }

  async *#counted(part: FormPart, mostBytes: number): AsyncGenerator<Uint8Array> {
    let size = 0;
    for await (const chunk of part.chunks) {
      size += chunk.length;
      this.#bytes.stored += chunk.length;
      // A file that is too large for its own field is told so.
      if (size <= mostBytes && this.#isOverTotal()) throw overTotal;
      yield chunk;
    }
  }

  /** Returns the stored file, or a value that the field refuses. */
  async #store(part: FormPart, field: FileField): Promise<Attachment> {
    const { name, type } = part.file as File;
    if (part.headers["content-transfer-encoding"]?.at(-1)?.trim().toLowerCase() === "base64") {
      throw malformedBody(`Send ${fieldKey(part.name)} as plain bytes, and not in base64.`);
    }
    const count = (this.#countsByPattern.get(field.pattern) ?? 0) + 1;
    this.#countsByPattern.set(field.pattern, count);
    if (count > field.mostFiles) return this.#files.refuse(name, tooManyFiles(field.mostFiles));

    const storedBefore = this.#bytes.stored;
    try {
      const chunks = this.#counted(part, field.rules.maxBytes);
      const file = await receiveFile(this.#ctx, { name, type, chunks }, field.rules);
      return this.#files.add({ file, origin: "uploaded" });
    } catch (error) {
      this.#bytes.stored = storedBefore;
      if (error instanceof FileRefusal)
        return this.#files.add({ file: error.file, origin: "refused" });
      if (error !== overTotal) throw error;
      const message = `Choose smaller files. This form takes at most ${fileSize(this.#plan.totalBytes)} in all.`;
      return this.#files.refuse(name, {
        code: "custom",
        message,
        params: { rule: "form_too_big" },
      });
    }
  }

  /** Reads past the rest of a part. Returns false if that is too much, or takes too long. */
  async #skip(part: FormPart): Promise<boolean> {
    const declaredBytes = Number(header(this.#ctx, "content-length"));
    if (declaredBytes > this.#plan.totalBytes + mostSkippedBytes) return false;

    const startedAt = performance.now();
    const elapsedMs = (): number => this.#skippingMs + performance.now() - startedAt;
    let isSilent = false;
    const silence = setTimeout(() => {
      isSilent = true;
      this.#body.close();
    }, mostSilenceMs);
    try {
      for await (const chunk of part.chunks) {
        silence.refresh();
        this.#bytes.skipped += chunk.length;
        if (this.#bytes.skipped > mostSkippedBytes || elapsedMs() > mostSkippingMs) return false;
      }
      return !isSilent;
    } catch (error) {
      if (isSilent) return false;
      throw error;
    } finally {
      clearTimeout(silence);
      this.#skippingMs = elapsedMs();
    }
  }
}
