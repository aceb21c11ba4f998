import { randomBytes } from "node:crypto";
import { crc32, gzipSync } from "node:zlib";
import sharp from "sharp";
import { expect, test } from "vitest";
import { detectType, headBytes } from "./detect-type.ts";

const unknown = "application/octet-stream";
const typeOf = (bytes, type, name = "file") =>
  detectType(Buffer.from(bytes).subarray(0, headBytes), { name, type });

const hex = (digits, padding = 600) =>
  Buffer.concat([Buffer.from(digits, "hex"), Buffer.alloc(padding)]);
const picture = () => sharp({ create: { width: 4, height: 4, channels: 3, background: "red" } });
const binary = hex("07fe8100ff0102");
const officeBinary = hex("d0cf11e0a1b11ae1");
const svg = '<svg xmlns="http://www.w3.org/2000/svg"/>';

/** The entries of a ZIP file, uncompressed. */
function zip(entries) {
  const parts = Object.entries(entries).flatMap(([name, content]) => {
    const [header, data] = [hex("504b03041400", 24), Buffer.from(content)];
    header.writeUInt32LE(crc32(data), 14);
    header.writeUInt32LE(data.length, 18);
    header.writeUInt32LE(data.length, 22);
    header.writeUInt16LE(name.length, 26);
    return [header, Buffer.from(name), data];
  });
  return Buffer.concat([...parts, hex("504b0102", 60)]);
}

test.each(["jpeg", "png", "webp", "gif", "avif", "tiff"])(
  "a %s is known as one",
  async (format) => {
    const bytes = await picture().toFormat(format).toBuffer();
    for (const claim of ["", "image/png", "text/html", "application/pdf"]) {
      expect(await typeOf(bytes, claim, "a.txt")).toBe(`image/${format}`);
    }
  },
);

test("an image is known though its notes or its pixels fill the head", async () => {
  const png = await picture().png().toBuffer();
  const note = Buffer.concat([hex("00020000", 0), Buffer.from("iTXt"), Buffer.alloc(0x20004)]);
  const withNote = Buffer.concat([png.subarray(0, 33), note, png.subarray(33)]);
  expect(await typeOf(withNote, "image/png")).toBe("image/png");
  const tiff = await picture().resize(300).tiff({ compression: "none" }).toBuffer();
  expect(await typeOf(tiff, "image/tiff")).toBe("image/tiff");
});

test.each([
  // A claim that the bytes do not bear out.
  ["<script>alert(1)</script>", "image/png", "a.png", unknown],
  ["GIF89a<script>alert(1)</script>", "image/gif", "a.gif", unknown],
  ["hello", "application/pdf", "a.pdf", unknown],
  ["hello", "image/svg+xml", "a.svg", unknown],
  ["hello", "application/msword", "a.doc", unknown],
  ["hello", "application/x-zip-compressed", "a.zip", unknown],
  [binary, "image/made-up", "a", unknown],
  [binary, "text/csv", "a.csv", unknown],
  [binary, "application/json", "a.json", unknown],
  [binary, "image/svg+xml", "a.svg", unknown],
  [binary, "", "a.txt", unknown],
  // The real type wins.
  [svg, "image/png", "a.png", "image/svg+xml"],
  ["%PDF-1.4\n", "text/plain", "a.txt", "application/pdf"],
  [Buffer.from("%PDF-1.4\n%\xe2\xe3", "latin1"), "", "a", "application/pdf"],
  ["\r\n%PDF-1.4\n", "application/pdf", "a.pdf", "application/pdf"],
  [Buffer.concat([hex("49443303"), hex("fffb9064")]), "audio/mp3", "a.mp3", "audio/mpeg"],
  ["{\\rtf1 a}", "application/msword", "a.rtf", "application/rtf"],
  [gzipSync("a"), "application/x-gzip", "a.gz", "application/gzip"],
  [zip({ "a.txt": "a" }), "application/x-zip-compressed", "a.zip", "application/zip"],
  // Text.
  [`<?xml version="1.0"?>\n<!-- a -->\n${svg}`, "image/svg+xml", "a.svg", "image/svg+xml"],
  ['<?xml version="1.0"?><a/>', "text/xml", "a.xml", "application/xml"],
  ["<a/>", "application/xml", "a.xml", "application/xml"],
  ["{}", "Application/JSON; charset=utf-8", "a", "application/json"],
  ["a,b", "application/vnd.ms-excel", "A.CSV", "text/csv"],
  ["# A", unknown, "a.md", "text/markdown"],
  ["solid work", "text/plain", "a.txt", "text/plain"],
  ["hello", "", "README", "text/plain"],
  ["hello", unknown, "a.srt", "text/plain"],
  ["a,b", "text/plain", "a.csv", "text/csv"],
  ["<p>", "text/plain", "a.html", "text/plain"],
  ["# A", "text/x-markdown", "a.md", "text/markdown"],
  [`a${"é".repeat(headBytes)}`, "text/plain", "a", "text/plain"],
  // Containers, and formats with no signature.
  [officeBinary, "application/vnd.ms-excel", "a.xls", "application/vnd.ms-excel"],
  [officeBinary, "", "a.doc", "application/msword"],
  [officeBinary, "image/png", "a.png", "application/x-cfb"],
  [binary, "application/x-my-format", "a", "application/x-my-format"],
  // Empty files.
  ["", "text/plain", "a.txt", "text/plain"],
  ["", "image/png", "a.png", unknown],
  ["", "", "a", unknown],
  // Claims that are no media type.
  [binary, "application/a\r\nSet-Cookie: a=b", "a", unknown],
  [binary, "application/a, text/html", "a", unknown],
  [binary, `application/${"a".repeat(200)}`, "a", unknown],
  [binary, "multipart/x-mixed-replace", "a", unknown],
])("file %# gets the type that its bytes bear out", async (bytes, claim, name, type) => {
  expect(await typeOf(bytes, claim, name)).toBe(type);
});

test("a CSV is one in any encoding, even if it starts like another format", async () => {
  const encodings = [
    (text) => Buffer.from(text),
    (text) => Buffer.from(`\ufeff${text}`),
    (text) => Buffer.from(`${text}\x1a`, "latin1"),
    (text) => Buffer.from(text, "utf16le"),
    (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
    (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
  ];
  for (const start of ["name", "BMI", "MZ", "ID3", "GIFT", "MAC address", "SQLite", "%!"]) {
    for (const encode of encodings) {
      expect(await typeOf(encode(`${start};city\r\nZoë;Köln\r\n`), "", "a.csv")).toBe("text/csv");
    }
  }
});

test("an Office file is known wherever its telling entry is, and a plain ZIP is none", async () => {
  const large = randomBytes(headBytes);
  const office = "application/vnd.openxmlformats-officedocument.";
  for (const [kind, folder] of [
    ["wordprocessingml.document", "word"],
    ["spreadsheetml.sheet", "xl"],
    ["presentationml.presentation", "ppt"],
  ]) {
    const type = office + kind;
    const types = { "[Content_Types].xml": `<Override ContentType="${type}.main+xml"/>` };
    const content = { [`${folder}/a.xml`]: large };
    expect(await typeOf(zip({ ...types, ...content }), "")).toBe(type);
    expect(await typeOf(zip({ ...content, ...types }), type)).toBe(type);
    expect(await typeOf(zip({ ...content, ...types }), "")).toBe(type);
    expect(await typeOf(zip({ "docProps/a.jpeg": large, ...content, ...types }), type)).toBe(type);
    expect(await typeOf(zip({ "a.bin": large }), type)).toBe("application/zip");
  }
  const odt = "application/vnd.oasis.opendocument.text";
  expect(await typeOf(zip({ mimetype: odt, "content.xml": large }), "")).toBe(odt);
});
