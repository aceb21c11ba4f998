import { BothyError } from "../schema/error.ts";

export function encodingOf(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  // Without a byte-order mark: a file starts with an ASCII character, whose other byte in UTF-16 is zero.
  if (bytes[1] === 0) return "utf-16le";
  return bytes[0] === 0 ? "utf-16be" : "utf-8";
}

const invalid = (where: string, problem: string): BothyError =>
  new BothyError("E_CONFIG_SYNTAX", `${where}: ${problem}`);

function decode(bytes: Uint8Array, file: string): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const line = new TextDecoder(encoding).decode(bytes).split("\ufffd")[0]?.split("\n").length;
    throw invalid(
      `${file}:${line}`,
      "this line is not valid UTF-8 or UTF-16. Save the file as UTF-8.",
    );
  }
}

const assignment = /^\s*(?:export\s+)?([A-Za-z_][\w.]*)\s*=(.*)$/s;
const quoted = /^(?:"((?:[^"\\]|\\.)*)"|'([^']*)')\s*(?:#.*)?$/s;
const escapes: Record<string, string> = { n: "\n", '"': '"', "\\": "\\" };

/**
 * Reads `KEY=value` lines. Node's `parseEnv` is not used: it passes over a malformed line in silence and cuts a
 * value at any `#`, which shortens passwords. Errors never quote a value, since it may be a secret.
 */
export function parseEnvFile(bytes: Uint8Array, file: string): Map<string, string> {
  const values = new Map<string, string>();
  for (const [index, line] of decode(bytes, file)
    .split(/\r\n|\r|\n/)
    .entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    const where = `${file}:${index + 1}`;
    const [, key, rest] = assignment.exec(line) ?? [];
    if (key === undefined || rest === undefined)
      throw invalid(where, "expected KEY=value, or a # comment.");
    const text = rest.trim();
    if (/^[“”‘’]/.test(text))
      throw invalid(where, `${key} has curly quotes. Use straight ones, or none.`);
    if (!/^["']/.test(text)) {
      values.set(key, rest.replace(/\s#.*$/s, "").trim());
      continue;
    }
    const [whole, double, single] = quoted.exec(text) ?? [];
    if (whole === undefined)
      throw invalid(where, `the quotes of ${key} must close at the end of its line.`);
    values.set(
      key,
      single ?? (double ?? "").replace(/\\(.)/gs, (all, char: string) => escapes[char] ?? all),
    );
  }
  return values;
}
