import { createRequire } from "node:module";
import { setImmediate } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { createLogger } from "./logger.ts";
import { logWithRequestId, pinoCallersModule, timedLine } from "./pino-internals.ts";

const fields = { method: "GET", route: '/hook/"hunter2"', status: 200 };
const newLogger = () => createLogger({ level: "info", json: true, secrets: ["hunter2"] });

test("a request's id reaches the children of its logger, and not its parent", () => {
  const write = vi.spyOn(process.stdout, "write").mockReturnValue(true);
  onTestFinished(() => write.mockRestore());
  const log = newLogger();
  const requestLog = logWithRequestId(log, "some-id");
  requestLog.warn("request");
  requestLog.child({ tenant: 1 }).warn("child");
  requestLog.warn({ requestId: "other-id" }, "replaced");
  log.warn("parent");
  expect(write.mock.calls.map(([line]) => line.match(/"requestId":"[^"]*"/g))).toEqual([
    ['"requestId":"some-id"'],
    ['"requestId":"some-id"'],
    ['"requestId":"other-id"'],
    null,
  ]);
});

test("a timed line holds what pino would have written, with secrets hidden", async () => {
  const write = vi.spyOn(process.stdout, "write").mockReturnValue(true);
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => {
    write.mockRestore();
    vi.useRealTimers();
  });
  const log = newLogger();
  const requestLog = logWithRequestId(log, "some-id");
  expect(timedLine(log, fields, "request")(requestLog, 1.5)).toBe(true);
  requestLog.info({ ...fields, ms: 1.5 }, "request");
  await setImmediate();
  const [quick, usual] = write.mock.calls
    .join("")
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(quick).toStrictEqual(usual);
  expect(quick).toMatchObject({
    route: '/hook/"[secret]"',
    requestId: "some-id",
    time: new Date().toISOString(),
  });
});

test("a timed line leaves a logger with its own bindings or level to pino", () => {
  const log = newLogger();
  const line = timedLine(log, fields, "request");
  expect(line(logWithRequestId(log, "id").child({ tenant: 1 }), 1)).toBe(false);
  expect(line(log.child({ tenant: 1 }), 1)).toBe(false);
  expect(timedLine(log.child({ tenant: 1 }), fields, "request")).toBeUndefined();
  log.level = "warn";
  expect(line(logWithRequestId(log, "id"), 1)).toBe(false);
});

test("pino lists its callers through one module, and logs when that lists none", () => {
  const require = createRequire(import.meta.url);
  const callersFile = Object.keys(require.cache).find((file) => file.endsWith(pinoCallersModule));
  const callersModule = require.cache[callersFile];
  const original = callersModule.exports;
  const listNone = vi.fn(() => []);
  callersModule.exports = listNone;
  delete require.cache[require.resolve("pino")];
  onTestFinished(() => Object.assign(callersModule, { exports: original }));

  const write = vi.fn();
  require("pino")({}, { write }).info("hello");
  expect(listNone).toHaveBeenCalledOnce();
  expect(write).toHaveBeenCalledWith(expect.stringContaining('"msg":"hello"'));
});
