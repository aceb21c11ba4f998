import * as fc from "fast-check";
import { expect, test } from "vitest";
import { entryOf, partsIn } from "./multipart.ts";

const boundary = "--b0und";
const limits = { mostParts: 10, mostFramingBytes: 5000 };

const textOf = (...pieces) => fc.string({ unit: fc.constantFrom(...pieces), maxLength: 6 });
const contents = textOf("\r", "\n", "\r\n", "-", "\r\n--", "\r\n----b0un", "é", "a", "\r\n\r\n");
const name = textOf("a", "é", "%22", "\\", "/", ";", " ", "[0]", "😀");
const part = fc.tuple(name, fc.option(name), contents).map(([field, file, text]) => {
  const ofFile = file === null ? "" : `; filename="${file}"\r\nContent-Type: text/x; a=b`;
  return `--${boundary}\r\nContent-Disposition: form-data; name="${field}"${ofFile}\r\n\r\n${text}\r\n`;
});

/** Each chunk is wiped once the next is asked for, as the chunks of a request are freed. */
async function* inChunks(body, sizes) {
  for (let start = 0, turn = 0; start < body.length; turn++) {
    const chunk = Buffer.from(body.subarray(start, start + sizes[turn % sizes.length]));
    start += chunk.length;
    yield chunk;
    chunk.fill(0);
  }
}

const plain = async ([name, value]) =>
  typeof value === "string" ? [name, value] : [name, value.name, value.type, await value.text()];

async function read(body, sizes) {
  const entries = [];
  for await (const { headers, chunks } of partsIn(inChunks(body, sizes), boundary, limits)) {
    entries.push(
      await plain(
        await entryOf(headers, await Array.fromAsync(chunks, (chunk) => Buffer.from(chunk))),
      ),
    );
  }
  return entries;
}

test("a form comes out as the platform's parser reads it, however it is cut into chunks", () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1, maxLength: 4 });
  const property = fc.asyncProperty(
    fc.array(part, { maxLength: 4 }),
    sizes,
    fc.nat(),
    async (parts, sizes, cut) => {
      const body = Buffer.from(`${parts.join("")}--${boundary}--\r\n`);
      const headers = { "content-type": `multipart/form-data; boundary=${boundary}` };
      const expected = await new Response(body, { headers }).formData();
      expect(await read(body, sizes)).toEqual(await Promise.all([...expected].map(plain)));

      const broken = body.subarray(0, cut % (body.length - 2));
      await expect(read(broken, sizes)).rejects.toMatchObject({ code: "E_BODY_MALFORMED" });
    },
  );
  return fc.assert(property, { seed: 1, numRuns: 60 });
});

test.each([
  [
    `--${boundary}\r\nContent-Disposition: form-data; name="a"\r\n\r\n1\r\n`.repeat(11),
    "E_TOO_MANY_FIELDS",
  ],
  ["a preamble with no end ".repeat(300), "E_BODY_TOO_LARGE"],
  [`--${boundary}\r\nX: ${"a".repeat(6000)}`, "E_BODY_TOO_LARGE"],
  [`--${boundary}\r\nno headers\r\n--${boundary}--`, "E_BODY_MALFORMED"],
  [`--${boundary}\r\nX: y\r\n\r\n1\r\n--${boundary}--`, "E_BODY_MALFORMED"],
])("what is around the parts is bounded and checked (%#)", (body, code) =>
  expect(read(Buffer.from(body), [1000])).rejects.toMatchObject({ code }),
);
