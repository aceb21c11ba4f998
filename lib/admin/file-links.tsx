// Shows the attachments in a value as links.
import type { Markup } from "../html/markup.ts";
import { type Attachment, hasAttachment, isAttachment } from "../schema/attachment.ts";
import { contentsOf, partAt, type ValuePart } from "../schema/preview.ts";
import type { Ctx } from "../system/system.ts";
import { fileUrl } from "../web/files/file-url.ts";
import { formatNumber } from "./format.tsx";

/** Returns the attachments in a value at any depth, without those that are secret. */
export function filesIn(part: ValuePart): Attachment[] {
  if (part.secret || !part.schemas.some(hasAttachment)) return [];
  if (isAttachment(part.value)) return [part.value];
  const entries = contentsOf(part.value)?.entries ?? [];
  return entries.flatMap(([key, value]) => filesIn(partAt(part, key, value)));
}

function formatSize(bytes: number): string {
  if (bytes >= 1e9) return `${formatNumber(bytes / 1e9)} GB`;
  if (bytes >= 1e6) return `${formatNumber(bytes / 1e6)} MB`;
  if (bytes >= 1e3) return `${formatNumber(bytes / 1e3)} kB`;
  return bytes === 1 ? "1 byte" : `${bytes} bytes`;
}

interface FileLinksProps {
  ctx: Ctx;
  files: Attachment[];
  /** About how many characters of names to show. */
  maxLength: number;
}

export function FileLinks({ ctx, files, maxLength }: FileLinksProps): Markup {
  const links: Markup[] = [];
  let roomLeft = maxLength;
  for (const file of files) {
    if (roomLeft <= 0) break;
    const isLong = file.name.length > maxLength;
    const name = isLong ? `${file.name.slice(0, maxLength).toWellFormed()}…` : file.name;
    links.push(
      <>
        {links.length > 0 && ", "}
        <a href={fileUrl(ctx, file)}>{name}</a> <span class="soft">({formatSize(file.size)})</span>
      </>,
    );
    roomLeft -= name.length;
  }

  const hiddenCount = files.length - links.length;
  return (
    <>
      {links}
      {hiddenCount > 0 && `, … ${hiddenCount} more`}
    </>
  );
}
