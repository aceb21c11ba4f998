import { expect, test } from "vitest";
import { get, group } from "../web/routing/route-builders.ts";
import { cluster, location, passTime, site, startApp } from "./auth.fixture.ts";
import { clientAddress } from "./client-address.ts";
import { rateLimit } from "./rate-limit.ts";

const from = (address) => ({ headers: { "x-forwarded-for": address } });
const send = (app, email, client = "192.0.2.1") =>
  app.browser().post("/auth/send", { email }, from(client));
const behindProxy = { TRUSTED_PROXIES: "127.0.0.1,::1" };
const statuses = async (responses) =>
  (await Promise.all(responses)).map(({ status }) => status).sort();

test("an address gets five mails an hour, from any clients and processes at once", async () => {
  const start = await cluster();
  const apps = [await start({ env: behindProxy }), await start({ env: behindProxy })];
  const sends = Array.from({ length: 8 }, (_, n) =>
    send(apps[n % 2], n % 3 ? "a@example.com" : "A@example.com", `192.0.2.${n}`),
  );
  expect(await statuses(sends)).toEqual([303, 303, 303, 303, 303, 429, 429, 429]);
  expect(apps.flatMap((app) => app.mail)).toHaveLength(5);
  expect((await send(apps[0], "b@example.com")).status).toBe(303);

  passTime(1830);
  const refused = await send(apps[0], "a@example.com");
  const seconds = Number(refused.headers.get("retry-after"));
  expect(seconds).toBeGreaterThan(1700);
  expect(seconds).toBeLessThanOrEqual(1770);
  expect(await refused.text()).toMatch(/Try again in (29|30) minutes.*value="a@example.com"/);
  passTime(seconds);
  expect(location(await send(apps[1], "a@example.com"))).toBe("/auth/sent/");
});

test("a client is limited across addresses, and an IPv6 client across its /64", async () => {
  const app = await startApp({ env: { ...behindProxy, SIGN_IN_LIMIT_PER_CLIENT: "2" } });
  const clients = ["2001:db8::1", "2001:0DB8:0:0:ffff::2", "2001:db8::3", "2001:db8:0:1::1"];
  const results = [];
  for (const [n, client] of clients.entries())
    results.push((await send(app, `${n}@example.com`, client)).status);
  expect(results).toEqual([303, 303, 429, 303]);
});

test("X-Forwarded-For does not escape the limit where no proxy is trusted", async () => {
  const app = await startApp({ env: { SIGN_IN_LIMIT_PER_CLIENT: "1" } });
  await send(app, "a@example.com", "192.0.2.1");
  expect((await send(app, "b@example.com", "192.0.2.2")).status).toBe(429);
});

test("in dev it takes twenty mails to meet the limit, and a minute to be rid of it", async () => {
  const app = await startApp({ env: { APP_ENV: "dev" } });
  for (let count = 0; count < 20; count++) await app.ask();
  expect((await send(app, "a@example.com")).status).toBe(429);
  passTime(61);
  await app.ask();
  expect(app.mail).toHaveLength(21);
});

test.each([
  ["", "192.0.2.1", "127.0.0.1"],
  ["10.0.0.0/8", "192.0.2.1", "127.0.0.1"],
  ["127.0.0.1", "198.51.100.9, 192.0.2.1", "192.0.2.1"],
  [
    "127.0.0.0/8,10.0.0.0/8,fd00::/8",
    "198.51.100.9, 192.0.2.1:443, 10.1.2.3, fd00::1",
    "192.0.2.1",
  ],
  ["127.0.0.1", "[2001:DB8::1]:443", "2001:db8::1"],
  ["127.0.0.1", "::ffff:192.0.2.1", "192.0.2.1"],
  ["127.0.0.1", "192.0.2.1, unknown", "127.0.0.1"],
])(
  "trusting %j, a connection from 127.0.0.1 forwarded for %j is from %s",
  async (TRUSTED_PROXIES, forwarded, expected) => {
    const features = [{ routes: [get("/", (ctx) => [clientAddress(ctx)])] }];
    const app = await startApp({ features, env: { TRUSTED_PROXIES, PORT: "0" } });
    expect(await (await fetch(app.server.url, from(forwarded))).json()).toEqual([expected]);
  },
);

test.each(["nginx", "10.0.0.0/33", "10.0.0.1/"])(
  "TRUSTED_PROXIES=%s stops the start",
  async (TRUSTED_PROXIES) => {
    await expect(startApp({ env: { TRUSTED_PROXIES } })).rejects.toThrow(
      /TRUSTED_PROXIES=.*addresses or ranges/,
    );
  },
);

test("rateLimit counts by route, or by name, and by whatever the app chooses", async () => {
  const once = { limit: 1, windowSeconds: 60 };
  const ok = () => ({});
  const routes = [
    group("/each", { use: [rateLimit(once)] }, [get("/a", ok), get("/b", ok)]),
    group("/shared", { use: [rateLimit({ ...once, name: "shared" })] }, [
      get("/a", ok),
      get("/b", ok),
    ]),
    get("/mine", { use: [rateLimit({ ...once, by: (ctx) => ctx.user?.id })] }, ok),
  ];
  const app = await startApp({ features: [site, { routes }] });
  const [ann, bob] = [await app.signIn("a@example.com"), await app.signIn("b@example.com")];
  expect(await statuses([ann.get("/each/a"), ann.get("/each/b")])).toEqual([200, 200]);
  expect((await bob.request("/each/a", { method: "HEAD" })).status).toBe(429);
  expect(await statuses([ann.get("/shared/a"), ann.get("/shared/b")])).toEqual([200, 429]);
  expect(await statuses([ann.get("/mine"), bob.get("/mine"), app.request("/mine")])).toEqual([
    200, 200, 200,
  ]);

  const before = await app.rows("_bothy_rate_limits");
  const refused = await ann.get("/mine", { headers: { accept: "application/json" } });
  expect(await refused.json()).toMatchObject({ status: 429, code: "E_RATE_LIMITED" });
  expect(Number(refused.headers.get("retry-after"))).toBeGreaterThan(0);
  expect(await app.rows("_bothy_rate_limits")).toEqual(before);
  expect(() => rateLimit({ limit: 5 })).toThrow("windowSeconds: undefined");
});
