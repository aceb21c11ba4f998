import { expect, test, vi } from "vitest";
import { z } from "zod";
import { checked } from "./index.ts";

const edges = { args: [z.int()], returns: z.int() };

test("bad arguments are pinpointed and the function does not run", () => {
  const body = vi.fn();
  const call = () => checked(edges, body)("2");
  expect(call).toThrow('got bad arguments:\n[\n  "2",\n  ^^^ expected number, received string\n]');
  expect(call).toThrow(
    expect.objectContaining({
      code: "E_CHECK_FAILED",
      details: expect.objectContaining({ edge: "args" }),
    }),
  );
  expect(body).not.toHaveBeenCalled();
});

test("a bad result names the function", () => {
  const half = checked(edges, function half(n) {
    return n / 2;
  });
  expect([2, 4].map(half)).toEqual([1, 2]);
  expect(() => half(3)).toThrow("half returned a bad value:\n1.5\n^^^");
});

test("the function gets parsed arguments, and its result is parsed", () => {
  const greet = checked(
    { args: [z.string().trim(), z.int().default(2)], returns: z.object({ text: z.string() }) },
    (name, n) => ({
      text: name.repeat(n),
      spare: true,
    }),
  );
  expect(greet(" a ")).toEqual({ text: "aa" });
});

test("an async function rejects, and may have async rules", async () => {
  const half = checked(
    { ...edges, args: [z.int().refine(async (n) => n > 0)] },
    async (n) => n / 2,
  );
  expect(await half(4)).toBe(2);
  await expect(half(0)).rejects.toThrow("bad arguments");
  await expect(half(3)).rejects.toThrow("bad value");
});

test("a failure handler that returns lets the call go on", () => {
  const seen = [];
  const half = checked(
    { ...edges, onFailure: (error) => seen.push(error.details.edge) },
    (n) => n / 2,
  );
  expect([half(2), half(1.5), seen]).toEqual([1, 0.75, ["args", "returns"]]);
});
