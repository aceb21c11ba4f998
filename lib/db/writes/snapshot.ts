import { isObject } from "../../schema/objects.ts";
import { type DocInfo, infoOf, isDoc } from "../documents/doc-info.ts";
import { copyData } from "./copy-data.ts";
import type { Op } from "./op.ts";
import { withKeptFiles } from "./op-files.ts";

// Operations are applied some time after `submitTx` is called, and again after a conflict. They are
// copied at the call, so that what the caller then does with its lists and objects changes nothing.

/** An instance of any class may give a document's fields, by getters too. */
function copyFields({ fields }: DocInfo, given: unknown): unknown {
  if (!isObject(given) || Object.getPrototypeOf(given) === Object.prototype) return copyData(given);
  const plain = { ...given };
  for (const { name } of fields) {
    if (name in given) plain[name] = given[name];
  }
  return copyData(plain);
}

/**
 * A copy of an item of `submitTx`'s list. What is no operation stays, to be refused in its turn.
 */
export function snapshotOf(op: Op): Op {
  try {
    if (op?.kind === "enqueue") {
      return { ...op, input: copyData(op.input), options: copyData(op.options) };
    }
    if (!isDoc(op?.table)) return op;
    const { kind, table, key } = op;
    const fields = copyFields(infoOf(table), withKeptFiles(op));
    return { kind, table, key: copyData(key), fields };
  } catch (error) {
    // A value that is too deep to copy is too deep to store, and the checks say so.
    if (error instanceof RangeError) return op;
    throw error;
  }
}
