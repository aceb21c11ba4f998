// In the DOM, a field hides the member of its form that has the same name. htmx cannot send a
// form that has lost a member which it needs, so `./task gen crud` leaves such a form plain.
import { type FieldSpec, holdsFile } from "../fields.ts";

/** What htmx and hyperscript read from a form. ../gen.e2e.test.ts checks that none is missing. */
const neededMembers = new Set([
  "addEventListener",
  "before",
  "classList",
  "closest",
  "dispatchEvent",
  "elements",
  "enctype",
  "form",
  "getAttribute",
  "getAttributeNames",
  "hasAttribute",
  "id",
  "isConnected",
  "matches",
  "noValidate",
  "nodeType",
  "parentElement",
  "parentNode",
  "querySelector",
  "querySelectorAll",
  "removeAttribute",
  "removeEventListener",
  "reportValidity",
  "setAttribute",
  "tagName",
]);

export const shadowingNames = (fields: { name: string }[]): string[] =>
  fields.map(({ name }) => name).filter((name) => neededMembers.has(name));

export function plainFormNotes(fields: FieldSpec[]): string[] {
  const names = shadowingNames(fields);
  if (names.length === 0 || !fields.some(holdsFile)) return [];
  return [
    "The form uploads with no progress bar, because htmx cannot send a form with a field named " +
      `${names.join(" or ")}.\nTo get the bar, generate the pages with another name in its place.`,
  ];
}
