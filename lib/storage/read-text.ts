// Tells text from other bytes.

import { encodingOf } from "../system/env-file.ts";

export interface Text {
  /** In a legacy encoding, only its ASCII characters are right. */
  content: string;
  /** Whether it is well-formed UTF-8 or UTF-16, which other bytes seldom are by chance. */
  isUnicode: boolean;
}

/** The control characters that no text has. Ctrl-Z may end a file from DOS. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what it looks for
const binaryCharacter = /[\x00-\x06\x0e-\x19]|\x1a(?!$)/;

function decoded(head: Uint8Array, encoding: string): string | undefined {
  try {
    // As a stream, because the head may end in the middle of a character.
    return new TextDecoder(encoding, { fatal: true }).decode(head, { stream: true });
  } catch {
    return undefined;
  }
}

const isMostlyAscii = (text: string): boolean =>
  text.replace(/[^\t-~]/g, "").length > text.length / 2;

/** Returns the start of a file as text, or undefined if the file is binary. */
export function readText(head: Uint8Array): Text | undefined {
  const encoding = encodingOf(head);
  const unicode = decoded(head, encoding);
  if (encoding !== "utf-8") {
    const hasByteOrderMark = head[0] !== 0 && head[1] !== 0;
    if (unicode === undefined || !(hasByteOrderMark || isMostlyAscii(unicode))) return undefined;
  }
  const content = unicode ?? Buffer.from(head).toString("latin1");
  return binaryCharacter.test(content) ? undefined : { content, isUnicode: unicode !== undefined };
}
