import { expect, test } from "vitest";
import { readPostgresUrl } from "./url.ts";

const base = "postgres://u:p%3F@h:5432/d";

test("a provider's own parameters are left to pg, as they were written", () => {
  const url = readPostgresUrl(
    `${base}?sslmode=require&supa=base-pooler.x&application_name=a%20b`,
    {},
  );
  expect(url.rest).toBe(`${base}?supa=base-pooler.x&application_name=a%20b`);
  expect(url.params).toEqual({ sslmode: "require" });
});

test("the URL comes before the environment", () => {
  const env = { PGSSLMODE: "disable", PGSSLROOTCERT: "system", PGSSLCERT: "no-such.crt" };
  const paramsOf = (query) => readPostgresUrl(base + query, env).params;
  expect(paramsOf("")).toEqual({ sslmode: "disable", sslrootcert: "system" });
  expect(paramsOf("?sslmode=require").sslmode).toBe("require");
  expect(paramsOf("?ssl=true").sslmode).toBeUndefined();
});

test("settings are told from a provider's other options", () => {
  const options = String.raw`endpoint=ep-1 -c search_path=a,\ b --lock-timeout=5 -cTimeZone=UTC`;
  const url = readPostgresUrl(
    `${base}?${new URLSearchParams({ options })}&statement_timeout=9`,
    {},
  );
  expect(Object.fromEntries(url.settings)).toEqual({
    search_path: "a, b",
    lock_timeout: "5",
    timezone: "UTC",
    statement_timeout: "9",
  });
  expect(url.otherOptions).toBe("endpoint=ep-1");
});
