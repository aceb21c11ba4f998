import { isObject } from "../../schema/objects.ts";
import { decodeRow, findDoc, infoOf, isDoc } from "../documents/doc-info.ts";
import type { NewDocument } from "../store/store.ts";
import type { OpSetting } from "./apply-op.ts";
import { buildRow } from "./build-row.ts";
import type { Op } from "./op.ts";
import { mayNameFiles } from "./op-files.ts";

/**
 * Describes a `submitTx` that is one put with no id, rule or file, and so reads nothing and
 * replaces nothing. See ../store/insert-together.ts.
 */
export function asNewDocument({ database, rules }: OpSetting, ops: Op[]): NewDocument | undefined {
  const [op] = ops;
  if (ops.length !== 1 || op?.kind !== "put" || !isDoc(op.table)) return undefined;
  const info = infoOf(op.table);
  const hasNoId = isObject(op.fields) && op.fields.id === undefined;
  if (!hasNoId || !findDoc(database.sys.schema, info.name)) return undefined;
  if (rules?.(info) || mayNameFiles(op)) return undefined;

  return {
    target: info,
    build(now) {
      const { values } = buildRow({ op, index: 0 }, info, { values: {} }, now);
      return { values, result: { txId: Number.NaN, docs: [decodeRow(info, values)] } };
    },
  };
}
