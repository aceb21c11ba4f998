import { attachment, doc, op, schemaOf, storeFile, submitTx } from "bothy";
import { checked } from "bothy/schema";
import { checkFn, generate, testSystem } from "bothy/test";
import { expect, test } from "vitest";
import { z } from "zod";
import { attachmentsIn } from "../schema/attachment.ts";

const seeds = Array.from({ length: 12 }, (_, seed) => seed);

const post = doc("post", {
  title: z.string().optional(),
  cover: attachment({ types: ["image/*"] }).optional(),
  photos: z.array(attachment()),
  steps: z.array(z.object({ text: z.string(), picture: attachment().nullable() })),
  source: z.object({ scan: attachment() }).optional(),
  body: z.object({ content: z.union([attachment(), z.object({ a: z.object({ b: z.int() }) })]) }),
});

test("a document that can do without files is generated without, and can be written", async () => {
  await using app = await testSystem({ schema: { post }, features: [] });
  const rows = seeds.map((seed) => generate(schemaOf(post), { seed, size: seed }));
  expect(attachmentsIn(rows)).toEqual([]);
  expect(rows.some((row) => "cover" in row)).toBe(false);
  expect(rows.some((row) => row.steps.length > 0)).toBe(true);

  const save = checked({ args: [schemaOf(post).omit({ id: true })] }, (row) =>
    submitTx(app, [op.put(post, row)]),
  );
  await checkFn(save, { runs: 10, seed: 1 });
  await expect(app).toHaveDoc(post, {}, { count: 10 });
});

test("a required attachment gets a value that fits its rules", () => {
  const rules = [{}, { maxBytes: 1, types: ["image/*"] }, { types: ["font/*", "text/csv"] }];
  for (const schema of rules.map(attachment)) {
    for (const seed of seeds) {
      const files = generate(z.array(schema).min(2), { seed, size: seed * 5 });
      expect(files.map((file) => schema.safeParse(file).success)).toEqual([true, true]);
    }
  }
});

test("stored files that are given as examples are used, so the document can be written", async () => {
  const paper = doc("paper", { pdf: attachment() });
  await using app = await testSystem({ schema: { paper }, features: [] });
  const stored = await storeFile(app, new File(["text"], "a.txt"));
  const example = attachment().meta({ examples: [stored] });

  const row = generate(schemaOf(paper).extend({ pdf: example }));
  await submitTx(app, [op.put(paper, row)]);
  await expect(app).toHaveDoc(paper, { pdf: stored });
  const lists = seeds.map((seed) => generate(z.array(example), { seed }));
  expect(new Set(lists.flat())).toEqual(new Set([stored]));
});
