import { attachment, type Doc, doc, ref } from "bothy";
import { z } from "zod";

// In dev, a new document or optional field works as soon as you save. Before you deploy, run ./task db generate.

export const user = doc(
  "user",
  {
    // Plain z.email() refuses some real addresses, such as r&d@example.com.
    email: z.email({ pattern: z.regexes.html5Email }),
    name: z.string().trim().max(40).optional(),
    status: z.string().trim().max(80).optional(),
    avatar: attachment({
      maxBytes: 10_000_000,
      types: ["image/jpeg", "image/png", "image/webp", "image/gif", "image/avif"],
    }).optional(),
    joinedAt: z.date(),
  },
  { unique: ["email"] },
);

export const msg = doc(
  "msg",
  {
    userId: ref(user, { onDelete: "cascade" }),
    text: z.string().trim().min(1).max(2000),
    sentAt: z.date(),
  },
  { index: ["sentAt"] },
);

declare module "bothy" {
  /** The type of `ctx.user`. */
  interface User extends Doc<typeof user> {}
}
