import { hash } from "node:crypto";
import { expect, test } from "vitest";
import { seededRandom } from "../../../scripts/tests/soak/random.ts";
import { applyPatch } from "../html-patch.ts";
import { makePatch } from "./make-patch.ts";

/** Returns the patch's size on the wire, after checking that it gives the new text. */
function patchedBytes(oldHtml, html) {
  const wire = Buffer.from(JSON.stringify(makePatch(oldHtml, html)));
  expect(applyPatch(oldHtml, JSON.parse(wire.toString())) === html).toBe(true);
  return wire.length;
}

test("a patch gives the new text, whatever the two texts are", () => {
  const { below, pick } = seededRandom("patches");
  const pieces = ["<li>", "</li>", "a", "😀", "😁", "é", '"', "\\", "x".repeat(30), "0123456789"];
  const text = (most) => Array.from({ length: below(most) }, () => pick(pieces));
  for (let round = 0; round < 300; round++) {
    const old = text(80);
    const changed = [...old];
    for (let edits = below(5); edits > 0; edits--) {
      const cut = changed.splice(below(changed.length + 1), below(12));
      changed.splice(below(changed.length + 1), 0, ...pick([cut, [], text(6)]));
    }
    patchedBytes(old.join(""), changed.join(""));
  }
});

const shapes = {
  "long ids": (n) => `<li id="${hash("md5", `${n}`)}" class="py-3"><p>Message number ${n}</p></li>`,
  "short rows": (n) => `<li>${n}</li>`,
  "rows that are nearly alike": (n) =>
    `<tr class="${"border-b ".repeat(8)}"><td>${n}</td><td class="${"px-2 ".repeat(9)}">Open</td></tr>`,
};

test.each(Object.keys(shapes))("a change to one of 500 rows costs about that row: %s", (shape) => {
  const page = (numbers) =>
    `<div><h2>${numbers.length} rows</h2>${numbers.map(shapes[shape]).join("")}<p>${numbers.length}</p></div>`;
  const rows = Array.from({ length: 500 }, (_, n) => n);
  const { below } = seededRandom(shape);
  for (let round = 0; round < 20; round++) {
    const [here, there] = [below(500), below(500)];
    const changes = [
      rows.toSpliced(here, 0, 500 + there),
      rows.toSpliced(here, 1),
      rows.with(here, 1000 + there),
      rows.toSpliced(here, 1).toSpliced(there, 0, here),
      [999, ...rows.slice(0, -1)],
      [...rows.slice(1), 500],
    ];
    for (const changed of changes)
      expect(patchedBytes(page(rows), page(changed))).toBeLessThan(400);
  }
});

test("a row that is added among rows which repeat costs little", () => {
  const { below, pick } = seededRandom("repeats");
  const row = () => `<li class="check">${pick(["Passed", "Failed", "Skipped"])}</li>`;
  const rows = Array.from({ length: 500 }, row);
  for (const place of [0, below(500), 500]) {
    expect(patchedBytes(rows.join(""), rows.toSpliced(place, 0, row()).join(""))).toBeLessThan(100);
  }
});

test("a change in every row costs far less than the rows", () => {
  const page = (minute) =>
    Array.from(
      { length: 2000 },
      (_, n) => `${shapes["long ids"](n)}<time>${n + minute}</time>`,
    ).join("");
  expect(patchedBytes(page(0), page(1))).toBeLessThan(page(1).length / 2);
});
