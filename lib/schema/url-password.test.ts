import * as fc from "fast-check";
import { expect, test } from "vitest";
import { preview } from "./preview.ts";
import { maskPasswordInUrl, passwordInUrl } from "./url-password.ts";

test("a URL's password is found and masked whole, even with an @ in it", () => {
  expect(passwordInUrl("postgres://app:p@ss@db/app")).toBe("p@ss");
  expect(maskPasswordInUrl("postgres://app:p@ss@db/app")).toBe("postgres://app:[secret]@db/app");
});

test.each(["https://example.com:8080/a", "smtp://app@mail", "redis://app:@cache", "a:b@c"])(
  "%s has no password",
  (text) => {
    expect(passwordInUrl(text)).toBeUndefined();
    expect(maskPasswordInUrl(text)).toBe(text);
  },
);

test("a setting's password is found under a scheme of any length", () => {
  expect(passwordInUrl(`${"a".repeat(40)}://app:hunter2@db`)).toBe("hunter2");
});

test("a password is masked wherever its URL stands, and however the text is then cut", () => {
  const urls = fc.record({
    before: fc.constantFrom("", " ", "jdbc:", "Cannot reach ", "a\n", '{"url":"'),
    scheme: fc.stringMatching(/^[a-z][a-z+]{0,40}$/),
    user: fc.constantFrom("", "app", "ann@example.com", "a".repeat(70)),
    password: fc.constantFrom("hunter2", "p@hunter2", "a/b:hunter2", "hunter2".repeat(20)),
    after: fc.constantFrom("", ":465/x", " or redis://:hunter2@cache"),
  });
  fc.assert(
    fc.property(urls, ({ before, scheme, user, password, after }) => {
      const text = `${before}${scheme}://${user}:${password}@db${after}`;
      expect(maskPasswordInUrl(text)).toContain(`${before}${scheme}://${user}:[secret]@`);
      expect(maskPasswordInUrl(text) + preview({ [text]: [text] })).not.toContain("hunt");
    }),
    { seed: 1 },
  );
});

test.each([
  "See http://localhost:8080 or write to ann@example.com",
  "http://localhost:8080/x is down, please tell bob@example.com",
  "http://localhost:8080 is down, please tell bob@example.com",
  "http://[::1]:8080/x is down, please tell bob@example.com",
  "https://example.com is down: please tell bob@example.com",
])("a later address does not make a password of what lies between: %s", (text) => {
  expect(maskPasswordInUrl(text)).toBe(text);
});

test.each([
  [" postgres://u:pass word@h", " postgres://u:[secret]@h"],
  ["postgres://u:12 monkeys@h", "postgres://u:[secret]@h"],
  ["postgres://my user:pw@h", "postgres://my user:[secret]@h"],
  ["postgres://u:12/ab@h", "postgres://u:[secret]@h"],
  ['{"a":"amqp:\\/\\/u:hunter2@h"}', '{"a":"amqp:\\/\\/u:[secret]@h"}'],
])("the password in %s is masked", (text, masked) => {
  expect(maskPasswordInUrl(text)).toBe(masked);
});
