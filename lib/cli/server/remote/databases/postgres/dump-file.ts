// Writes and reads a dump in pg_dump's custom format.
import { createInterface } from "node:readline";
import { quote } from "../../../../../db/engines/sql-text.ts";
import { BothyError } from "../../../../../schema/error.ts";
import { engineOfFile, refuseOtherEngine } from "../file-kind.ts";
import type { CopyOptions, RecordedFile } from "../server-database.ts";
import { writeWhole } from "../whole-file.ts";
import type { Holdings } from "./holdings.ts";
import { outputOf, startProgram } from "./programs.ts";

/** A dump that is stuck behind a migration must not keep every other command waiting. */
const lockWaitMs = 60_000;

export async function writeDump(
  file: string,
  { schemas, foreign, extensions }: Holdings,
  login: NodeJS.ProcessEnv,
  { forDeduplication }: CopyOptions = {},
): Promise<void> {
  const args = [
    "--format=custom",
    "--no-password",
    "--encoding=UTF8",
    `--lock-wait-timeout=${lockWaitMs}`,
    ...(forDeduplication ? ["--compress=0"] : []),
    // In quotes, a name is not taken for a pattern.
    ...schemas.map((name) => `--schema=${quote(name)}`),
    ...extensions.map(({ name }) => `--extension=${quote(name)}`),
    ...foreign.flatMap((each) => (each.isRelation ? `--exclude-table=${each.identity}` : [])),
  ];
  await writeWhole(file, async (partial) => {
    await outputOf("pg_dump", [...args, `--file=${partial}`], login);
    if (!forDeduplication) await readThrough(partial);
  });
}

/** One thing that a dump holds. */
export interface DumpEntry {
  /** As `pg_restore --use-list` takes it. */
  line: string;
  /** Its kind, schema, name and owner, as in "TABLE public user app". */
  words: string;
}

export async function entriesOf(file: string): Promise<DumpEntry[]> {
  const listing = await outputOf("pg_restore", ["--list", file]);
  return [...listing.matchAll(/^\d+; \d+ \d+ (.*)$/gm)].map(([line, words = ""]) => ({
    line,
    words,
  }));
}

/** Returns the schemas in which a dump has a table, each with the table's owner. */
export const placesOf = (entries: DumpEntry[], table: string): Map<string, string> =>
  new Map(
    entries.flatMap(({ words }) => {
      const [, schema, owner = ""] =
        new RegExp(`^TABLE DATA (.+) ${table} (.*)$`).exec(words) ?? [];
      return schema ? [[schema, owner]] : [];
    }),
  );

const readThrough = (file: string): Promise<string> =>
  outputOf("pg_restore", ["--file=/dev/null", file]);

const unsoundError = (fault: string): BothyError =>
  new BothyError("E_DB_CORRUPT", `The backup is not a sound dump: ${fault}. Use another backup.`);

/** Throws unless the file is a whole dump of an app whose tables are in the schema `home`. */
export async function checkDump(file: string, home: string): Promise<void> {
  refuseOtherEngine(file, "postgres");
  if (!engineOfFile(file)) throw unsoundError("pg_dump --format=custom did not make it");
  await readThrough(file).catch((error: BothyError) => {
    if (error.code !== "E_PROGRAM_FAILED") throw error;
    throw unsoundError(error.message.replace(/^.*\n(pg_restore: error: )?/, ""));
  });

  const entries = await entriesOf(file);
  const schemas = [...placesOf(entries, "_bothy_meta").keys()];
  if (schemas.length === 0) throw unsoundError("it has no rows of Bothy's tables");
  if (!schemas.includes(home)) {
    throw new BothyError(
      "E_BACKUP_POSTGRES",
      `The backup has the app's tables in the schema ${schemas[0]}, and the app uses ${home}. ` +
        `Choose ${schemas[0]} in DATABASE_URL, with options=-c%20search_path%3D${schemas[0]}, ` +
        "deploy, and restore it then.",
    );
  }
}

export async function fileRecordsInDump(file: string, home: string): Promise<RecordedFile[]> {
  const args = ["--data-only", `--schema=${home}`, "--table=_bothy_files", "--file=-", file];
  const { input, output, ended } = startProgram("pg_restore", args);
  input.destroy();

  const records: RecordedFile[] = [];
  // The rows stand between "COPY table (columns) FROM stdin;" and "\.", with tabs between values.
  let columns: string[] | undefined;
  for await (const line of createInterface({ input: output })) {
    if (!columns) columns = /^COPY .* \((.*)\) FROM stdin;$/.exec(line)?.[1]?.split(", ");
    else if (line === "\\.") columns = undefined;
    else {
      const values = line.split("\t");
      const at = (name: string): string => values[columns?.indexOf(name) ?? -1] ?? "";
      records.push({ id: at("id"), size: Number(at("size")), sha256: at("sha256") });
    }
  }
  await ended;
  return records;
}
