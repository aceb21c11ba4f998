import { execFileSync } from "node:child_process";
import {
  chmodSync,
  chownSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { getCACertificates, setDefaultCACertificates } from "node:tls";
import { afterAll, afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { startPostgres } from "../../../../scripts/tests/postgres/server.ts";
import { failure } from "../../db.fixture.ts";
import { openEngine } from "../location.ts";
import { Connector } from "./connector.ts";
import { sqlAt } from "./hosted.fixture.ts";
import { Pool } from "./pool.ts";

const server = await startPostgres();
const folder = mkdtempSync(join(tmpdir(), "bothy-tls-"));
const nodeAuthorities = getCACertificates();
afterEach(() => {
  setDefaultCACertificates(nodeAuthorities);
  vi.unstubAllEnvs();
});
afterAll(async () => {
  await server.stop();
  rmSync(folder, { recursive: true });
});

const file = (name) => join(folder, name);
const text = (name) => readFileSync(file(name), "utf8");
function certificate(name, subject, ...more) {
  const key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2".split(" ");
  const names = ["-subj", `/CN=${subject}`, "-keyout", `${name}.key`, "-out", `${name}.crt`];
  execFileSync("openssl", ["req", "-x509", ...key, ...names, ...more], {
    cwd: folder,
    stdio: "pipe",
  });
}
const signedBy = (ca) => ["-CA", `${ca}.crt`, "-CAkey", `${ca}.key`];
const naming = (name) => ["-addext", `subjectAltName=${name}`];
certificate("ca", "A provider");
certificate("other", "Another provider");
certificate("good", "db", ...signedBy("ca"), ...naming("IP:127.0.0.1"));
certificate("misnamed", "db", ...signedBy("ca"), ...naming("DNS:db.example.com"));
certificate("stranger", "db", ...signedBy("other"), ...naming("IP:127.0.0.1"));
certificate("client", "bycert", ...signedBy("ca"));

const [{ data_directory: data }] = await sqlAt(server.url, "show data_directory");
function install(name, content) {
  const { uid, gid } = statSync(data);
  writeFileSync(join(data, name), content);
  chownSync(join(data, name), uid, gid);
  chmodSync(join(data, name), 0o600);
}
install("root.crt", text("ca.crt"));
install(
  "pg_hba.conf",
  `host all postgres 127.0.0.1/32 trust
   host all either 127.0.0.1/32 scram-sha-256
   hostssl all strict 127.0.0.1/32 scram-sha-256
   hostnossl all plain 127.0.0.1/32 scram-sha-256
   hostssl all bycert 127.0.0.1/32 cert
   hostssl all clear 127.0.0.1/32 password
   hostssl all +downgraded 127.0.0.1/32 password
   hostssl all bound 127.0.0.1/32 scram-sha-256`,
);
for (const role of ["either", "strict", "plain", "bycert", "clear", "bound", "downgraded"]) {
  await sqlAt(server.url, `create role ${role} login password 'secret'`);
}
await sqlAt(server.url, "alter system set ssl_ca_file = 'root.crt'");

/** Gives the server one of the certificates, or no TLS. */
async function serve(name) {
  if (name) install("server.crt", text(`${name}.crt`));
  if (name) install("server.key", text(`${name}.key`));
  await sqlAt(server.url, `alter system set ssl = ${Boolean(name)}`);
  const loadTime = async () =>
    (await sqlAt(server.url, "select pg_conf_load_time()::text as t"))[0].t;
  const before = await loadTime();
  await sqlAt(server.url, "select pg_reload_conf()");
  await expect.poll(loadTime, { interval: 10 }).not.toBe(before);
}

const urlFor = (query, role = "either") =>
  `${server.url.replace("postgres@", `${role}:secret@`)}?${query.replace(/\w+\.(crt|key)/g, file)}`;
const selectTls = "select ssl from pg_stat_ssl where pid = pg_backend_pid()";

async function open(query, role) {
  const warnings = [];
  const log = { warn: (line) => warnings.push(line), info() {}, error() {} };
  const engine = await openEngine({ engine: "postgres", url: urlFor(query, role) }, { log });
  onTestFinished(engine.close);
  const isEncrypted = async () => (await engine.reader.values(selectTls))[0][0];
  /** Has the server end the connection, so that the next statement makes one. */
  async function reconnect() {
    await engine.reader.values("select pg_terminate_backend(pg_backend_pid())").catch(() => {});
    return isEncrypted();
  }
  return { warnings, isEncrypted, reconnect };
}

async function outcomeOf(query, role) {
  try {
    const { isEncrypted, reconnect } = await open(query, role);
    const first = await isEncrypted();
    expect(await reconnect()).toBe(first);
    return first ? "tls" : "plain";
  } catch (error) {
    if (!/^E_DB_(UNAVAILABLE|URL)$/.test(error.code)) throw error;
    return "refused";
  }
}

// What psql does with the same URL, for the certificates good, misnamed and stranger, and for none.
const asInLibpq = {
  "": "tls tls tls plain",
  "sslmode=disable": "plain plain plain plain",
  "sslmode=allow": "plain plain plain plain",
  "sslmode=prefer": "tls tls tls plain",
  "sslmode=prefer&sslrootcert=ca.crt": "tls tls plain plain",
  "sslmode=require": "tls tls tls refused",
  "sslmode=require&sslrootcert=ca.crt": "tls tls refused refused",
  "sslmode=verify-ca&sslrootcert=ca.crt": "tls tls refused refused",
  "sslmode=verify-full&sslrootcert=ca.crt": "tls refused refused refused",
  "sslmode=verify-ca": "refused refused refused refused",
  "sslmode=verify-full": "refused refused refused refused",
  "sslmode=verify-full&sslrootcert=system": "refused refused refused refused",
  "sslmode=require&sslrootcert=system": "refused refused refused refused",
  "sslmode=require&channel_binding=require&connect_timeout=10": "tls tls tls refused",
};
const ofPg = {
  "ssl=true": "refused refused refused refused",
  "ssl=0": "plain plain plain plain",
  "ssl=no-verify": "tls tls tls refused",
  "sslmode=no-verify": "tls tls tls refused",
  "sslrootcert=ca.crt": "tls tls refused refused",
  "sslmode=require&uselibpqcompat=true&pgbouncer=true&supa=x": "tls tls tls refused",
  "sslmode=require&sslnegotiation=direct": "tls tls tls refused",
};

test.for(["good", "misnamed", "stranger", ""].map((name, index) => ({ name, index })))(
  "each URL means what it should, where the server's certificate is $name",
  async ({ name, index }) => {
    await serve(name);
    const [found, expected] = [{}, {}];
    for (const [query, outcomes] of Object.entries({ ...asInLibpq, ...ofPg })) {
      found[query] = await outcomeOf(query);
      expected[query] = outcomes.split(" ")[index];
    }
    expect(found).toEqual(expected);
  },
);

describe("with a private authority", () => {
  test("the modes that may choose follow the server's rules", async () => {
    await serve("good");
    expect(await outcomeOf("sslmode=allow", "strict")).toBe("tls");
    expect(await outcomeOf("sslmode=prefer", "plain")).toBe("plain");
    const wrong = await failure(open("password=wrong", "strict"));
    expect(wrong.message).toContain("password authentication failed");
  });

  test("require warns once, and says how to verify", async () => {
    const { warnings, reconnect } = await open("sslmode=require");
    await reconnect();
    expect(warnings).toEqual([expect.stringMatching(/not verified.*verify-full&sslrootcert=/)]);
    expect((await open("sslmode=require&sslrootcert=ca.crt")).warnings).toEqual([]);
  });

  test("errors say what to do", async () => {
    const messageOf = async (query) => (await failure(open(query))).message;
    expect(await messageOf("sslmode=verify-full")).toMatch(/certificate was refused.*sslrootcert/);
    expect(await messageOf("sslrootcert=lost.crt")).toMatch(/lost\.crt.*cannot be read/);
    expect(await messageOf("sslrootcert=ca.key")).toMatch(/holds no certificate/);
  });

  test("the environment stands in for the URL", async () => {
    vi.stubEnv("PGSSLMODE", "verify-full");
    expect(await outcomeOf("")).toBe("refused");
    vi.stubEnv("PGSSLROOTCERT", file("ca.crt"));
    expect(await outcomeOf("")).toBe("tls");
  });

  test("a client can log in with a certificate", async () => {
    const query = "sslmode=require&sslcert=client.crt&sslkey=client.key";
    expect(await outcomeOf(query, "bycert")).toBe("tls");
  });

  test("a login that was bound to the channel stays so, and one that is not warns", async () => {
    const query = "sslmode=no-verify&channel_binding=require";
    const { warnings, reconnect } = await open(query, "bound");
    expect(warnings).toEqual([]);
    await sqlAt(server.url, "grant downgraded to bound");
    expect((await failure(reconnect())).message).toContain("channel binding");
    expect((await open(query, "clear")).warnings).toEqual([expect.stringContaining("not offer")]);
  });

  test.for(["", "&sslnegotiation=direct"])(
    "a statement can be cancelled: require%s",
    async (more) => {
      const pool = new Pool(
        4,
        new Connector(urlFor(`sslmode=no-verify${more}`, "strict"), console),
      );
      const loan = await pool.borrow("read");
      const sleeping = failure(loan.ask((client) => client.query("select pg_sleep(600)")));
      const selectSleeping = "select from pg_stat_activity where wait_event = 'PgSleep'";
      await expect.poll(() => sqlAt(server.url, selectSleeping)).toHaveLength(1);
      await loan.cancel();
      expect((await sleeping).code).toBe("57014");
      loan.release();
      await pool.close();
    },
  );
});

describe("with a public authority", () => {
  const verifying = [
    "sslmode=require",
    "sslmode=prefer",
    "sslmode=verify-ca",
    "sslrootcert=system",
    "ssl=true",
  ];

  test.for(["stranger", "misnamed", ""])(
    "a verified server cannot be swapped for %j",
    async (name) => {
      setDefaultCACertificates([text("ca.crt")]);
      await serve("good");
      const opened = await Promise.all(verifying.map((query) => open(query)));
      for (const { warnings, reconnect } of opened)
        expect([await reconnect(), warnings]).toEqual([true, []]);
      await serve(name);
      for (const { reconnect } of opened) {
        expect((await failure(reconnect())).code).toBe("E_DB_UNAVAILABLE");
      }
    },
  );
});
