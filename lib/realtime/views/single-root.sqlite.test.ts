import { expect, test } from "vitest";
import { singleRoot } from "./single-root.ts";

test.each([
  "<p>a</p>",
  '<div class="a"><div></div><divider></divider></div>',
  '<input value="a"/>',
  "<tr></tr>",
])("one element, %s, is its own root", (html) => expect(singleRoot(html)).toBe(html));

test.each(["<p>a</p><p>b</p>", "<p>a</p> b", "<br/><br/>", "<div><div></div>"])(
  "anything else, such as %j, is wrapped",
  (html) => expect(singleRoot(html)).toBe(`<div>${html}</div>`),
);

test("rows are wrapped in what a table can hold", () => {
  expect(singleRoot("<tr></tr><tr></tr>")).toBe("<tbody><tr></tr><tr></tr></tbody>");
});

test("nothing, and bare text, are wrapped in what a parser leaves in place", () => {
  expect([singleRoot(""), singleRoot("7")]).toEqual(["<template></template>", "<span>7</span>"]);
});
