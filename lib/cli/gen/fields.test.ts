import { expect, test } from "vitest";
import { parseFields } from "./fields.ts";
import { parseName, pluralOf } from "./names.ts";

test.each(["blog-post", "blog_post", "BlogPost", "blogPost", "BLOG POST"])(
  "%s is the name blogPost",
  (given) => {
    expect(parseName(given)).toMatchObject({
      camel: "blogPost",
      pascal: "BlogPost",
      kebab: "blog-post",
      title: "Blog post",
    });
  },
);

test.each(["", "2fa", "../up", "a/b", "café", 'a"b', "title:string", "x".repeat(41)])(
  "%j is not a name",
  (given) => {
    expect(() => parseName(given)).toThrow("cannot be a name");
  },
);

test("plurals read well", () => {
  const names = [
    "post",
    "posts",
    "category",
    "day",
    "box",
    "status",
    "class",
    "analysis",
    "sales-person",
    "APIKey",
  ];
  expect(names.map((name) => pluralOf(parseName(name)).kebab).join(" ")).toBe(
    "posts posts categories days boxes statuses classes analyses sales-people api-keys",
  );
});

test("a field's type defaults to string, and it can be optional in either spelling", () => {
  expect(
    parseFields(["due-at:DateTime?", "first_name", "size:enum:S, M:optional", "n:integer"], []),
  ).toMatchObject([
    { name: "dueAt", label: "Due at", zod: "z.date().optional()" },
    { name: "first_name", label: "First name", type: "string", optional: false },
    { name: "size", zod: 'z.enum(["S","M"]).optional()' },
    { name: "n", zod: "z.int()" },
  ]);
});

test.each([
  [["title:strnig"], 'Did you mean "string"?'],
  [["title:constructor"], "The types are string, text"],
  [["1st:int"], "starts with a letter"],
  [["state:enum"], "state:enum:draft,live"],
  [['state:enum:a,"b'], "plain words"],
  [["title:string:unique"], 'only ":optional"'],
  [["cover:image:unique"], 'only ":optional"'],
  [["cover:imgae"], 'Did you mean "image"?'],
  [["done:boolean:optional"], "cannot be optional"],
  [["ID:int"], "is added for you"],
  [["name", "Name"], "given twice"],
])("the fields %j are refused", (texts, problem) => {
  expect(() => parseFields(texts, ["id"])).toThrow(problem);
});
