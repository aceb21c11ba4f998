// many-views.fixture.tsx as a child process. It tells its parent when it has started, and makes a
// random write for each seed that it is sent.
import { startSystem, useConfig, useDb, useServer } from "bothy";
import { seededRandom } from "../../scripts/tests/soak/random.ts";
import { signIn } from "../test/sign-in.ts";
import { routes, schema, writeAtRandom } from "./many-views.fixture.tsx";

const sys = await startSystem({ schema, features: [{ routes }] }, [useConfig, useDb, useServer]);

process.on("message", async ({ seed, email }) => {
  if (seed) await writeAtRandom(sys, seededRandom(seed));
  const browser = email && (await signIn(sys, { cookies: new Map() }, email));
  process.send([...(browser?.cookies ?? [])]);
});
process.send(sys.server);
