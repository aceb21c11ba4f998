// Runs with each test file that shares its process, so that none depends on the files before it.
import { afterAll, vi } from "vitest";

// Starting a server replaces these two classes with lighter ones.
const nodeClasses = { Request, Response };

afterAll(() => {
  for (const [name, value] of Object.entries(nodeClasses)) {
    Object.defineProperty(globalThis, name, { value });
  }
  vi.useRealTimers();
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
  vi.unstubAllGlobals();
});
