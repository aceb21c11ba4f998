import { Validator } from "@seriousme/openapi-schema-validator";
import { attachment, feature, post } from "bothy";
import { testSystem } from "bothy/test";
import { expect, test } from "vitest";
import { z } from "zod";

test("an attachment is a file's bytes in a multipart request, and an object in a response", async () => {
  const book = z
    .object({
      title: z.string(),
      paper: attachment({ maxBytes: 2000, types: ["application/pdf"] }),
      cover: attachment({ types: ["image/*", "video/mp4"] })
        .describe("The front")
        .nullable(),
      scans: z.array(attachment()).max(3).default([]),
      extras: z.array(attachment()),
    })
    .meta({ id: "Book" });
  const apiRoutes = [post("/books", { form: book, responses: { 200: book } }, (ctx) => ctx.form)];
  await using app = await testSystem({ features: [feature({ apiRoutes })] });
  const [modern, old] = await Promise.all(
    ["/openapi.json", "/swagger.json"].map(async (path) => (await app.request(path)).json()),
  );
  for (const document of [modern, old]) {
    expect(await new Validator().validate(structuredClone(document))).toEqual({ valid: true });
  }

  expect(modern.paths["/books"].post.requestBody.content).toEqual({
    "multipart/form-data": {
      schema: { $ref: "#/components/schemas/BookUpload" },
      encoding: {
        paper: { contentType: "application/pdf" },
        cover: { contentType: "image/*, video/mp4" },
      },
    },
  });
  const { Book, BookUpload } = modern.components.schemas;
  const file = { type: "string", format: "binary", maxLength: 10_000_000 };
  const described = { ...file, description: "A file of at most 10,000,000 bytes." };
  const paperInWords = "A file of at most 2,000 bytes, of type application/pdf.";
  expect(BookUpload).toEqual({
    type: "object",
    required: ["title", "paper"],
    properties: {
      title: { type: "string" },
      paper: {
        ...file,
        maxLength: 2000,
        contentMediaType: "application/pdf",
        description: paperInWords,
      },
      cover: { ...file, description: "The front" },
      scans: { type: "array", maxItems: 3, items: described },
      extras: { type: "array", items: described },
    },
  });
  expect(Book.properties.paper).toMatchObject({
    required: ["id", "name", "type", "size"],
    readOnly: true,
  });

  const { consumes, parameters } = old.paths["/books"].post;
  expect(consumes).toEqual(["multipart/form-data"]);
  expect(parameters.map(({ type }) => type)).toEqual(["string", "file", "file", "file", "file"]);
  expect(parameters[1]).toMatchObject({ required: true, description: paperInWords });
});
