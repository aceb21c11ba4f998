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

/** Below this length it is quicker to compare single characters than slices. */
const shortestSlice = 64;

/** How many characters two texts have in common, going forwards from a place in each. */
function sameAfter(a: string, aAt: number, b: string, bAt: number): number {
  const most = Math.min(a.length - aAt, b.length - bAt);
  let length = 0;
  for (let size = 4096; size >= shortestSlice; size >>= 2) {
    while (
      length + size <= most &&
      a.slice(aAt + length, aAt + length + size) === b.slice(bAt + length, bAt + length + size)
    ) {
      length += size;
    }
  }
  while (length < most && a.charCodeAt(aAt + length) === b.charCodeAt(bAt + length)) length++;
  return length;
}

/** The same going backwards, up to a limit. */
function sameBefore(a: string, aAt: number, b: string, bAt: number, limit: number): number {
  const most = Math.min(aAt, bAt, limit);
  let length = 0;
  for (let size = 4096; size >= shortestSlice; size >>= 2) {
    while (
      length + size <= most &&
      a.slice(aAt - length - size, aAt - length) === b.slice(bAt - length - size, bAt - length)
    ) {
      length += size;
    }
  }
  while (length < most && a.charCodeAt(aAt - length - 1) === b.charCodeAt(bAt - length - 1)) {
    length++;
  }
  return length;
}

/** A patch that turns one text into another. */
export function makePatch(oldHtml: string, html: string): HtmlPatch {
  // Where rows repeat, a search may match the wrong ones. The two ends need no search.
  const head = sameAfter(oldHtml, 0, html, 0);
  const rest = Math.min(oldHtml.length, html.length) - head;
  const tail = sameBefore(oldHtml, oldHtml.length, html, html.length, rest);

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

  /** Where the old text has the probe that starts at `at` in the new, or -1. */
  function find(at: number): number {
    const probe = html.slice(at, at + probeLength);
    const places = [oldDone - probeLength];
    if (oldDone > probeLength) places.push(oldDone - nearby);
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
  let stride = probeLength;
  while (at + probeLength <= html.length) {
    const oldAt = find(at);
    if (oldAt === -1) {
      at += stride;
      stride = Math.min(stride + 2, longestStride);
      continue;
    }

    const before = at > done ? sameBefore(oldHtml, oldAt, html, at, at - done) : at - done;
    const after = sameAfter(oldHtml, oldAt, html, at);
    if (at - before > done) patch.push(html.slice(done, at - before));
    done = at + after;
    oldDone = oldAt + after;
    patch.push([oldAt - before, oldDone]);

    // Rows look alike, so this match may have been with the wrong one. The next probe starts inside
    // it, to take in both what the rows share and what tells them apart.
    at = done - probeLength / 2;
    stride = probeLength;
  }

  if (done < html.length) patch.push(html.slice(done));
  return patch;
}
