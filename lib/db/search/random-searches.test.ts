import * as fc from "fast-check";
import { expect, test } from "vitest";
import { startDb } from "../db.fixture.ts";
import { op, submitTx, transact } from "../index.ts";
import { post, scored } from "./search.fixture.ts";

// Texts are made from words whose plain spelling is known, so the model folds and splits nothing.

const spellings: Record<string, string[]> = {
  ete: ["été", "ÉTÉ", "e\u0301te"],
  eternal: ["Eternal", "ｅｔｅｒｎａｌ"],
  et: ["et", "Et"],
  e: ["e", "È"],
  strasse: ["Straße", "STRASSE"],
  and: ["AND"],
  "42": ["42", "４２"],
  мир: ["МИР"],
  мираж: ["мираж"],
  "🎉": ["🎉"],
  東京: ["東京"],
  ガス: ["ガス", "ｶﾞｽ"],
  カス: ["カス"],
  猫: ["猫"],
};
const isUnspaced = (word: string): boolean => /^[\u3000-\u9fff]/.test(word);

const word = fc.constantFrom(
  ...Object.entries(spellings).flatMap(([plain, all]) => all.map((spelt) => ({ plain, spelt }))),
);
const gap = fc.constantFrom(" ", ", ", "-", "'", '"', "\n", "*", " (", "。");
const text = (minLength: number, maxLength: number) =>
  fc.array(fc.tuple(word, gap), { minLength, maxLength }).map((parts) => ({
    words: parts.map(([{ plain }]) => plain),
    // Unspaced words run on into whatever follows them in a document.
    inDocument: parts.map(([w, after]) => w.spelt + (isUnspaced(w.plain) ? "の" : after)).join(""),
    inSearch: parts.map(([{ spelt }, after]) => spelt + after).join(""),
  }));
const write = fc.record({
  id: fc.integer({ min: 10, max: 69 }).map(String),
  fields: fc.option(fc.tuple(text(0, 3), text(0, 9), text(0, 2))),
});

function modelScore(fields: string[][], search: string[]): number | undefined {
  const last = search.at(-1) as string;
  const whole = (sought: string) => (each: string) => each === sought;
  const start = isUnspaced(last) ? [] : [(each: string) => each.startsWith(last)];
  const required = [...search.slice(0, search.length - start.length).map(whole), ...start];
  if (!required.every((fits) => fields.flat().some(fits))) return undefined;
  let score = 0;
  for (const fits of [...[...new Set(search)].map(whole), ...start]) {
    for (const [place, weight] of [25, 5, 1].entries()) {
      const count = fields[place].filter(fits).length;
      score += weight * Math.ceil((10_000 * count) / (count + 1));
    }
  }
  return score;
}

test("matches, scores and order are the model's, before and after writes are indexed", async () => {
  const ctx = await startDb({ post });
  const model = new Map<string, string[][]>();
  let matchCount = 0;

  async function compare(on, searches): Promise<void> {
    for (const { words, inSearch } of searches) {
      const expected = [...model]
        .map(([id, fields]) => ({ id, score: modelScore(fields, words) }))
        .filter(({ score }) => score !== undefined)
        .sort((one, other) => other.score - one.score || one.id - other.id);
      expect(await scored(on, inSearch), inSearch).toEqual(expected);
      matchCount += expected.length;
    }
  }

  const round = fc.tuple(
    fc.array(write, { minLength: 25, maxLength: 25 }),
    fc.array(text(1, 3), { minLength: 8, maxLength: 8 }),
  );
  for (const [writes, searches] of await fc.sample(round, { seed: 17, numRuns: 4 })) {
    const ops = writes.map(({ id, fields }) => {
      if (!fields) {
        model.delete(id);
        return op.delete(post, id);
      }
      model.set(
        id,
        fields.map(({ words }) => words),
      );
      const [title, body, tag] = fields.map(({ inDocument }) => inDocument);
      return op.put(post, { id, title, body: body || undefined, tags: [tag] });
    });
    await transact(ctx, async (tx) => {
      await submitTx(tx, ops);
      await compare(tx, searches);
    });
    await compare(ctx, searches);
  }
  expect(matchCount).toBeGreaterThan(200);
});
