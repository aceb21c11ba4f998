import { raw, render, withCtx } from "bothy";
import * as fc from "fast-check";
import { jsx as honoJsx } from "hono/jsx/jsx-runtime";
import { expect, test } from "vitest";
import { jsx } from "./jsx-runtime.ts";

const html = (markup) => render({ who: "Ann" }, markup);

test("text and attributes are escaped, and raw is not", async () => {
  const text = `<b a="1">&'`;
  expect(await html(<p title={text}>{[text, raw("<i>ok</i>")]}</p>)).toBe(
    '<p title="&lt;b a=&quot;1&quot;&gt;&amp;&#39;">&lt;b a=&quot;1&quot;&gt;&amp;&#39;<i>ok</i></p>',
  );
});

test("data shaped like markup stays text", async () => {
  expect(await html(<p>{JSON.parse('{"text":"<script>","isEscaped":true}')}</p>)).toBe(
    "<p>[object Object]</p>",
  );
});

test("booleans, objects and dates become the attributes that they mean", async () => {
  const input = (
    <input
      checked
      disabled={false}
      aria-invalid={false}
      hx-vals={{ a: 1 }}
      style={{ fontSize: "1em" }}
      max={new Date(0)}
    />
  );
  expect(await html(input)).toBe(
    '<input checked="" aria-invalid="false" hx-vals="{&quot;a&quot;:1}" style="font-size:1em" max="1970-01-01T00:00:00.000Z"/>',
  );
});

test.each(["javascript:alert(1)", " JaVa\tScript:alert(1)", "\u0001javascript:x"])(
  "a link to %j runs nothing",
  async (href) => {
    expect(await html(<a href={href}>go</a>)).toBe('<a href="about:blank#blocked">go</a>');
  },
);

test("a name that would break out of its tag is refused", () => {
  expect(() => <p {...{ 'a"><script': 1 }} />).toThrow(/not an attribute name/);
  expect(() => jsx("p onclick=x", {})).toThrow(/neither a tag name/);
});

test("a script keeps its operators, and a string in it cannot end it", async () => {
  const text = "</script><!--<SCRIPT>";
  const out = await html(<script>{`1 < 2 && ${JSON.stringify(text)}`}</script>);
  const code = out.slice("<script>".length, -"</script>".length);
  expect(code).not.toMatch(/<\/?script|<!--/i);
  expect(new Function(`return ${code}`)()).toBe(text);
});

test("a textarea keeps a leading newline", async () => {
  expect(await html(<textarea>{"\nsecond"}</textarea>)).toBe("<textarea>\n\nsecond</textarea>");
});

test("async components and parts that need the ctx keep their place", async () => {
  const Slow = async ({ ms, children }) => {
    await new Promise((resolve) => setTimeout(resolve, ms));
    return <b>{children}</b>;
  };
  const page = (
    <html lang="en">
      <Slow ms={10}>
        <Slow ms={1}>{"<"}</Slow>
      </Slow>
      {withCtx(async (ctx) => ctx.who)}
      <Slow ms={0}>{0}</Slow>
    </html>
  );
  expect(await html(page)).toBe(
    '<!doctype html><html lang="en"><b><b>&lt;</b></b>Ann<b>0</b></html>',
  );
});

test("a failing async component fails the render, and is harmless if never rendered", async () => {
  const Broken = () => Promise.reject(new Error("broken"));
  const markup = (
    <p>
      <Broken />
      <Broken />
    </p>
  );
  await new Promise((resolve) => setTimeout(resolve, 5));
  await expect(html(markup)).rejects.toThrow("broken");
});

test("any tree of plain elements renders as hono/jsx renders it", async () => {
  const text = fc.oneof(
    fc.string({ unit: "binary" }),
    fc.string({ unit: fc.constantFrom(..."<>&\"' a") }),
  );
  const attributes = fc.record(
    {
      id: text,
      class: text,
      "hx-get": text,
      "data-n": fc.oneof(fc.integer(), fc.boolean()),
      hidden: fc.boolean(),
      title: fc.constantFrom(null, "t"),
    },
    { requiredKeys: [], noNullPrototype: true },
  );
  const { node } = fc.letrec((tie) => ({
    node: fc.oneof(
      fc.record({
        tag: fc.constantFrom("div", "p", "td", "my-tag"),
        attributes,
        children: fc.array(tie("child"), { maxLength: 4 }),
      }),
      fc.record({ tag: fc.constantFrom("br", "img"), attributes }),
    ),
    child: fc.oneof(
      { maxDepth: 4 },
      text,
      fc.double(),
      fc.constantFrom(null, undefined, true, false),
      tie("node"),
    ),
  }));
  const build = (h, tree) =>
    tree?.tag
      ? h(tree.tag, {
          ...tree.attributes,
          ...(tree.children && { children: tree.children.map((child) => build(h, child)) }),
        })
      : tree;
  await fc.assert(
    fc.property(
      node,
      (tree) => void expect(String(build(jsx, tree))).toBe(String(build(honoJsx, tree))),
    ),
    { seed: 3, numRuns: 1000 },
  );
});
