import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["scripts/tests/server/server.steps.ts"],
    reporters: "verbose",
    // Each step starts from the server as the one before left it.
    bail: 1,
    testTimeout: 900_000,
    expect: { poll: { timeout: 180_000, interval: 250 } },
  },
});
