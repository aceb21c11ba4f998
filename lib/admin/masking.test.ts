import { admin, doc, op, queue, ref, submitTx } from "bothy";
import { testSystem } from "bothy/test";
import { expect, test } from "vitest";
import { z } from "zod";

// Every secret here holds "hunt", and the pages are searched whole, addresses included.

const secret = { secret: true };
const user = doc("user", { email: z.email().meta(secret) }, { unique: ["email"] });
const invite = doc("invite", { id: z.string().meta(secret), n: z.int() });
const bank = z.object({ iban: z.string() }).meta(secret);
const vault = doc("vault", {
  inviteId: ref(invite),
  bank: bank.partial().extend({ bic: z.string() }),
  either: z.union([z.int(), z.string().meta(secret)]),
  url: z.string(),
  urls: z.array(z.string()),
});
const url = `smtps://${"postmaster".repeat(3)}:${"hunter2".repeat(50)}@smtp.example.com`;
const connect = queue("connect", {
  input: z.string(),
  retries: 0,
  run: (_, address) => {
    throw new Error(`Cannot reach ${address}`);
  },
});

async function start() {
  const app = await testSystem({
    schema: { user, invite, vault },
    features: [admin, { queues: [connect] }],
    env: { ADMIN_EMAILS: "boss@example.com", LOG_LEVEL: "silent" },
  });
  const boss = await app.signIn("boss@example.com");
  const html = async (path) => {
    const response = await boss.get(path);
    expect(response.status).toBe(200);
    return response.text();
  };
  return { app, html };
}

test("no page shows a secret author, id or reference, or the password of a long URL", async () => {
  const { app, html } = await start();
  await using _ = app;
  const {
    docs: [author],
  } = await submitTx(app, [op.put(user, { email: "hunter@example.com" })]);
  const {
    docs: [{ id }],
  } = await submitTx({ ...app, user: author }, [
    op.put(invite, { id: "hunter2", n: 1 }),
    op.put(vault, {
      inviteId: "hunter2",
      bank: { iban: "hunt", bic: "hunt" },
      either: "hunt",
      url,
      urls: [url],
    }),
    op.enqueue(connect, url),
  ]).then(({ docs }) => ({ docs: docs.slice(1) }));
  await app.settle();

  for (const path of [
    "log",
    "jobs",
    "documents/invite",
    "documents/vault",
    `documents/vault/${id}`,
  ]) {
    const page = await html(`/admin/${path}`);
    expect(page, path).toContain("[secret]");
    expect(page, path).not.toContain("hunt");
  }
  const log = await html("/admin/log");
  expect(log).toContain(`href="/admin/documents/user/${author.id}"`);
  expect(log).toContain("postmaster:[secret]@smtp.example.com");
});

test("documents with secret ids are paged through without them", async () => {
  const { app, html } = await start();
  await using _ = app;
  const numbers = Array.from({ length: 30 }, (_, n) => 129 - n);
  await submitTx(
    app,
    numbers.map((n) => op.put(invite, { id: `hunter${n}`, n })),
  );

  const first = await html("/admin/documents/invite");
  const both = first + (await html(/rel="next" href="([^"]+)"/.exec(first)[1]));
  expect(both).not.toContain("hunt");
  expect([...both.matchAll(/<td>(\d+)<\/td>/g)].map(([, n]) => Number(n))).toEqual(numbers);
});
