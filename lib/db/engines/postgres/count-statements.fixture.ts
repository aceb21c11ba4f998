import pg from "pg";
import { onTestFinished, vi } from "vitest";

/** From now on, counts the statements with parameters and some text that go to Postgres. */
export function countStatements(text: string): () => number {
  const parse = vi.spyOn(pg.Connection.prototype, "parse");
  onTestFinished(() => parse.mockRestore());
  return () => parse.mock.calls.filter(([message]) => message.text.includes(text)).length;
}
