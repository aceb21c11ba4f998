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
import chat from "./feat/chat.tsx";
import crowd from "./feat/crowd.tsx";
import growth from "./feat/growth.ts";
import orders from "./feat/orders.ts";
import sayings from "./feat/sayings.tsx";
import writes from "./feat/writes.ts";
import * as schema from "./schema.ts";

export const features = [
  emailAuth({ home: "/sayings" }),
  sayings,
  orders,
  chat,
  crowd,
  writes,
  growth,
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
