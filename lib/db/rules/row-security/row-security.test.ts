import { expect, test } from "vitest";
import { onPostgres } from "../../db.fixture.ts";
import { compareWithRowSecurity } from "./compare.fixture.ts";

// The judge is a Postgres, so both engines are tried where the tests have one.
test.runIf(onPostgres).each(["sqlite", "postgres"])(
  "on %s, random reads and writes give what Postgres's row-level security gives",
  async (engine) => {
    const met = await compareWithRowSecurity(process.env.DATABASE_URL, engine, [1, 2, 3]);
    for (const outcome of ["written", "E_FORBIDDEN", "reads with hidden rows"]) {
      expect(met[outcome], outcome).toBeGreaterThan(5);
    }
  },
);
