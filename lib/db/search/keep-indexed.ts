import { hasCode } from "../engines/errors.ts";
import { finishBeforeClosing } from "../store/commit.ts";
import { type Database, readerOf } from "../store/store.ts";
import { backlogOf, catchUp } from "./indexer.ts";
import { searchedDocuments } from "./presence.ts";
import { indexOf } from "./search-index.ts";

// Indexes in the background, after the start and after this process's commits, so that a search
// seldom has to. An idle process has no timer for it, and makes no statement.

/** Lets changes gather, so that one commit of the index serves many. */
const afterCommitMs = 1000;

const started = new WeakSet<Database>();

/** It follows the schema through reloads, and ends when the database is closed. */
export function keepIndexed(database: Database): void {
  if (started.has(database)) return;
  started.add(database);
  const { engine, sys } = database;
  /** Set from when a round is planned until it has ended. */
  let isPlanned = false;
  let hasNewCommits = false;
  /** The tables whose last round failed, so that a lasting failure is told once. */
  const failing = new Set<string>();

  async function indexAll(): Promise<void> {
    hasNewCommits = false;
    for (const info of searchedDocuments(sys.schema)) {
      const index = indexOf(info, engine.dialect);
      try {
        const backlog = await backlogOf(readerOf({ database }), index);
        if (backlog.size !== "none") await catchUp(database, index);
        failing.delete(info.name);
      } catch (err) {
        if (database.closed) return;
        if (failing.has(info.name) || hasCode(err, "E_DB_UNAVAILABLE")) continue;
        failing.add(info.name);
        sys.log.warn({ err }, `Could not index ${info.name} for search; will try again`);
      }
    }
    isPlanned = false;
    if (hasNewCommits) onCommit();
  }

  function onCommit(): void {
    hasNewCommits = true;
    if (isPlanned) return;
    isPlanned = true;
    setTimeout(() => finishBeforeClosing(database, indexAll()), afterCommitMs).unref();
  }

  database.watchers.add(onCommit);
  onCommit();
}
