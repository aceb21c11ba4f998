import { expect, onTestFinished, test } from "vitest";
import { startProxy } from "../../../../scripts/tests/postgres/proxy.ts";
import { failure, onPostgres, project } from "../../db.fixture.ts";
import { acquireLease } from "../../store/lease.ts";
import { execute, query } from "../../store/sql.ts";

test.runIf(onPostgres)(
  "a holder ends a connection that is silent, and not one that is slow",
  { timeout: 90_000 },
  async () => {
    const { url, start } = await project();
    const [broken, sound] = [await startProxy(url), await startProxy(url)];
    const cutOff = await start({}, { DATABASE_URL: broken.url });
    const slow = await start({}, { DATABASE_URL: sound.url });
    onTestFinished(() => {
      for (const network of [broken, sound]) network.close();
    });
    const lease = await acquireLease(cutOff, "one", { seconds: 5 });
    await acquireLease(slow, "other", { seconds: 5 });

    broken.silence();
    const write = () => execute(cutOff, "delete from _bothy_positions");
    const [read, written] = await Promise.all([
      failure(query(cutOff, "select 1")),
      failure(write()),
      query(slow, "select pg_sleep(7)"),
    ]);
    expect([read.code, written.code]).toEqual(["E_DB_UNAVAILABLE", "E_DB_UNAVAILABLE"]);
    await write();
    expect(lease.signal.aborted).toBe(false);
  },
);
