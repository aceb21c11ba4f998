import { doc, ref } from "bothy";
import { z } from "zod";

// The template's two documents. The peers have the same tables, references and indexes.

export const user = doc(
  "user",
  { email: z.email(), name: z.string().trim().max(40).optional(), joinedAt: z.date() },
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

export const saying = doc("saying", { text: z.string().max(200) });

export const counter = doc(
  "counter",
  { label: z.string(), count: z.int(), openedAt: z.date() },
  { index: ["openedAt"] },
);

export const tally = doc("tally", { id: z.string(), n: z.int() });

export const article = doc("article", { id: z.string(), body: z.string(), views: z.int() });

export const member = doc("member", { teamId: z.string(), userId: ref(user) });

export const teamSaying = doc(
  "teamSaying",
  { teamId: z.string(), sayingId: z.string(), text: z.string().max(200) },
  { index: ["teamId"] },
);
