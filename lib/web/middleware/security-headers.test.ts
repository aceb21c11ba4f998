import { securityHeaders } from "bothy";
import { expect, test } from "vitest";

test("a header that could not be sent is refused where it is declared", () => {
  expect(() => securityHeaders({ headers: { "x-note": "a\nb" } })).toThrow("The header x-note");
  expect(() => securityHeaders({ policy: { "img-src": ["https://例.jp"] } })).toThrow(
    "The header content-security-policy",
  );
});
