import {
  admin,
  emailAuth,
  startSystem,
  useConfig,
  useDb,
  useListeners,
  useQueues,
  useServer,
  useTasks,
} from "bothy";
import articles from "./feat/articles.ts";
import chat from "./feat/chat.tsx";
import crowd from "./feat/crowd.tsx";
import growth from "./feat/growth.ts";
import lists from "./feat/lists.ts";
import orders from "./feat/orders.ts";
import sayings from "./feat/sayings.tsx";
import tallies from "./feat/tallies.ts";
import teams from "./feat/teams.tsx";
import uploads from "./feat/uploads.ts";
import writes from "./feat/writes.ts";
import * as schema from "./schema.ts";

export const features = [
  emailAuth({ home: "/sayings" }),
  sayings,
  orders,
  chat,
  crowd,
  writes,
  tallies,
  growth,
  articles,
  lists,
  teams,
  uploads,
  admin,
];

await startSystem({ schema, features }, [
  useConfig,
  useDb,
  useListeners,
  useQueues,
  useTasks,
  useServer,
]);
