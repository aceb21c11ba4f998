import { expect, test } from "vitest";
import { databaseLocation } from "./location.ts";

const locate = (DATABASE_URL) =>
  databaseLocation({
    config: { APP_ENV: "dev", DATABASE_URL },
    paths: { root: "/app", storage: "/app/storage" },
  });

test.each([
  "postgres://me:a%23b@localhost/app",
  "postgres:///app?host=/run/postgresql",
  "postgresql://me@/app?host=/run/postgresql",
])("%s is Postgres", (url) => expect(locate(url)).toEqual({ engine: "postgres", url }));

test("a password that breaks its URL is explained, and not shown", () => {
  const attempt = () => locate("postgres://me:hunter2#x@localhost/app");
  expect(attempt).toThrow("write # as %23");
  expect(attempt).not.toThrow("hunter2");
});
