import { longestFileName } from "../schema/attachment.ts";

/**
 * Control characters, line breaks, and the marks that change the direction of text, by which
 * "photo‹U+202E›gpj.exe" shows as "photoexe.jpg". Joiners stay: emoji and Persian need them.
 */
const unprintable = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}\u200b\ufeff]/gu;
const onlyDotsAndBlanks = /^[.\s\p{Default_Ignorable_Code_Point}]*$/u;
const extension = /(\.tar)?\.[^.\s]{1,16}$/u;

/** Shortens a name to what file systems take, which count bytes. It keeps the extension. */
function shortened(name: string): string {
  if (Buffer.byteLength(name) <= longestFileName) return name;
  const ending = extension.exec(name)?.[0] ?? "";
  const room = new Uint8Array(longestFileName - Buffer.byteLength(ending));
  // This stops before a character that does not fit whole.
  const { read } = new TextEncoder().encodeInto(name, room);
  return name.slice(0, read).trimEnd() + ending;
}

/** Makes the name that a client sent fit to show and to save under: never a path, never blank. */
export function cleanFileName(sent: string): string {
  const lastPart = sent.split(/[/\\]/).findLast((part) => part !== "") ?? "";
  // macOS sends "é" as two characters.
  const name = shortened(lastPart.toWellFormed().replace(unprintable, "").normalize("NFC").trim());
  return onlyDotsAndBlanks.test(name) ? "file" : name;
}
