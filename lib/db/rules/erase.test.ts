import { expect, test } from "vitest";
import { erase, history, op, pruneHistory, submitTx } from "../index.ts";
import { note, startTeams } from "./rules.fixture.ts";

test("erase and pruneHistory do not get around a rule, even for a deleted document", async () => {
  const { sys, ann } = await startTeams();
  await submitTx(sys, [op.put(note, { id: "old", teamId: "red", userId: "ann" })]);
  const countVersions = () =>
    Promise.all(
      ["cat", "bob", "ann", "old"].map(async (id) => (await history(sys, note, id)).length),
    );
  const refusal = { code: "E_FORBIDDEN", status: 403 };

  await expect(pruneHistory(ann, new Date())).rejects.toMatchObject(refusal);
  await erase(ann, note, "cat");
  await expect(erase(ann, note, "bob")).rejects.toMatchObject(refusal);
  await erase(ann, note, "ann");
  expect(await countVersions()).toEqual([1, 1, 0, 1]);

  await submitTx(
    sys,
    ["cat", "bob", "old"].map((id) => op.delete(note, id)),
  );
  await erase(ann, note, "cat");
  await expect(erase(ann, note, "bob")).rejects.toMatchObject(refusal);
  await erase(ann, note, "old");
  expect(await countVersions()).toEqual([2, 2, 0, 0]);
});
