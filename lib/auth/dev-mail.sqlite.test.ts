import { raw, sendMail } from "bothy";
import { testSystem } from "bothy/test";
import { expect, test } from "vitest";

test("/dev/mail and its mails answer only for a local host name", async () => {
  await using app = await testSystem({
    features: [],
    env: { APP_ENV: "dev", LOG_LEVEL: "silent" },
  });
  await sendMail(app, {
    to: "a@example.com",
    subject: "Hi",
    text: "c0de",
    html: raw("<p>c0de</p>"),
  });
  const [mailPath] = /\/dev\/mail\/[\w-]+/.exec(await (await app.request("/dev/mail")).text());

  async function outcomes(headers) {
    const responses = await Promise.all(
      ["/dev/mail", mailPath].map((path) => app.request(path, { headers })),
    );
    return Promise.all(responses.map(async (r) => [r.status, (await r.text()).includes("c0de")]));
  }

  for (const host of ["localhost", "LOCALHOST:81", "app.localhost:8080", "127.0.0.1", "[::1]:80"]) {
    expect(await outcomes({ host }), host).toEqual(Array(2).fill([200, true]));
  }
  const others = ["example.com", "localhost.example.com", "127.0.0.1.example.com", "notlocalhost"];
  for (const host of [...others, "192.168.1.2:8080", "localhost, example.com"]) {
    for (const name of ["host", "x-forwarded-host"]) {
      expect(await outcomes({ [name]: host }), host).toEqual(Array(2).fill([403, false]));
    }
  }
  for (const forwarded of [
    "host=example.com",
    'for=1.2.3.4;Host="a.example:81"',
    "host=localhost, host=a.example",
  ]) {
    expect(await outcomes({ forwarded }), forwarded).toEqual(Array(2).fill([403, false]));
  }
  for (const forwarded of ["for=127.0.0.1", 'host="[::1]:80";proto=http']) {
    expect(await outcomes({ forwarded }), forwarded).toEqual(Array(2).fill([200, true]));
  }
});
