import { expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { newId } from "./id.ts";

test("ids stay in order through a full counter and a clock that is set back", () => {
  const now = Date.now() + 1000;
  const clock = vi.spyOn(Date, "now").mockReturnValue(now);
  onTestFinished(() => clock.mockRestore());
  const ids = Array.from({ length: 10_000 }, newId);
  clock.mockReturnValue(now - 5000);
  ids.push(newId());

  expect(ids.filter((id, index) => index > 0 && id <= ids[index - 1])).toEqual([]);
  expect(z.array(z.uuidv7()).safeParse(ids).success).toBe(true);
  expect(Number.parseInt(ids[0].replace("-", "").slice(0, 12), 16)).toBe(now);
});
