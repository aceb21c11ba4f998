import { Eta } from "eta";
import Fastify from "fastify";
import { sqlite } from "./database.js";

const eta = new Eta();
const page = eta.compile(
  `<!doctype html><html lang="en"><head><title>Sayings</title></head><body><table><tr><th>Id</th><th>Saying</th></tr>` +
    "<% for (const row of it.rows) { %><tr><td><%= row.id %></td><td><%= row.text %></td></tr><% } %>" +
    "</table></body></html>",
);
const allSayings = sqlite.prepare("select id, text from saying");

const app = Fastify();

app.get("/sayings", (_request, reply) => {
  const rows = allSayings.all();
  rows.push({ id: "new", text: "One more, added for this request." });
  rows.sort((a, b) => (a.text < b.text ? -1 : 1));
  reply.type("text/html; charset=utf-8").send(eta.render(page, { rows }));
});

const object = (properties, required = Object.keys(properties)) => ({
  type: "object",
  properties,
  required,
});

const item = object({
  name: { type: "string", minLength: 1, maxLength: 80 },
  quantity: { type: "integer", minimum: 1 },
  pence: { type: "integer", minimum: 0 },
});
const order = object(
  {
    email: { type: "string", format: "email" },
    note: { type: "string", maxLength: 200 },
    items: { type: "array", items: item, minItems: 1, maxItems: 50 },
  },
  ["email", "items"],
);
const quote = object({
  email: { type: "string" },
  items: { type: "integer" },
  pence: { type: "integer" },
});

app.post(
  "/api/quote",
  { schema: { body: order, response: { 200: quote } } },
  ({ body: { email, items } }, reply) => {
    reply.send({
      email,
      items: items.length,
      pence: items.reduce((sum, { quantity, pence }) => sum + quantity * pence, 0),
    });
  },
);

await app.listen({ host: "127.0.0.1", port: Number(process.env.PORT) });
