// Reads the `KEY=value` files in config/. Node's `parseEnv` and dotenv do not serve: they pass over
// a malformed line in silence, and cut a value at any "#", which shortens passwords.
// No error here quotes a value, since it may be a secret.

import { BothyError } from "../schema/error.ts";

/** Returns a file's encoding, as `TextDecoder` names it. Some Windows tools write UTF-16. */
export function encodingOf(bytes: Uint8Array): string {
  // A byte-order mark.
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";

  // Without one: the file starts with an ASCII character, whose other byte in UTF-16 is zero.
  if (bytes[1] === 0) return "utf-16le";
  return bytes[0] === 0 ? "utf-16be" : "utf-8";
}

const syntaxError = (fileAndLine: string, problem: string): BothyError =>
  new BothyError("E_CONFIG_SYNTAX", `${fileAndLine}: ${problem}`);

/** What a lenient decoder puts in place of bytes that it cannot read. */
const replacementCharacter = "\ufffd";

function decode(bytes: Uint8Array, file: string): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const [textBefore = ""] = new TextDecoder(encoding).decode(bytes).split(replacementCharacter);
    throw syntaxError(
      `${file}:${textBefore.split("\n").length}`,
      "this line is not valid UTF-8 or UTF-16. Save the file as UTF-8.",
    );
  }
}

const blankOrComment = /^\s*(#|$)/;
/** Matches `KEY=value` or `export KEY = value`. The groups are the key and all after the "=". */
const assignment = /^\s*(?:export\s+)?([A-Za-z_][\w.]*)\s*=(.*)$/s;
/** Matches `"a \" b"` or `'a b'`, and any comment after it. Each kind of quote has its group. */
const quotedValue = /^(?:"((?:[^"\\]|\\.)*)"|'([^']*)')\s*(?:#.*)?$/s;
/** After a value without quotes, a "#" starts a comment only if a space comes before it. */
const trailingComment = /\s#.*$/s;
/** What a backslash makes of the next character, in double quotes. Others keep the backslash. */
const escapes: Record<string, string> = { n: "\n", '"': '"', "\\": "\\" };

function parseValue(key: string, afterEquals: string, fileAndLine: string): string {
  const text = afterEquals.trim();
  if (/^[“”‘’]/.test(text)) {
    throw syntaxError(fileAndLine, `${key} has curly quotes. Use straight ones, or none.`);
  }
  if (!/^["']/.test(text)) return afterEquals.replace(trailingComment, "").trim();

  const match = quotedValue.exec(text);
  if (!match) {
    throw syntaxError(fileAndLine, `the quotes of ${key} must close at the end of its line.`);
  }
  const [, inDoubleQuotes = "", inSingleQuotes] = match;
  if (inSingleQuotes !== undefined) return inSingleQuotes;
  return inDoubleQuotes.replace(/\\(.)/gs, (sequence, char: string) => escapes[char] ?? sequence);
}

/** Returns a file's values by key, or throws `E_CONFIG_SYNTAX`. `file` is its name for messages. */
export function parseEnvFile(bytes: Uint8Array, file: string): Map<string, string> {
  const values = new Map<string, string>();
  const lines = decode(bytes, file).split(/\r\n|\r|\n/);

  for (const [index, line] of lines.entries()) {
    if (blankOrComment.test(line)) continue;

    const fileAndLine = `${file}:${index + 1}`;
    const [, key, afterEquals] = assignment.exec(line) ?? [];
    if (key === undefined || afterEquals === undefined) {
      throw syntaxError(fileAndLine, "expected KEY=value, or a # comment.");
    }
    values.set(key, parseValue(key, afterEquals, fileAndLine));
  }
  return values;
}
