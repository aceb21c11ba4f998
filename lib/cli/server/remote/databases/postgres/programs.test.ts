import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { expect, test } from "vitest";
import { withPortableHead } from "./load-dump.ts";
import { loginVariables } from "./programs.ts";

const system = "/etc/ssl/certs/ca-certificates.crt";

test.each([
  ["", "prefer", undefined],
  ["sslmode=require", "require", undefined],
  ["sslmode=no-verify&sslrootcert=/ca.crt", "require", undefined],
  ["sslrootcert=/ca.crt", "require", "/ca.crt"],
  ["sslmode=verify-ca&sslrootcert=/ca.crt", "verify-ca", "/ca.crt"],
  ["sslmode=verify-ca", "verify-full", system],
  ["sslrootcert=system", "verify-full", system],
  ["ssl=true&pgbouncer=true", "verify-full", system],
])("pg_dump trusts a server no more than the app does, with ?%s", (query, mode, authorities) => {
  expect(loginVariables(`postgres://me:a%23b@[::1]:6543/shop?${query}`)).toMatchObject({
    PGHOST: "::1",
    PGPORT: "6543",
    PGUSER: "me",
    PGPASSWORD: "a#b",
    PGDATABASE: "shop",
    PGSSLMODE: mode,
    PGSSLROOTCERT: authorities,
  });
});

test.each([1, 30, 5000])(
  "only a newer pg_restore's own setting is dropped, in chunks of %i",
  async (size) => {
    const setting = "\nSET transaction_timeout = 0;";
    const rest = `\n${"é".repeat(1500)}${setting}\n`;
    const script = Buffer.from(`SET lock_timeout = 0;${setting}${rest}`);
    const chunks = Array.from({ length: Math.ceil(script.length / size) }, (_, index) =>
      script.subarray(index * size, (index + 1) * size),
    );
    const mended = await buffer(withPortableHead(Readable.from(chunks)));
    expect(String(mended)).toBe(`SET lock_timeout = 0;${rest}`);
  },
);
