// The difference between two renders of a live view. The server makes it with views/make-patch.ts,
// and the browser applies it.

/** The pieces of the new HTML in order: new text, or the start and the end of some of the old. */
export type HtmlPatch = (string | [start: number, end: number])[];

export const applyPatch = (oldHtml: string, patch: HtmlPatch): string =>
  patch.map((piece) => (typeof piece === "string" ? piece : oldHtml.slice(...piece))).join("");
