import type { Connection, Engine } from "../engines/engine.ts";
import { readMeta, writeMeta } from "../store/meta.ts";
import { type CanarySightings, checkGate, leaveGate, readPackedSeq } from "./pack-gate.ts";
import { packSlice } from "./pack-slice.ts";

// Works through the log, and packs the rows of large documents (see packed-sql.ts). Each step is
// short and commits by itself, so a process may end at any point, and any other can go on.

/** Below this, a base and its index would take most of what packing saves. */
const leastImageBytes = 512;
/** Packing ends the way back to release 0.1.0, so it waits until it would save this much. */
const worthwhileBytes = 1024 * 1024;

/** Only the sizes of these rows are read. */
const rowsPerStretch = 2000;
const mostPerSlice = { rows: 200, bytes: 2 * 1024 * 1024 };
/** Where there is nothing to pack, progress is stored this seldom, as that takes a commit. */
const rowsBetweenSaves = 100_000;
/** How much is packed between vacuums while writes go on, and how much earns one once they stop. */
const bytesToVacuum = { underLoad: 32 * 1024 * 1024, atRest: 2 * 1024 * 1024 };

/**
 * - working: there is more to do at once.
 * - waiting: an older release may be running.
 * - pausing: it has caught up with the writes, or another process is packing.
 * - done: there is nothing to do until the next commit.
 */
export type PackerState = "working" | "waiting" | "pausing" | "done";

export interface Packer {
  /** Wait for each call before making the next. */
  takeStep(): Promise<PackerState>;
  /** Call it after the last step. */
  leave(): Promise<void>;
}

/** Rows to pack in one commit, oldest first, and their size. */
interface Slice {
  seqs: number[];
  bytes: number;
}

/** How much packing would save, at the least, in the rows up to a `seq`. */
interface Survey {
  seq: number;
  bytes: number;
}

/** Some of the log's rows, with the survey of just those. */
interface LogStretch extends Survey {
  rows: number;
}

/** Whether it is short enough to pause after. To follow each write at once would slow them all. */
const isCaughtUp = ({ rows, bytes }: LogStretch): boolean =>
  rows < rowsPerStretch && bytes < mostPerSlice.bytes;

/** Surveys the next rows. A `before` repeats the last `after`, so all of it can be saved. */
async function stretchAfter(reader: Connection, seq: number): Promise<LogStretch | undefined> {
  const [stretch] = await reader.all<LogStretch>(
    `select max(seq) as seq, count(*) as "rows",
       sum(case when bytes >= ${leastImageBytes} then bytes else 0 end) as bytes
     from (select seq, octet_length(before) as bytes from _bothy_log
           where seq > ? order by seq limit ${rowsPerStretch}) stretch`,
    [seq],
  );
  return stretch?.rows ? stretch : undefined;
}

/** The rows worth packing in a stretch, in slices. */
async function slicesOf(reader: Connection, afterSeq: number, toSeq: number): Promise<Slice[]> {
  const rows = await reader.all<{ seq: number; bytes: number }>(
    `select seq, octet_length(before) + coalesce(octet_length(after), 0) as bytes from _bothy_log
     where seq > ? and seq <= ? and octet_length(before) >= ${leastImageBytes} order by seq`,
    [afterSeq, toSeq],
  );
  const slices: Slice[] = [];
  for (const { seq, bytes } of rows) {
    const last = slices.at(-1);
    if (last && last.seqs.length < mostPerSlice.rows && last.bytes < mostPerSlice.bytes) {
      last.seqs.push(seq);
      last.bytes += bytes;
    } else {
      slices.push({ seqs: [seq], bytes });
    }
  }
  return slices;
}

export function packerOn(engine: Engine): Packer {
  const { reader, dialect } = engine;
  const sightings: CanarySightings = { count: 0 };
  let survey: Survey | undefined;
  /** How far this process has got. Rows up to here are packed, small, or in `slices`. */
  let plannedSeq = 0;
  let slices: Slice[] = [];
  let pausesAfterSlices = false;
  /** The size of the rows that have been replaced since each kind of vacuum. */
  const deadBytes = { underLoad: 0, atRest: 0 };
  let lastState: PackerState = "done";

  async function inTransaction<T>(work: (tx: Connection) => Promise<T>): Promise<T> {
    const tx = await engine.begin("upkeep");
    try {
      const result = await work(tx);
      await tx.commit();
      return result;
    } finally {
      await tx.rollback();
    }
  }

  async function surveyNext(): Promise<PackerState> {
    survey ??= (await readMeta<Survey>(reader, "survey")) ?? { seq: 0, bytes: 0 };
    if (survey.bytes >= worthwhileBytes) {
      return (await inTransaction((tx) => checkGate(tx, sightings))) ? "working" : "waiting";
    }
    const stretch = await stretchAfter(reader, survey.seq);
    if (!stretch) return "done";
    const isDue =
      Math.floor(stretch.seq / rowsBetweenSaves) > Math.floor(survey.seq / rowsBetweenSaves);
    survey = { seq: stretch.seq, bytes: survey.bytes + stretch.bytes };
    if (isDue) await inTransaction((tx) => writeMeta(tx, "survey", survey));
    return isCaughtUp(stretch) && survey.bytes < worthwhileBytes ? "pausing" : "working";
  }

  /** Packs some rows, and records that none up to `toSeq` is left. */
  const packUpTo = (toSeq: number, { seqs, bytes }: Slice): Promise<PackerState> =>
    inTransaction(async (tx) => {
      const [row] = await tx.values(
        "select value from _bothy_meta where name = 'packed' for update skip locked",
      );
      if (!row) return "pausing";
      const packedSeq = Number(row[0]);
      if (packedSeq >= toSeq) return "working";
      const left = seqs.filter((seq) => seq > packedSeq);
      await packSlice(tx, dialect, left, engine.takesOnSlack?.(bytes) ?? true);
      await writeMeta(tx, "packed", toSeq);
      deadBytes.underLoad += bytes;
      deadBytes.atRest += bytes;
      return "working";
    });

  const isVacuumDue = (when: keyof typeof deadBytes): boolean =>
    dialect.vacuumLog !== undefined && deadBytes[when] >= bytesToVacuum[when];

  async function vacuum(when: keyof typeof deadBytes): Promise<PackerState> {
    const bytes = deadBytes[when];
    deadBytes.underLoad = 0;
    deadBytes[when] = 0;
    await dialect.vacuumLog?.(reader, bytes, { shrink: when === "atRest" });
    return "working";
  }

  async function step(): Promise<PackerState> {
    const packedSeq = await readPackedSeq(reader);
    if (packedSeq === undefined) return surveyNext();

    // A slice is dropped only once some process has committed it.
    slices = slices.filter(({ seqs }) => Math.max(...seqs) > packedSeq);
    const [slice] = slices;
    if (isVacuumDue("underLoad")) return vacuum("underLoad");
    if (slice) return packUpTo(Math.max(...slice.seqs), slice);
    if (plannedSeq - packedSeq >= rowsBetweenSaves) {
      return packUpTo(plannedSeq, { seqs: [], bytes: 0 });
    }
    if (pausesAfterSlices) {
      pausesAfterSlices = false;
      return "pausing";
    }

    const fromSeq = Math.max(plannedSeq, packedSeq);
    const stretch = await stretchAfter(reader, fromSeq);
    if (!stretch) {
      if (!isVacuumDue("atRest")) return "done";
      return lastState === "pausing" ? vacuum("atRest") : "pausing";
    }
    if (stretch.bytes > 0) slices = await slicesOf(reader, fromSeq, stretch.seq);
    plannedSeq = stretch.seq;
    pausesAfterSlices = isCaughtUp(stretch);
    return "working";
  }

  return {
    async takeStep() {
      try {
        lastState = await step();
        return lastState;
      } catch (error) {
        // An old process may have failed in the same way, and so have spared the canary.
        sightings.count = 0;
        throw error;
      }
    },
    async leave() {
      if (lastState === "waiting") await inTransaction(leaveGate);
    },
  };
}
