import { expect, test } from "vitest";
import { z } from "zod";
import { doc } from "../../../db/documents/doc.ts";
import { ref } from "../../../db/documents/ref.ts";
import { knownDocumentsIn } from "../known-documents.ts";
import { crossesOwners } from "./owners.ts";

const cascading = (target) => ref(target, { onDelete: "cascade" });
const user = doc("user", { email: z.email() });
const team = doc("team", { name: z.string() });
const teamId = cascading(team);
const member = doc("member", { teamId, userId: cascading(user) });
const project = doc("project", { teamId, lead: ref(user) });

test.each([
  ["a user", user, undefined, true],
  ["a team", team, undefined, true],
  ["a member of the same team", member, "teamId", true],
  [
    "a row that goes with a member",
    doc("shift", { teamId, who: cascading(member) }),
    "teamId",
    true,
  ],
  ["a row of any team", project, undefined, true],
  ["a row of any user", doc("post", { author: ref(user) }), undefined, true],
  ["a row of the same team", project, "teamId", false],
  ["a row of the same user", doc("topic", { userId: cascading(user) }), "userId", false],
  ["a row with no owner", doc("country", { name: z.string() }), undefined, false],
])("whether a ref to %s crosses owners", (_case, table, sharedOwner, expected) => {
  const [target] = knownDocumentsIn({ table });
  expect(crossesOwners(target, sharedOwner)).toBe(expected);
});
