import { raw } from "bothy";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { jsx } from "./jsx-runtime.ts";

const names = [
  ...["href", "HREF", "xlink:href", "src", "action", "formAction", "data", "poster", "cite"],
  ...["hx-get", "hx-post", "data-hx-delete", "hx-action"],
];
const written = (name, value) => String(jsx("a", { [name]: value }));
const blocked = (name) => `<a ${name}="about:blank#blocked"></a>`;

const spelled = (letterForms) =>
  fc
    .tuple(fc.constantFrom("", " ", "\u0001", "\n "), ...[..."javascript:"].map(letterForms))
    .map((pieces) => `${pieces.join("")}alert(1)`);
const plainForms = (letter) => [letter, letter.toUpperCase(), `\t${letter}`, `${letter}\r\n`];

const forms = {
  text: (url) => url,
  URL: (url) => new URL(url),
  String: (url) => new String(url),
  array: (url) => [url],
  nested: (url) => [[new URL(url)]],
  toString: (url) => ({ toString: () => url }),
  toPrimitive: (url) => ({ [Symbol.toPrimitive]: () => url }),
  raw,
  fragment: (url) => <>{url}</>,
};

test.each(Object.keys(forms))("a script's address is replaced when given as %s", (form) => {
  const urls = spelled((letter) => fc.constantFrom(...plainForms(letter)));
  fc.assert(
    fc.property(fc.constantFrom(...names), urls, (name, url) => {
      expect(new URL(url).protocol).toBe("javascript:");
      expect(written(name, forms[form](url))).toBe(blocked(name));
    }),
    { seed: 1 },
  );
});

test("character references in raw markup do not hide a script", () => {
  const urls = spelled((letter) => {
    const code = letter.charCodeAt(0);
    const named = letter === ":" ? "&colon;" : `&Tab;${letter}&NewLine;`;
    return fc.constantFrom(letter, named, `&#${code};`, `&#00${code}`, `&#X${code.toString(16)};`);
  });
  fc.assert(
    fc.property(urls, (url) => written("href", raw(url)) === blocked("href")),
    { seed: 1 },
  );
});

test("an SVG animation cannot give a link a script", () => {
  expect(String(<set attributeName="href" to="javascript:x" />)).toContain('to="about:blank#');
  expect(String(<animate values="/a; javascript:x" attributeName="xlink:href" />)).toContain(
    'values="about:blank#',
  );
  expect(String(<x-mail to="javascript: a course" />)).toContain('to="javascript: a course"');
});

test.each([
  ["href", "/search?q=javascript:x", "/search?q=javascript:x"],
  ["href", "&#106;avascript:x", "&amp;#106;avascript:x"],
  ["href", raw("/a?b=1&amp;c=2"), "/a?b=1&amp;c=2"],
  ["href", new String("/a"), "/a"],
  ["href", new URL("https://example.com/a"), "https://example.com/a"],
  ["data", Object.assign(Object.create(null), { a: 1 }), "{&quot;a&quot;:1}"],
  ["title", "javascript: a course", "javascript: a course"],
])("a harmless %s is kept (%#)", (name, value, html) => {
  expect(written(name, value)).toBe(`<a ${name}="${html}"></a>`);
});
