import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { readFile, rm } from "node:fs/promises";
import { setPriority } from "node:os";
import { join, relative } from "node:path";
import { stripVTControlCharacters, styleText } from "node:util";
import type { Paths } from "../../system/paths.ts";
import { cliScript, tool } from "../support/package.ts";

const quietMs = 700;
const lowPriority = 19;

interface TestReport {
  numPassedTests: number;
  testResults: {
    name: string;
    status: string;
    message: string;
    assertionResults: { status: string; fullName: string; failureMessages: string[] }[];
  }[];
}

const firstLine = (text = ""): string =>
  stripVTControlCharacters(text).trim().split("\n")[0]?.slice(0, 200) ?? "";
const plural = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

function typeSummary(code: number, output: string): string {
  if (code === 0) return styleText("green", "types ok");
  const errors = output.split("\n").filter((line) => line.includes("error TS"));
  return styleText(
    "red",
    `${plural(errors.length, "type error")}: ${firstLine(errors[0] ?? output)}`,
  );
}

function testSummary(paths: Paths, { numPassedTests, testResults }: TestReport): string {
  const failures = testResults.flatMap(({ name, status, message, assertionResults }) => {
    const failed = assertionResults.filter((test) => test.status === "failed");
    if (failed.length > 0)
      return failed.map((test) => `"${test.fullName}": ${firstLine(test.failureMessages[0])}`);
    return status === "failed" ? [`${relative(paths.root, name)}: ${firstLine(message)}`] : [];
  });
  if (failures.length > 0)
    return styleText("red", `${plural(failures.length, "test")} failed: ${failures[0]}`);
  return styleText(
    "green",
    numPassedTests === 0 ? "no tests affected" : `${plural(numPassedTests, "test")} passed`,
  );
}

/** After saves go quiet, checks the types and runs the affected tests at low priority. A new save starts it over. */
export function backgroundChecks(
  paths: Paths,
  scratch: string,
  report: (line: string) => void,
): (files: string[]) => void {
  const pending = new Set<string>();
  let running: ChildProcess | undefined;
  let timer: NodeJS.Timeout | undefined;
  let round = 0;
  const cancel = (): void => {
    round++;
    clearTimeout(timer);
    // The whole group, since both tools start processes of their own.
    if (running?.pid && running.exitCode === null && !running.signalCode)
      process.kill(-running.pid, "SIGKILL");
  };
  process.on("exit", cancel);

  async function runQuietly(program: string, args: string[]): Promise<[number, string]> {
    // The tests must not get dev's own database or port.
    const { DATABASE_URL: _, PORT: __, ...env } = process.env;
    const child = spawn(program, args, {
      cwd: paths.root,
      env,
      detached: true,
      stdio: ["ignore", "pipe", "ignore"],
    });
    running = child;
    if (child.pid) setPriority(child.pid, lowPriority);
    const [[code], output] = await Promise.all([once(child, "close"), child.stdout.toArray()]);
    return [code ?? 1, output.join("")];
  }

  async function check(mine: number): Promise<void> {
    const types = typeSummary(
      ...(await runQuietly(tool(paths.root, "tsc"), ["--pretty", "false"])),
    );
    if (mine !== round) return;
    const file = join(scratch, "tests.json");
    await rm(file, { force: true });
    const flags = [
      "--root",
      paths.app,
      "--passWithNoTests",
      "--reporter=json",
      "--outputFile",
      file,
    ];
    if (mine === round)
      await runQuietly(process.execPath, [cliScript, "test", "related", ...pending, ...flags]);
    const tests = await readFile(file, "utf8").then(
      (json) => testSummary(paths, JSON.parse(json)),
      () => styleText("red", "the tests did not run: try ./task test"),
    );
    if (mine !== round) return;
    pending.clear();
    report(`${types}, ${tests}`);
  }

  return (files) => {
    cancel();
    for (const file of files) pending.add(file);
    const mine = round;
    timer = setTimeout(
      () => check(mine).catch((error) => report(`The checks could not run: ${error.message}`)),
      quietMs,
    );
  };
}
