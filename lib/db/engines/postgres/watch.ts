import pg from "pg";

const pollMs = 1000;

/**
 * Calls `wake` after each commit to a schema, until the function that it returns is called.
 * Notifications make that prompt. A timer makes it sure, since a pooler may swallow them.
 */
export function watchCommits(
  config: pg.ClientConfig,
  schema: string,
  wake: () => void,
): () => void {
  /** Undefined from the loss of a connection until the timer next makes one. */
  let listener: pg.Client | undefined;

  function listen(): void {
    const client = new pg.Client(config);
    listener = client;
    const drop = (): void => {
      if (listener === client) listener = undefined;
      void client.end();
    };
    client.on("error", drop);
    client.on("notification", ({ payload }) => {
      if (payload === schema) wake();
    });
    // A commit may have come while nothing was listening, so this ends with a wake.
    client
      .connect()
      .then(() => client.query("listen bothy"))
      .then(wake, drop);
  }

  listen();
  const timer = setInterval(() => {
    if (!listener) listen();
    wake();
  }, pollMs).unref();

  return () => {
    clearInterval(timer);
    void listener?.end();
  };
}
