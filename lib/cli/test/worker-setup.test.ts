import { expect, test, vi } from "vitest";
import { z } from "zod";

// There is no app here, and so no src/main.ts.
vi.mock("../app-loader/take-over-main.ts", () => ({ keepMainFromStarting() {} }));

test("a secret mark lasts in a module that a test imports before Bothy", async () => {
  await import("./worker-setup.ts");
  const draft = z.object({ iban: z.string() }).meta({ secret: true }).partial();

  const { preview } = await import("../../schema/preview.ts");
  expect(preview({ iban: "DE89" }, draft)).toBe("[secret]");
});
