// Gathers what `onInvalid` needs to show a refused form again.

import { fieldKey } from "../../schema/field-names.ts";
import type { FormState } from "../routing/route-types.ts";
import type { FormEntries } from "./request-ctx.ts";

/** The ways to spell "rows.2.count" with brackets, each with the sign that a form uses it. */
const spellings: { sign: RegExp; spell(key: string): string }[] = [
  { sign: /\[[^\]\d]/, spell: (key) => key.replace(/\.([^.]+)/g, "[$1]") },
  { sign: /\d\]\./, spell: (key) => key.replace(/\.(\d+)(?=\.|$)/g, "[$1]") },
];

/** Matches the zeros that pad an index, as in "rows.007.count". */
const indexPadding = /(?<=\.)0+(?=\d{1,15}(\.|$))/g;

/** `messages` are under dotted names. The form gets them under its own spelling of each, too. */
export function formStateOf(sent: FormEntries, messages: Record<string, string>): FormState {
  // The client chooses the names, and may send "__proto__" or "constructor".
  const form: FormState = {
    values: Object.create(null),
    lists: Object.create(null),
    errors: Object.create(null),
  };
  Object.assign(form.errors, messages);

  const unsent = new Map(Object.entries(messages));
  for (const [name, value] of sent) {
    const padded = fieldKey(name);
    const key = padded in form.errors ? padded : padded.replace(indexPadding, "");
    const message = form.errors[key];
    if (message !== undefined) form.errors[name] = message;
    unsent.delete(key);

    if (typeof value !== "string") continue;
    form.values[name] = value;
    form.lists[name] ??= [];
    form.lists[name].push(value);
  }

  // An unticked box or a whole row has no name among those sent, so it is spelt as the others are.
  for (const { sign, spell } of spellings) {
    if (!sent.some(([name]) => sign.test(name))) continue;
    for (const [key, message] of unsent) form.errors[spell(key)] ??= message;
  }
  return form;
}
