import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { withNavigationLink } from "./navigation.ts";

const link = (text: string, path = "/posts", label = "Posts") =>
  withNavigationLink({ file: "src/ui.tsx", text }, { path, label })?.text;
const signOut = "{ctx.user && <form />}";

test("links join the template's navigation in order, before Sign out, and only once", () => {
  const template = readFileSync(new URL("../../../template/src/ui.tsx", import.meta.url), "utf8");
  const linked = link(link(template) ?? "", "/notes", "Notes") ?? "";
  expect(linked).toMatch(/<nav.*About.*"\/posts".*Posts.*"\/notes".*Notes.*Sign out.*<\/nav>/s);
  expect(link(linked)).toBe(linked);
});

test("the first template's navigation is made to wrap, and other classes are left alone", () => {
  const nav = (classes: string) => `const a = "é😀"; <nav class="${classes}">${signOut}</nav>;`;
  expect(link(nav("flex shrink-0 items-center gap-5 text-sm"))).toContain("flex-wrap");
  expect(link(nav("flex shrink-0"))).toBe(
    nav("flex shrink-0").replace("{", '{ctx.user && <a href="/posts" class="link">Posts</a>}\n{'),
  );
});

test.each([
  `<header>${signOut}</header>`,
  `<nav><ul>${signOut}</ul></nav>`,
  "<nav>{me && <form />}</nav>",
  `<><nav>${signOut}</nav><nav>${signOut}</nav></>`,
  `// <nav>${signOut}</nav>`,
])("no place for a link is guessed in %s", (text) => {
  expect(link(text)).toBeUndefined();
});
