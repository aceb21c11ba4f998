import { admin, attachment, doc, op, storeFile, submitTx } from "bothy";
import { testSystem } from "bothy/test";
import { expect, test } from "vitest";
import { z } from "zod";

const report = doc("report", {
  paper: attachment(),
  pages: z.array(attachment()),
  extra: z.object({ note: z.string(), scan: attachment(), token: attachment() }),
  passport: attachment().meta({ secret: true }),
  anything: z.json(),
});

test("a document's files are links with their names and sizes, unless they are secret", async () => {
  await using app = await testSystem({
    schema: { report, user: doc("user", { email: z.email() }, { unique: ["email"] }) },
    features: [admin],
    env: { ADMIN_EMAILS: "boss@example.com", LOG_LEVEL: "silent" },
  });
  const store = (name, size) => storeFile(app, new File(["x".repeat(size)], name));
  const hidden = await store("hunter.txt", 2);
  const { docs } = await submitTx(app, [
    op.put(report, {
      paper: await store("<b>.txt", 1500),
      pages: [await store("one.txt", 1), await store("two.txt", 20)],
      extra: { note: "seen", scan: await store("scan.txt", 30), token: hidden },
      passport: hidden,
      anything: { id: hidden.id, name: "claimed", size: 1 },
    }),
  ]);

  const boss = await app.signIn("boss@example.com");
  const html = await (await boss.get(`/admin/documents/report/${docs[0].id}`)).text();
  const links = [...html.matchAll(/<a href="(\/_bothy\/file[^"]*)">(.*?)<\/a> <span.*?>(.*?)</g)];
  expect([...new Set(links.map(([, , name, size]) => `${name} ${size}`))]).toEqual([
    "&lt;b&gt;.txt (1.5 kB)",
    "one.txt (1 byte)",
    "two.txt (20 bytes)",
    "scan.txt (30 bytes)",
  ]);
  expect(html).toContain("seen");
  expect(html).not.toContain("hunter");
  expect(await (await app.request(links[0][1])).text()).toHaveLength(1500);
});
