import { doc, feature, get, op, redirect, respond, schemaOf, submitTx } from "bothy";
import { afterAll, expect, test } from "vitest";
import { z } from "zod";
import { generate } from "./generate.ts";
import "./matchers.ts";
import { testSystem } from "./system.ts";

const pet = doc("pet", {
  name: z.string(),
  age: z.int(),
  tags: z.set(z.string()).optional(),
  pin: z.string().meta({ secret: true }).optional(),
});
const routes = [
  get("/page", () => (
    <main>
      <h1>
        Tom &amp; <b>Jerry</b>'s
      </h1>
      <script>hidden()</script>
    </main>
  )),
  get("/away", () => redirect("/page")),
  get("/made", () =>
    respond(
      { id: 1, tags: ["a"], owner: { name: "Ada", age: 3 } },
      { status: 201, headers: { location: "/page" } },
    ),
  ),
];
const app = await testSystem({ schema: { pet }, features: [feature({ routes })] });
afterAll(() => app.close());
await submitTx(app, [
  op.put(pet, { name: "Rex", age: 9 }),
  op.put(pet, { name: "Tom", age: 3, tags: new Set(["cat"]), pin: "1234" }),
]);

async function failure(assertion) {
  try {
    await assertion();
  } catch (error) {
    return error.message;
  }
  expect.unreachable("the matcher passed");
}

test("toHaveDoc finds and counts documents by some of their fields", async () => {
  await expect(app).toHaveDoc(pet, { name: /^T/, tags: new Set(["cat"]), age: expect.any(Number) });
  await expect(app).toHaveDoc(pet, {}, { count: 2 });
  await expect(app).toHaveDoc(pet, { tags: undefined }, { count: 1 });
  await expect(app).not.toHaveDoc(pet, { tags: new Set(["dog"]) });
});

test("a failed toHaveDoc shows the nearest rows first, and masks secrets", async () => {
  const message = await failure(() => expect(app).toHaveDoc(pet, { name: "Tom", age: 4 }));
  expect(message).toMatch(
    /^Expected a pet with \{ name: "Tom", age: 4 \}, but found 0 among 2\. The nearest:\n {2}\{ age: 3, .*pin: \[secret\] \}\n {4}differs in age\n.*Rex.*\n {4}differs in name, age$/,
  );
  expect(await failure(() => expect(app).not.toHaveDoc(pet, { name: "Rex" }))).toMatch(
    /^Expected no pet .*\n.*Rex.*\n {4}matches/,
  );
  expect(await failure(() => expect(app).not.toHaveDoc(pet, { nmae: "Rex" }))).toContain(
    'Did you mean "name"?',
  );
});

test("generated documents can be stored", async () => {
  await using other = await testSystem({ schema: { pet }, features: [] });
  await submitTx(
    other,
    Array.from({ length: 30 }, (_, seed) =>
      op.put(pet, generate(schemaOf(pet), { seed, size: seed })),
    ),
  );
  await expect(other).toHaveDoc(pet, {}, { count: 30 });
});

test("the response matchers can all look at one response, which stays readable", async () => {
  const page = await app.request("/page");
  await expect(page).toHaveStatus(200);
  await expect(page).toShowText("Tom & Jerry's");
  await expect(page).not.toShowText(/hidden|main/);
  await expect(page).not.toHaveJson({});
  expect(await page.text()).toContain("<h1>");
  expect(await failure(() => expect(page).not.toShowText("Tom"))).toContain("has been read");

  await expect(app.request("/away")).toRedirectTo("/page");
  await expect(app.request("/away", { headers: { "hx-request": "true" } })).toRedirectTo(/^\/p/);
  await expect(app.request("/made")).not.toRedirectTo("/page");
  await expect(app.request("/made")).toHaveJson({ tags: ["a"], owner: { name: "Ada" } });
  await expect(app.request("/made")).not.toHaveJson({ tags: [] });
});

test("a failed response matcher shows the status, the destination and the body", async () => {
  expect(await failure(() => expect(app.request("/page")).toHaveStatus(404))).toBe(
    "Expected the response to have status 404. It was 200, text/html; charset=utf-8:\nTom & Jerry's",
  );
  expect(await failure(() => expect(app.request("/away")).toShowText("Tom"))).toContain(
    "It was 303 to /page",
  );
  expect(await failure(() => expect(app.request("/made")).toHaveJson({ id: 2 }))).toContain(
    '{"id":1,',
  );
});

test("toHaveSentMail matches whole addresses and parts of text, and shows what was sent", async () => {
  expect(await failure(() => expect(app).toHaveSentMail())).toContain(
    "found 0 among 0. Mail from a job",
  );
  const sent = {
    mail: [
      {
        to: "Anna <anna@example.com>, b@example.com",
        subject: "Welcome aboard",
        text: "Code 123456",
        html: "",
      },
    ],
  };
  expect(sent).toHaveSentMail(
    { to: "Anna@example.com", subject: "Welcome", text: /\d{6}/ },
    { count: 1 },
  );
  expect(sent).not.toHaveSentMail({ to: "a@example.com" });
  expect(await failure(() => expect(sent).toHaveSentMail({ subject: "Bye" }))).toContain(
    'subject: "Welcome aboard", text: "Code 123456"\n    differs in subject',
  );
  expect(await failure(() => expect(sent).not.toHaveSentMail({ subjetc: "Bye" }))).toContain(
    'Did you mean "subject"?',
  );
});
