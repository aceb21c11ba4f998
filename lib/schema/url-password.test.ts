import { expect, test } from "vitest";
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
