import { expect, test } from "vitest";
import { sealSteadily, unseal } from "./sealing.ts";

const system = (APP_SECRET, APP_SECRET_OLD = []) => ({
  parts: new Map(),
  config: { APP_SECRET, APP_SECRET_OLD },
});

test("sealed text is hidden and steady, and opens only unchanged, with its purpose and secret", () => {
  const ctx = system("one");
  const sealed = sealSteadily(ctx, "file", "née plan");
  expect(sealSteadily(system("one"), "file", "née plan")).toBe(sealed);
  expect(sealSteadily(ctx, "file", "née plan 2").slice(0, 16)).not.toBe(sealed.slice(0, 16));
  expect(Buffer.from(sealed, "base64url").toString()).not.toContain("plan");
  expect(unseal(system("two", ["one"]), "file", sealed)).toBe("née plan");

  expect(unseal(system("two"), "file", sealed)).toBeUndefined();
  expect(unseal(ctx, "other", sealed)).toBeUndefined();
  for (const [place, character] of [...sealed].entries()) {
    const other = character === "A" ? "B" : "A";
    expect(unseal(ctx, "file", [...sealed].with(place, other).join(""))).toBeUndefined();
    expect(unseal(ctx, "file", sealed.slice(0, place))).toBeUndefined();
  }
});
