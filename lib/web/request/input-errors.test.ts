import { feature, post } from "bothy";
import { testSystem } from "bothy/test";
import { expect, test } from "vitest";
import { z } from "zod";

test("an API's problems have the messages of forms, in the app's words and language", async () => {
  const body = z.object({ name: z.string(), size: z.enum(["s", "l"]), count: z.int().max(9) });
  await using app = await testSystem({
    features: [feature({ apiRoutes: [post("/order", { body }, () => 1)] })],
    messages: { locales: { de: { rules: { required: "Pflichtfeld." } } } },
  });
  const response = await app.request("/order", {
    method: "POST",
    headers: { "content-type": "application/json", "accept-language": "de" },
    body: JSON.stringify({ size: "xl", count: 10 }),
  });

  const options = 'Choose one of the options: "s" or "l"';
  expect(await response.json()).toMatchObject({
    detail:
      "The request's body did not pass its schema: " +
      `name: Pflichtfeld; size: ${options}; count: Enter 9 or less.`,
    errors: [
      { in: "body", path: ["name"], rule: "required", message: "Pflichtfeld." },
      { in: "body", path: ["size"], rule: "invalid_value", message: `${options}.` },
      { in: "body", path: ["count"], rule: "too_big", message: "Enter 9 or less." },
    ],
  });
});
