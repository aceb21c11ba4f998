export { type Doc, type DocTable, doc, ref, schemaOf } from "./doc.ts";
export { asOf, erase, history, type Version } from "./history.ts";
export { type Change, changesTo, type Tx } from "./log.ts";
export { lookup } from "./lookup.ts";
export { type Op, op } from "./op.ts";
export { pruneHistory } from "./retention.ts";
export { submitTx, type TxResult } from "./submit.ts";
export { transact } from "./transact.ts";
export { useDb } from "./use-db.ts";
