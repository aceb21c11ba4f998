import type { Attachment } from "../../schema/attachment.ts";
import { BothyError } from "../../schema/error.ts";
import type { Ctx } from "../../system/system.ts";

/**
 * Stores a file, and returns the value for an attachment field. Unless something names that value
 * within 24 hours, the file is swept.
 *
 * @example
 * const report = await storeFile(ctx, new File([text], "report.csv"));
 * await submitTx(ctx, [op.update(project, id, { report })]);
 */
export async function storeFile(ctx: Ctx, file: File): Promise<Attachment> {
  if (!(file instanceof File)) {
    const message = 'storeFile takes a File, as in storeFile(ctx, new File([data], "report.csv")).';
    throw new BothyError("E_FILE_INVALID", message);
  }
  const { receiveFile } = await import("./receive-file.ts");
  const chunks = file.stream().values();
  try {
    return await receiveFile(ctx, { name: file.name, type: file.type, chunks });
  } finally {
    // Closes a file on disk that was not read to its end. One that failed has said so already.
    await chunks.return?.().catch(() => {});
  }
}
