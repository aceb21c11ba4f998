import { z } from "zod";
import { BothyError } from "../../schema/error.ts";
import { withNote } from "../../schema/zod-internals.ts";
import { type AnyDoc, infoOf } from "./doc-info.ts";
import { type OnDelete, type Reference, referenceNote } from "./field.ts";

/**
 * The function is typed as returning void, so that a table can refer to itself without the compiler
 * needing the type that it is still working out.
 */
type RefTarget = AnyDoc | (() => void);

/**
 * The schema of a `ref`. Its extra key is for the compiler only, which types relations by it. With
 * `object` there, refs to different documents can still be assigned to each other.
 */
type RefSchema<Target> = z.ZodString & { readonly "~refersTo"?: Target | object };

/**
 * A field that holds the id of another document, as a foreign key with an index. Deleting the other
 * document is by default refused ("restrict"). To refer to a type that is declared later, or to the
 * same type, pass a function.
 *
 * @example
 * doc("msg", { userId: ref(user, { onDelete: "cascade" }), replyTo: ref(() => msg).optional() });
 */
export function ref<Target extends RefTarget = RefTarget>(
  target: Target,
  { onDelete = "restrict" }: { onDelete?: OnDelete } = {},
): RefSchema<Target> {
  if (!["restrict", "cascade", "set null"].includes(onDelete)) {
    const message = `ref: onDelete is "restrict", "cascade" or "set null", not "${onDelete}".`;
    throw new BothyError("E_DOC_INVALID", message);
  }
  const isLazy = typeof target === "function";
  const getTarget = (isLazy ? target : () => target) as () => AnyDoc;
  const reference: Reference = { table: () => infoOf(getTarget()).name, onDelete };

  const targetId = (isLazy ? z.string() : infoOf(getTarget()).schema.shape.id) as z.ZodType;
  // A default for the other document's id is no default for a reference to it.
  const id = (targetId instanceof z.ZodDefault ? targetId.unwrap() : targetId) as z.ZodString;
  return withNote(id, referenceNote, reference);
}
