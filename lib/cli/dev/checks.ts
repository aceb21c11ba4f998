// The type check and the tests that dev runs after a save, and their one line of report.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { readFile, rm } from "node:fs/promises";
import { constants, setPriority } from "node:os";
import { join, relative } from "node:path";
import { stripVTControlCharacters, styleText } from "node:util";
import type { Paths } from "../../system/paths.ts";
import { cliScript, tool } from "../support/package.ts";

/** How long there must be no save before the checks begin. */
const quietMs = 700;
/** The most of an error message that the report shows. */
const longestQuote = 200;

/** What this file reads of Vitest's JSON report. */
interface TestReport {
  numPassedTests: number;
  /** One for each test file. */
  testResults: {
    name: string;
    status: string;
    message: string;
    assertionResults: { status: string; fullName: string; failureMessages: string[] }[];
  }[];
}

const firstLine = (text = ""): string =>
  stripVTControlCharacters(text).trim().split("\n")[0]?.slice(0, longestQuote) ?? "";
const plural = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

function summariseTypes(exitCode: number, output: string): string {
  if (exitCode === 0) return styleText("green", "types ok");

  const errors = output.split("\n").filter((line) => line.includes("error TS"));
  const summary = `${plural(errors.length, "type error")}: ${firstLine(errors[0] ?? output)}`;
  return styleText("red", summary);
}

function summariseTests(paths: Paths, { numPassedTests, testResults }: TestReport): string {
  const failures: string[] = [];
  for (const file of testResults) {
    const failedTests = file.assertionResults.filter((test) => test.status === "failed");
    for (const test of failedTests) {
      failures.push(`"${test.fullName}": ${firstLine(test.failureMessages[0])}`);
    }
    // A file can fail with no failed test, as when it does not compile.
    if (file.status === "failed" && failedTests.length === 0) {
      failures.push(`${relative(paths.root, file.name)}: ${firstLine(file.message)}`);
    }
  }

  if (failures.length > 0) {
    return styleText("red", `${plural(failures.length, "test")} failed: ${failures[0]}`);
  }
  if (numPassedTests === 0) return styleText("green", "no tests affected");
  return styleText("green", `${plural(numPassedTests, "test")} passed`);
}

/**
 * Returns the function to call with the files of each save. Once saves go quiet, it checks the
 * types and runs the affected tests at low priority. A new save starts the checks over.
 */
export function backgroundChecks(
  paths: Paths,
  scratchFolder: string,
  report: (line: string) => void,
): (files: string[]) => void {
  const uncheckedFiles = new Set<string>();
  let running: ChildProcess | undefined;
  let timer: NodeJS.Timeout | undefined;
  /** Each save begins a round. A check from an earlier round stops, and reports nothing. */
  let latestRound = 0;

  function cancel(): void {
    latestRound++;
    clearTimeout(timer);
    if (running?.pid && running.exitCode === null && !running.signalCode) {
      // A negative id means the whole process group. Both tools start processes of their own.
      process.kill(-running.pid, "SIGKILL");
    }
  }
  process.on("exit", cancel);

  async function runQuietly(
    program: string,
    args: string[],
  ): Promise<{ exitCode: number; output: string }> {
    // The tests must not get dev's own database or port.
    const { DATABASE_URL: _database, PORT: _port, ...env } = process.env;
    const child = spawn(program, args, {
      cwd: paths.root,
      env,
      // In a process group of its own, for `cancel`.
      detached: true,
      stdio: ["ignore", "pipe", "ignore"],
    });
    running = child;
    if (child.pid) setPriority(child.pid, constants.priority.PRIORITY_LOW);

    const [[exitCode], chunks] = await Promise.all([once(child, "close"), child.stdout.toArray()]);
    return { exitCode: exitCode ?? 1, output: chunks.join("") };
  }

  async function check(round: number): Promise<void> {
    const tsc = await runQuietly(tool(paths.root, "tsc"), ["--pretty", "false"]);
    if (round !== latestRound) return;

    const reportFile = join(scratchFolder, "tests.json");
    await rm(reportFile, { force: true });
    if (round !== latestRound) return;

    const testCommand = [cliScript, "test", "related", ...uncheckedFiles, "--root", paths.app];
    const flags = ["--passWithNoTests", "--reporter=json", "--outputFile", reportFile];
    await runQuietly(process.execPath, [...testCommand, ...flags]);
    const tests = await readFile(reportFile, "utf8").then(
      (json) => summariseTests(paths, JSON.parse(json)),
      () => styleText("red", "the tests did not run: try ./task test"),
    );
    if (round !== latestRound) return;

    uncheckedFiles.clear();
    report(`${summariseTypes(tsc.exitCode, tsc.output)}, ${tests}`);
  }

  return (files) => {
    cancel();
    for (const file of files) uncheckedFiles.add(file);

    const round = latestRound;
    timer = setTimeout(() => {
      check(round).catch((error) => report(`The checks could not run: ${error.message}`));
    }, quietMs);
  };
}
