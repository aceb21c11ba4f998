import { useServer } from "bothy";
import { testSystem } from "bothy/test";
import { pino } from "pino";
import { requestIdField } from "../../system/pino-internals.ts";

/** Starts an app on a port, and keeps its log. `ask` goes over the wire, and `request` does not. */
export async function serve(app) {
  const lines = [];
  const mixin = (_fields, _level, logger) => requestIdField(logger);
  const log = pino({ mixin }, { write: (line) => lines.push(line) });
  const useLog = (sys) => ({ ...sys, log });
  const sys = await testSystem({ ...app, env: { PORT: "0" } }, [useLog, useServer]);
  return {
    ...sys,
    ask: (path, init) => fetch(sys.server.url + path, { redirect: "manual", ...init }),
    /** Returns what was logged for a response's request. */
    logOf(response) {
      const id = response.headers.get("x-request-id") ?? "no request id";
      return lines.filter((line) => line.includes(id)).join("");
    },
  };
}
