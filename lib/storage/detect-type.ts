// Works out a file's media type from its first bytes. What the client claims counts only where the
// bytes cannot tell: which kind of text it is, or what a container holds.

import { fileTypeFromBuffer, supportedMimeTypes } from "file-type";
import { refinedTextTypes } from "../schema/attachment.ts";
import { usualTypeName } from "../schema/media-type-names.ts";
import { readText, type Text } from "./read-text.ts";

/** How much of a file `detectType` needs. */
export const headBytes = 65_536;

const unknownType = "application/octet-stream";
const svgType = "image/svg+xml";

/** A type ends up in a header, so a claim of any other form is dropped. */
const wellFormedType =
  /^(application|audio|font|image|message|model|text|video)\/\w[\w.+-]{0,126}$/;

/** For a client that claims nothing. The other formats have signatures. */
const typeByExtension = new Map([
  ["css", "text/css"],
  ["csv", "text/csv"],
  ["doc", "application/msword"],
  ["htm", "text/html"],
  ["html", "text/html"],
  ["js", "text/javascript"],
  ["json", "application/json"],
  ["jsonl", "application/x-ndjson"],
  ["log", "text/plain"],
  ["markdown", "text/markdown"],
  ["md", "text/markdown"],
  ["ndjson", "application/x-ndjson"],
  ["ppt", "application/vnd.ms-powerpoint"],
  ["svg", svgType],
  ["tsv", "text/tab-separated-values"],
  ["txt", "text/plain"],
  ["xls", "application/vnd.ms-excel"],
  ["xml", "application/xml"],
  ["yaml", "application/yaml"],
  ["yml", "application/yaml"],
]);

/** What browsers call a CSV file. On Windows it is Excel's type, if Excel is installed. */
const csvClaim = /^(application\/(vnd\.ms-excel|(x-)?csv)|text\/(x-csv|comma-separated-values))$/;

const textType =
  /^(text|message)\/|^application\/(.+\+)?(x-)?(json|ndjson|xml|yaml|toml|sql|javascript|sh)$/;

/** The formats that have a signature and may be all text. */
const signedTextType =
  /^text\/|^application\/(pdf|rtf|postscript|eps|xml|pgp-encrypted|x-ms-regedit)$|^model\/stl$/;

/** Containers, each with the claims that it bears out. */
const contentsOf: Record<string, string[]> = {
  "application/x-cfb": [
    "application/msword",
    "application/vnd.ms-excel",
    "application/vnd.ms-outlook",
    "application/vnd.ms-powerpoint",
  ],
  "audio/x-m4a": ["audio/mp4"],
  "video/mp4": ["audio/mp4", "audio/x-m4a"],
  "video/webm": ["audio/webm"],
};

/** What file-type misses: a TIFF whose directory is past the head, and files with padding. */
const missedSignatures: [RegExp, string][] = [
  [/^(II\*\0|MM\0\*)/, "image/tiff"],
  [/^\s+%PDF-/, "application/pdf"],
  [/^ID3.\0/, "audio/mpeg"],
];

const officeType = /^application\/vnd\.openxmlformats-officedocument\./;
const officeEntry = /\[Content_Types\]\.xml|_rels\/\.rels|docProps\//;

/** What may come before an SVG's root is a declaration, a doctype and comments. */
const svgStart = /^\s*(<[?!][^<>]*>\s*)*<svg[\s>]/;

const withoutParameters = (type: string): string => type.replace(/;.*/s, "").trim().toLowerCase();

/** Returns the type that the client claims or the name suggests, or "" if there is neither. */
function claimOf({ name, type }: { name: string; type: string }): string {
  const extension = /\.(\w+)$/.exec(name)?.[1]?.toLowerCase() ?? "";
  const sent = withoutParameters(type);
  if (extension === "csv" && csvClaim.test(sent)) return "text/csv";
  const suggested = typeByExtension.get(extension) ?? "";
  if (sent === "text/plain" && refinedTextTypes.includes(suggested)) return suggested;
  // Browsers and curl send the unknown type for any extension that they do not know.
  return wellFormedType.test(sent) && sent !== unknownType ? usualTypeName(sent) : suggested;
}

async function typeBySignature(head: Uint8Array): Promise<string | undefined> {
  // A damaged file can make the parser throw.
  const found = await fileTypeFromBuffer(head).catch(() => undefined);
  if (found) return usualTypeName(withoutParameters(found.mime));
  const start = Buffer.from(head.subarray(0, 64)).toString("latin1");
  return missedSignatures.find(([signature]) => signature.test(start))?.[1];
}

/** Whether a claim says more exactly what is in a container that the signature has shown. */
function isInContainer(claim: string, container: string, head: Uint8Array): boolean {
  if (container !== "application/zip") return contentsOf[container]?.includes(claim) ?? false;
  // The entry that tells which kind of Office file it is may come after the head.
  const isCutShort = head.length >= headBytes;
  return isCutShort && officeType.test(claim) && officeEntry.test(Buffer.from(head).toString());
}

/** Whether a file of this type would have been recognised. A made-up image must not pass either. */
const needsSignature = (type: string): boolean =>
  /^(image|audio|video|font)\/|\b(g?zip|rar|pdf)\b/.test(type) ||
  supportedMimeTypes.has(type) ||
  Object.values(contentsOf).some((types) => types.includes(type));

const uncheckedClaim = (claim: string): string =>
  claim === "" || needsSignature(claim) ? unknownType : claim;

function typeOfText({ content }: Text, claim: string, signature: string | undefined): string {
  if (signature === "application/pdf" || signature === "application/rtf") return signature;
  if (claim === svgType && /<(\w+:)?svg[\s>]/.test(content)) return svgType;
  if (textType.test(claim)) return claim;
  if (svgStart.test(content)) return svgType;
  if (signature && signedTextType.test(signature)) return signature;
  return claim === "" && content !== "" ? "text/plain" : uncheckedClaim(claim);
}

/**
 * Returns the media type that a file's bytes bear out, or `application/octet-stream`. It is in
 * lower case, has no parameters, and is safe in a header. `head` is the file's first `headBytes`.
 */
export async function detectType(
  head: Uint8Array,
  claimed: { name: string; type: string },
): Promise<string> {
  const claim = claimOf(claimed);
  const signature = await typeBySignature(head);
  const text = readText(head);
  // Text comes first, since signatures are short: a CSV that starts with "BMI" is no bitmap.
  if (text && (text.isUnicode || !signature || textType.test(claim))) {
    return typeOfText(text, claim, signature);
  }
  if (signature) return isInContainer(claim, signature, head) ? claim : signature;
  return textType.test(claim) ? unknownType : uncheckedClaim(claim);
}
