// The app that wrote the stored databases. It stands for a user's program, so it only ever gains
// things.
import { join } from "node:path";
import { doc, durable, emailAuth, feature, get, queue, rateLimit, ref, signedIn } from "bothy";
import { z } from "zod";

/** Holds a folder of stored databases for each release that changed a format. */
export const formatsFolder = join(import.meta.dirname, "../../formats");

export const user = doc("user", { email: z.email(), joinedAt: z.date() }, { unique: ["email"] });

export const thingFields = {
  ownerId: ref(user, { onDelete: "cascade" }),
  count: z.int(),
  ratio: z.number(),
  done: z.boolean(),
  kind: z.enum(["a", "b"]),
  big: z.bigint(),
  tags: z.set(z.string()),
  nested: z.object({ at: z.date(), list: z.array(z.bigint()), byName: z.map(z.string(), z.int()) }),
  note: z.string().optional(),
  nothing: z.string().nullable(),
};

export const thing = doc("thing", { ...thingFields, title: z.string() });

export const sample = {
  count: 2 ** 53 - 1,
  ratio: 0.1,
  done: true,
  kind: "b",
  big: 2n ** 70n,
  tags: new Set(["é", "🙂"]),
  nested: { at: new Date(1_700_000_000_123), list: [-1n], byName: new Map([["k", 1]]) },
  nothing: null,
};

/** A thing has had each of these counts beside this note, which is enough to be packed. */
export const longCounts = [0, 1, 2, 3];
export const longNote = "A long note. ".repeat(30_000);

export const env = {
  APP_ENV: "prod",
  APP_SECRET: "Fx1vQ9rT4mZc7HbW2kLp8NdY5sGj3UaE6oRi0XwV",
  BASE_URL: "http://localhost",
  LOG_LEVEL: "error",
};

export function storedApp(seen) {
  const later = queue("later", {
    input: z.object({ at: z.date() }),
    run: (_ctx, input) => seen.push(input),
  });
  const features = [
    emailAuth({
      mail(_ctx, { link }) {
        seen.push(link);
        return { subject: "Sign in", text: link };
      },
    }),
    feature({
      routes: [get("/me", { use: [signedIn] }, (ctx) => [ctx.user.email, ctx.session.data])],
      apiRoutes: [
        get(
          "/once",
          { use: [rateLimit({ name: "once", limit: 1, windowSeconds: 86_400 })] },
          () => {},
        ),
      ],
      tasks: [{ name: "often", schedule: { everySeconds: 1 }, run: () => {} }],
      queues: [later],
      onTx: [durable("watch", (_ctx, tx) => seen.push(tx.id))],
    }),
  ];
  return { features, later };
}
