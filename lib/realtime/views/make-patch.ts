import type { HtmlPatch } from "../html-patch.ts";

// Finds the stretches of a new render that an old one has too, wherever they were, so that rows
// which moved cost as little as rows which stayed. It runs for each viewer of a personal view, so
// it leaves the work to the engine's own searching and comparing of strings. Diff libraries go a
// character at a time, which takes several times as long as the render.

/** How much text is searched for. A shorter match saves no bytes. */
const probeLength = 24;
/** How far around the last match the search looks first. */
const nearby = 1024;
/** The whole of the old text is searched only so often, which keeps the time linear. */
const mostFarSearches = 200;
/** After each miss the next probe is further on, up to this far. */
const longestStride = 256;

/** The greatest length up to `most` at which the two texts agree, given a test for a stretch. */
function longestAgreeing(most: number, agrees: (from: number, to: number) => boolean): number {
  let length = 0;
  let stride = 32;
  let isGrowing = true;
  while (stride >= 1) {
    const fits = length + stride <= most && agrees(length, length + stride);
    if (fits) length += stride;
    else isGrowing = false;
    stride = isGrowing ? stride * 2 : stride / 2;
  }
  return length;
}

/** A patch that turns one text into another. */
export function makePatch(oldHtml: string, html: string): HtmlPatch {
  // Where rows repeat, a search may match the wrong ones. The two ends need no search.
  const shorter = Math.min(oldHtml.length, html.length);
  const head = longestAgreeing(
    shorter,
    (from, to) => oldHtml.slice(from, to) === html.slice(from, to),
  );
  const fromEnd = (text: string, from: number, to: number): string =>
    text.slice(text.length - to, text.length - from);
  const tail = longestAgreeing(
    shorter - head,
    (from, to) => fromEnd(oldHtml, from, to) === fromEnd(html, from, to),
  );

  const patch = patchAfter(oldHtml, html.slice(0, html.length - tail), head);
  if (head > 0) patch.unshift([0, head]);
  if (tail > 0) patch.push([oldHtml.length - tail, oldHtml.length]);
  return patch;
}

/** The pieces for a text after its `head`, which is as long a start as it shares with the old. */
function patchAfter(oldHtml: string, html: string, head: number): HtmlPatch {
  const patch: HtmlPatch = [];
  /** How much of the new text is covered, and where in the old the last copy ended. */
  let done = head;
  let oldDone = head;
  let farSearches = 0;

  const sameAfter = (oldAt: number, at: number): number =>
    longestAgreeing(
      Math.min(oldHtml.length - oldAt, html.length - at),
      (from, to) => oldHtml.slice(oldAt + from, oldAt + to) === html.slice(at + from, at + to),
    );

  const sameBefore = (oldAt: number, at: number): number =>
    longestAgreeing(
      Math.min(oldAt, at - done),
      (from, to) => oldHtml.slice(oldAt - to, oldAt - from) === html.slice(at - to, at - from),
    );

  /** Where the old text has the probe that starts at `at` in the new, or -1. */
  function find(at: number): number {
    const probe = html.slice(at, at + probeLength);
    const places = [oldDone - probeLength, oldDone - nearby];
    // A long stretch with no match may have taken the place of as much old text.
    if (at - done > nearby / 2) places.push(oldDone + (at - done) - nearby / 2);
    for (const place of places) {
      const start = Math.max(0, place);
      const found = oldHtml.slice(start, start + nearby).indexOf(probe);
      if (found !== -1) return start + found;
    }
    return farSearches++ < mostFarSearches ? oldHtml.indexOf(probe) : -1;
  }

  let at = head;
  let stride = probeLength / 2;
  while (at + probeLength <= html.length) {
    const oldAt = find(at);
    if (oldAt === -1) {
      at += stride;
      stride = Math.min(stride + 2, longestStride);
      continue;
    }

    const before = at > done ? sameBefore(oldAt, at) : at - done;
    const after = sameAfter(oldAt, at);
    if (at - before > done) patch.push(html.slice(done, at - before));
    done = at + after;
    oldDone = oldAt + after;
    patch.push([oldAt - before, oldDone]);

    // Rows look alike, so this match may have been with the wrong one. The next probe starts inside
    // it, to take in both what the rows share and what tells them apart.
    at = done - probeLength / 2;
    stride = probeLength / 2;
  }

  if (done < html.length) patch.push(html.slice(done));
  return patch;
}
