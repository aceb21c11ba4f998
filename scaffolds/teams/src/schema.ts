// `./task gen teams` adds all that follows the `export *` to the app's own src/schema.ts.
import { doc, ref } from "bothy";
import { z } from "zod";
import { user } from "../../../template/src/schema.ts";

export * from "../../../template/src/schema.ts";

export const team = doc("team", {
  name: z
    .string()
    .trim()
    .min(1)
    .max(60)
    .refine((name) => /[^\s\p{Cc}\p{Default_Ignorable_Code_Point}]/u.test(name), "Enter a name."),
});

/** From the fewest rights to the most. src/feat/teams/rules.ts says what each may do. */
export const teamRoles = ["member", "admin", "owner"] as const;

export const member = doc(
  "member",
  {
    teamId: ref(team, { onDelete: "cascade" }),
    userId: ref(user, { onDelete: "cascade" }),
    role: z.enum(teamRoles),
  },
  { unique: [["teamId", "userId"]] },
);

export const invitation = doc(
  "invitation",
  {
    teamId: ref(team, { onDelete: "cascade" }),
    // A member and not a user, so that whoever leaves the team takes their invitations along.
    senderId: ref(member, { onDelete: "cascade" }),
    email: z.email({ pattern: z.regexes.html5Email }).toLowerCase().max(254),
    role: z.enum(teamRoles),
    expiresAt: z.date(),
  },
  { unique: [["teamId", "email"]], index: ["email"] },
);
