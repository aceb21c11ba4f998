import type { Logger } from "pino";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import type { Connection, Engine } from "./engine.ts";

/** The same engine, logging each statement with its time. Parameters are left out, since they may be secret. */
export function traced(engine: Engine, log: Logger): Engine {
  function timed<T>(sql: string, run: () => MaybePromise<T>): MaybePromise<T> {
    // The polling for other processes' commits would drown the rest.
    if (/from _bothy_(log|messages|leases)\b/.test(sql) && /^select/.test(sql)) return run();
    const started = performance.now();
    const report = (): void =>
      log.info(
        { sql: sql.replace(/\s+/g, " "), ms: Number((performance.now() - started).toFixed(3)) },
        "SQL",
      );
    let result: MaybePromise<T> | undefined;
    try {
      result = run();
      return result instanceof Promise ? result.finally(report) : result;
    } finally {
      if (!(result instanceof Promise)) report();
    }
  }
  const tracing = (connection: Connection): Connection => ({
    all: (sql, params) => timed(sql, () => connection.all(sql, params)),
    values: (sql, params, wide) => timed(sql, () => connection.values(sql, params, wide)),
    run: (sql, params) => timed(sql, () => connection.run(sql, params)),
  });
  return {
    ...engine,
    reader: tracing(engine.reader),
    async begin(mode) {
      const tx = await engine.begin(mode);
      return { ...tx, ...tracing(tx), commit: () => timed("commit", tx.commit) };
    },
  };
}
