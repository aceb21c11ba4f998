import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { inspect } from "node:util";
import { startSystem, stopSystem, useConfig } from "bothy";
import * as fc from "fast-check";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { z } from "zod";
import { parseEnvFile } from "./env-file.ts";

const goodSecret = "q7Jx0vLr9TzB2mWk4HcYp1NsE8dUa6Gf3oRiV5bX";

async function start(files, { env, settings } = {}) {
  const root = mkdtempSync(join(tmpdir(), "bothy-config-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  mkdirSync(join(root, "config"));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(root, "config", name), text);
  const sys = await startSystem({ features: [], root, settings, env: { APP_ENV: "dev", ...env } }, [
    useConfig,
  ]);
  onTestFinished(() => stopSystem(sys));
  return sys;
}

function printed() {
  const write = vi.spyOn(process.stdout, "write").mockImplementation(() => true);
  return () => write.mock.calls.map(([text]) => text).join("");
}

afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

test("each source of settings wins over the ones before it", async () => {
  vi.stubEnv("D", "environment");
  const settings = z.object({ A: z.string(), B: z.string(), C: z.string(), D: z.string() });
  const files = {
    "default.env": "A=default\nB=default",
    "dev.env": "B=dev\nC=dev",
    "dev.secret.env": "C=hidden\nD=hidden",
  };
  const { config } = await start({ ...files, "prod.env": "A=prod" }, { settings });
  expect([config.A, config.B, config.C, config.D]).toEqual([
    "default",
    "dev",
    "hidden",
    "environment",
  ]);
});

test("BASE_URL follows PORT until it is set", async () => {
  expect((await start({ "dev.env": "PORT=9001" })).config.BASE_URL).toBe("http://localhost:9001");
  expect((await start({ "dev.env": "BASE_URL=https://Example.com/" })).config.BASE_URL).toBe(
    "https://example.com",
  );
});

test("every problem is reported at once, with its file, and no secret's value", async () => {
  const settings = z.object({ NEEDED: z.string(), API_TOKEN: z.string().min(40) });
  const files = {
    "dev.env": "PORT=eighty\nROLE=boss\nBASE_URL=example.com",
    "dev.secret.env": "API_TOKEN=hunter2hunter2",
  };
  const { code, message } = await start(files, { settings }).catch((error) => error);
  expect(code).toBe("E_CONFIG_INVALID");
  for (const part of [
    'PORT="eighty" in config/dev.env',
    'ROLE="boss"',
    "BASE_URL=",
    "NEEDED is not set",
    "API_TOKEN in config/dev.secret.env",
  ]) {
    expect(message).toContain(part);
  }
  expect(message).not.toContain("hunter2");
});

test("an unknown key in a file is warned about, with a spelling", async () => {
  const output = printed();
  await start({ "dev.env": "PROT=1" });
  expect(output()).toContain('config/dev.env: PROT is not a setting. Did you mean "PORT"?');
});

test("secrets are readable by code, and print nowhere", async () => {
  const settings = z.object({ STRIPE_KEY: z.string(), PLAIN: z.string() });
  const env = {
    STRIPE_KEY: 'sk_live_"abcdef"',
    PLAIN: "visible",
    DATABASE_URL: "postgres://me:p4ssw0rd!@localhost/app",
  };
  const { config, log } = await start(
    { "dev.secret.env": `APP_SECRET=${goodSecret}` },
    { settings, env },
  );
  expect(config.STRIPE_KEY).toBe(env.STRIPE_KEY);
  const output = printed();
  log.info({ copy: { ...config } }, `using ${config.APP_SECRET}`);
  log.error({ err: new Error("could not sign in with p4ssw0rd!") });
  for (const text of [inspect(config), JSON.stringify(config), output()]) {
    expect(text).toContain("visible");
    expect(text).not.toMatch(new RegExp(`${goodSecret}|sk_live|p4ssw0rd`));
  }
});

test("a setting that is marked secret stays so when it is optional or has a default", async () => {
  const marked = z.string().meta({ secret: true });
  const settings = z.object({ ONE: marked.optional(), TWO: marked.default("none") });
  const { config } = await start({}, { settings, env: { ONE: "hunter2-1", TWO: "hunter2-2" } });
  expect(JSON.parse(JSON.stringify(config))).toMatchObject({ ONE: "[secret]", TWO: "[secret]" });
});

test("logged text cannot forge an entry or move the cursor", async () => {
  const { log } = await start({});
  const output = printed();
  log.info({ who: "a\nb" }, "one\n12:00:00 error forged\u001b[2J\r");
  expect(
    output()
      .trimEnd()
      .split("\n")
      .filter((line) => !line.startsWith("    ")),
  ).toHaveLength(1);
  expect(output()).toContain("\\x1b[2J\\x0d");
});

describe("prod", () => {
  const env = { APP_ENV: "prod", BASE_URL: "https://example.com" };

  test.each([
    ["none", {}, /APP_SECRET is not set/],
    ["a short one", { "prod.secret.env": "APP_SECRET=abc" }, /at least 32/],
    [
      "a placeholder",
      { "prod.secret.env": "APP_SECRET=please-change-me-before-you-go-live-ok" },
      /placeholder/,
    ],
    [
      "dev's",
      {
        "prod.secret.env": `APP_SECRET=${goodSecret}`,
        "dev.secret.env": `APP_SECRET=${goodSecret}`,
      },
      /dev\.secret\.env/,
    ],
  ])("refuses to start where the secret is %s", async (_, files, message) => {
    await expect(start(files, { env })).rejects.toThrow(message);
  });

  test("is the default, and logs JSON", async () => {
    vi.stubEnv("APP_ENV", "");
    const { config, log } = await start(
      { "prod.secret.env": `APP_SECRET=${goodSecret}` },
      { env: { ...env, APP_ENV: undefined } },
    );
    const output = printed();
    log.warn({ n: 1 }, "hello");
    expect(config.APP_ENV).toBe("prod");
    expect(JSON.parse(output())).toMatchObject({ level: "warn", msg: "hello", n: 1 });
  });
});

describe("a config file", () => {
  const clean = "# note\nNAME=Zoë's café\nPASS=a#b=c\n";
  const read = (bytes) => Object.fromEntries(parseEnvFile(Buffer.from(bytes), "x.env"));
  const utf16 = (text) => Buffer.from(text, "utf16le");

  test.each([
    ["clean", clean],
    ["with a BOM", `\ufeff${clean}`],
    ["with CRLF", clean.replaceAll("\n", "\r\n")],
    ["with CR", clean.replaceAll("\n", "\r")],
    ["as UTF-16LE", utf16(`\ufeff${clean}`)],
    ["as UTF-16BE", utf16(`\ufeff${clean}`).swap16()],
    ["as UTF-16 with no BOM", utf16(clean)],
    ["with quotes", `NAME="Zoë's café" # why\nPASS='a#b=c'`],
    ["with export and spaces", "export NAME = Zoë's café  \n\n\tPASS\t=\ta#b=c # why"],
  ])("reads the same %s", (_, bytes) => {
    expect(read(bytes)).toEqual({ NAME: "Zoë's café", PASS: "a#b=c" });
  });

  test.each([
    ["A=1\nhunter2", /x\.env:2: expected KEY=value/],
    ['A="hunter2', /x\.env:1: the quotes of A/],
    ["A=“hunter2”", /curly quotes/],
    [Buffer.from("A=1\nB=hunter2é", "latin1"), /x\.env:2: .*Save the file as UTF-8/],
  ])("that is malformed is refused by line, without its value: %#", (bytes, message) => {
    expect(() => read(bytes)).toThrow(message);
    expect(() => read(bytes)).not.toThrow(/hunter2/);
  });

  test("of any bytes gives settings or a coded error", async () => {
    const pieces = fc
      .array(fc.constantFrom("A", "=", '"', "'", "\\", "#", " ", "\n", "\r", "export ", "é", "\0"))
      .map((list) => list.join(""));
    const outcome = (bytes) => {
      try {
        return Object.values(read(bytes)).every((value) => typeof value === "string");
      } catch (error) {
        return error.code === "E_CONFIG_SYNTAX";
      }
    };
    await fc.assert(fc.property(fc.oneof(fc.uint8Array(), pieces), outcome), {
      seed: 1,
      numRuns: 2000,
    });
  });

  test("gives back any quoted text", async () => {
    const roundTrip = (text) => void expect(read(`A=${JSON.stringify(text)}`).A).toBe(text);
    await fc.assert(fc.property(fc.string({ unit: "grapheme" }), roundTrip), {
      seed: 2,
      numRuns: 500,
    });
  });
});
