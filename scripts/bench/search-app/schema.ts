import { doc } from "bothy";
import { z } from "zod";

export const member = doc(
  "member",
  { userId: z.string(), team: z.int() },
  { unique: [["userId", "team"]] },
);

export const note = doc(
  "note",
  { id: z.string(), team: z.int(), title: z.string(), body: z.string() },
  { index: ["team"], search: ["title", "body"] },
);
