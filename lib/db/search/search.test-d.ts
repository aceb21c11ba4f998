import { z } from "zod";
import { doc } from "../index.ts";

const fields = {
  title: z.string(),
  body: z.string().nullish(),
  kind: z.enum(["news", "joke"]).default("news"),
  tags: z.array(z.string()).optional(),
  labels: z.set(z.string()),
  views: z.int(),
  ratings: z.array(z.int()),
};

doc("post", fields, { search: ["title", "body", "kind", "tags", "labels"] });
doc("post", z.object(fields), { search: ["title"], unique: ["title"] });
// @ts-expect-error: there is no such field.
doc("post", fields, { search: ["titel"] });
// @ts-expect-error: a number is not text.
doc("post", fields, { search: ["views"] });
// @ts-expect-error: nor is a list of numbers.
doc("post", fields, { search: ["ratings"] });
