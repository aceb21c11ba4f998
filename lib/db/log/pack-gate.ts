import { randomUUID } from "node:crypto";
import type { Connection, Engine } from "../engines/engine.ts";
import { newDatabaseNote, placeCanary, readCanary, removeCanary } from "../store/canary.ts";
import { readMeta, setLogFormat, writeMeta } from "../store/meta.ts";

// Release 0.1.0 would misread packed images without noticing. It refuses to start on the log's
// format 2, but one that is running never looks again. So packing is switched on in two steps,
// each of which the canary (../store/canary.ts) must outlast:
//
//   watching   Shows that no old process is running. One may still start, as in a rollback.
//   barred     The format is raised, so none can start. Shows that none did so at the last moment.
//
// If the canary goes, the format is lowered again and the steps start over.

const wholeFormat = 1;
const packedFormat = 2;

export const gateCheckMs = 5000;
/**
 * Each is over a minute. Checks are counted instead of time, since while this process cannot reach
 * the database, an old one may not have been able to either.
 */
const checksToOutlast = { watching: 13, barred: 15 };

type GateStep = keyof typeof checksToOutlast;

/** What one process has seen of the canary. Each note is used only once. */
export interface CanarySightings {
  note?: string;
  count: number;
}

/** How far the log has been packed, as a `seq`. Undefined until packing is switched on. */
export const readPackedSeq = (connection: Connection): Promise<number | undefined> =>
  readMeta(connection, "packed");

/** Switches packing on, for the rows after `seq`. */
export async function allowPacking(tx: Connection, seq = 0): Promise<void> {
  await setLogFormat(tx, packedFormat);
  await writeMeta(tx, "packed", seq);
}

/** Waits until no other process is at the gate. Returns whether packing is on. */
async function takeTurn(tx: Connection): Promise<boolean> {
  // An update locks the row, in SQL that both engines know.
  await tx.run("update _bothy_meta set value = value where name = 'formats'");
  return (await readPackedSeq(tx)) !== undefined;
}

/** Returns the new canary's note. */
async function beginStep(tx: Connection, step: GateStep): Promise<string> {
  const note = `${step} ${randomUUID()}`;
  await placeCanary(tx, note);
  await setLogFormat(tx, step === "barred" ? packedFormat : wholeFormat);
  return note;
}

const stepOf = (note: string): GateStep => (note.startsWith("barred") ? "barred" : "watching");

/**
 * Takes the next step towards packing, if one is due. Call it in a transaction, every
 * `gateCheckMs`. Returns whether packing is on.
 */
export async function checkGate(tx: Connection, seen: CanarySightings): Promise<boolean> {
  if (await takeTurn(tx)) return true;
  const note = await readCanary(tx);
  seen.count = note === seen.note ? seen.count + 1 : 0;
  seen.note = note;

  let nextStep: GateStep = "watching";
  if (note !== undefined) {
    const isNew = note === newDatabaseNote;
    if (!isNew && seen.count < checksToOutlast[stepOf(note)]) return false;
    // On Postgres, an old process may have taken it since it was read.
    const hasLasted = await removeCanary(tx, note);
    if (hasLasted && (isNew || stepOf(note) === "barred")) {
      await allowPacking(tx);
      return true;
    }
    if (hasLasted) nextStep = "barred";
  }
  seen.note = await beginStep(tx, nextStep);
  seen.count = 0;
  return false;
}

/** Lets release 0.1.0 start again, if nothing has been packed. Call it in a transaction. */
export async function leaveGate(tx: Connection): Promise<void> {
  if (await takeTurn(tx)) return;
  const note = await readCanary(tx);
  if (note === newDatabaseNote) return;
  if (note !== undefined && stepOf(note) === "watching") return;
  if (note !== undefined) await removeCanary(tx, note);
  await beginStep(tx, "watching");
}

/** Leaves the gate for a process that may have been killed while the format was raised. */
export async function reopenGate(engine: Engine): Promise<void> {
  const formats = await readMeta<{ log: number }>(engine.reader, "formats");
  if (formats?.log !== packedFormat || (await readPackedSeq(engine.reader)) !== undefined) return;
  const tx = await engine.begin("upkeep");
  try {
    await leaveGate(tx);
    await tx.commit();
  } finally {
    await tx.rollback();
  }
}
