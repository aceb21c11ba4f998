import { z } from "zod";
import { del, feature, get, group, httpError, post, put, respond } from "../../../lib/index.ts";

const category = z.object({
  name: z.string(),
  get children() {
    return z.array(category);
  },
});

const item = z
  .object({
    id: z.int().positive(),
    name: z.string().min(1).describe("As on the label"),
    tags: z
      .set(z.string())
      .max(5)
      .default(new Set(["new"])),
    cents: z.bigint(),
    addedAt: z.date(),
    note: z.string().nullable(),
    category: category.optional(),
  })
  .meta({ id: "Item" });

const newItem = item.omit({ id: true, addedAt: true });
const params = z.object({ id: z.int() });
const bearer = {
  security: [{ token: [] }],
  components: { securitySchemes: { token: { type: "http", scheme: "bearer" } } },
};

/**
 * A small API that uses every documentation option, for the tests of the documents, the docs page
 * and a client.
 */
export function shop() {
  const items = new Map<number, z.output<typeof item> & { cost: string }>();
  const found = (id: number) => {
    if (!items.has(id)) throw httpError(404, "No such item.");
    return items.get(id);
  };
  const kettle = { name: "Kettle", cents: 2500n, note: null, tags: new Set(["kitchen"]) };
  return feature({
    routes: [get("/page", () => "for people")],
    apiRoutes: [
      group(
        "/api/items",
        { tags: ["items"], openapi: bearer, responses: { 401: { description: "No token" } } },
        [
          get(
            "",
            {
              name: "listItems",
              summary: "List the items",
              query: z.object({
                limit: z.int().max(50).default(10),
                tags: z.array(z.string()),
                price: z.object({ max: z.bigint() }).optional(),
              }),
              responses: {
                200: {
                  content: {
                    "application/json": z.array(item),
                    "text/csv": { schema: z.string(), examples: { one: { value: "1,Kettle" } } },
                  },
                },
              },
            },
            (ctx) => {
              const listed = [...items.values()].slice(0, ctx.query.limit);
              return ctx.responseType === "text/csv"
                ? listed.map(({ id, name }) => `${id},${name}`).join("\n")
                : listed;
            },
          ),
          post(
            "",
            {
              summary: "Add an item",
              tags: ["writes"],
              body: newItem,
              request: { examples: { kettle: { summary: "A kettle", value: kettle } } },
              responses: { 201: { schema: item, headers: z.object({ location: z.string() }) } },
              openapi: { externalDocs: { url: "https://example.com/adding" } },
            },
            (ctx) => {
              const id = items.size + 1;
              items.set(id, {
                ...ctx.body,
                id,
                addedAt: new Date("2030-01-02T03:04:05.678Z"),
                cost: "private",
              });
              return respond(items.get(id), {
                status: 201,
                headers: { location: `/api/items/${id}` },
              });
            },
          ),
          get(
            "/:id",
            { params, responses: { 200: item, 404: { description: "No such item" } } },
            (ctx) => found(ctx.params.id),
          ),
          del(
            "/:id",
            { params, responses: { 200: z.void() } },
            (ctx) => void items.delete(ctx.params.id),
          ),
          put(
            "/:id/photo",
            { params, form: z.object({ photo: z.file(), caption: z.string().optional() }) },
            (ctx) => ({
              bytes: ctx.form.photo.size,
            }),
          ),
        ],
      ),
      get(
        "/api/stock/:shelf{[a-z]+}/:row?",
        { docIds: ["staff"], headers: z.object({ "x-till": z.int() }) },
        () => [],
      ),
      get("/api/debug", { noDoc: true }, () => "hidden"),
    ],
  });
}
