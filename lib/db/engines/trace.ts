import type { Logger } from "pino";
import type { MaybePromise } from "../../schema/maybe-promise.ts";
import type { Connection, Engine } from "./engine.ts";

/** The polling for other processes' commits, whose lines would drown the rest. */
const isPolling = (sql: string): boolean =>
  sql.startsWith("select") && /from _bothy_(log|messages|leases)\b/.test(sql);

/**
 * The same engine, but it logs each statement with its time, for `DEBUG_REQUESTS`. Parameters are
 * left out, since they may be secret.
 */
export function traced(engine: Engine, log: Logger): Engine {
  function timed<T>(sql: string, run: () => MaybePromise<T>): MaybePromise<T> {
    if (isPolling(sql)) return run();
    const startedAt = performance.now();
    const report = (): void => {
      const ms = Number((performance.now() - startedAt).toFixed(3));
      log.info({ sql: sql.replace(/\s+/g, " "), ms }, "SQL");
    };

    let result: MaybePromise<T> | undefined;
    try {
      result = run();
      return result instanceof Promise ? result.finally(report) : result;
    } finally {
      if (!(result instanceof Promise)) report();
    }
  }

  const tracing = (connection: Connection): Connection => ({
    all: (sql, params, wide) => timed(sql, () => connection.all(sql, params, wide)),
    values: (sql, params, wide) => timed(sql, () => connection.values(sql, params, wide)),
    run: (sql, params) => timed(sql, () => connection.run(sql, params)),
  });

  return {
    ...engine,
    reader: tracing(engine.reader),
    longReader: engine.longReader && tracing(engine.longReader),
    async begin(mode, options) {
      const tx = await engine.begin(mode, options);
      const pipeline = tx.pipeline && { ...tx.pipeline, later: tracing(tx.pipeline.later) };
      const commit = (): MaybePromise<number[]> => timed("commit", tx.commit);
      // Without `insertUnits`, each write has a statement to show.
      return { ...tx, ...tracing(tx), pipeline, commit, insertUnits: undefined };
    },
  };
}
