import { expect, test } from "vitest";
import { failure, onPostgres, startDb, user } from "../db.fixture.ts";
import { newId } from "../documents/id.ts";
import { op } from "./op.ts";
import { submitTx } from "./submit.ts";
import { transact } from "./transact.ts";

test.runIf(onPostgres)(
  "a merge changes a document that was made after its transaction began",
  async () => {
    const sys = await startDb();
    for (const key of [{ id: newId() }, { email: "late@example.com" }]) {
      const row = { email: "first@example.com", ...key };
      let runs = 0;
      await transact(sys, async (tx) => {
        await tx.db.all("select 1");
        if (++runs === 1)
          await sys.store.database.engine.reader.run(
            'insert into "user" (id, email, credits) values (?, ?, 5)',
            [row.id ?? newId(), row.email],
          );
        const merge = op.merge(user, key, { email: row.email, credits: op.add(1) });
        expect((await submitTx(tx, [merge])).docs[0].credits).toBe(6);
      });
      expect(runs).toBe(2);
    }

    const [{ id }] = await sys.db.select().from(user);
    const key = { email: "new@example.com" };
    for (const fields of [{ id }, { email: "late@example.com" }]) {
      const merging = transact(sys, (tx) => submitTx(tx, [op.merge(user, key, fields)]));
      expect((await failure(merging)).code).toBe("E_TX_UNIQUE");
    }
  },
);
