import { decodeJson } from "../documents/json.ts";
import { type HasStore, write } from "./sql.ts";
import { type Message, storeOf } from "./store.ts";
import { tailOf } from "./tail.ts";

// Messages pass through a table, which gives them any size, the order of their commits and no way to get lost.
const messages = tailOf<Message & { id: number }>(({ engine: { reader } }) => ({
  name: "the bus",
  newest: async () => Number((await reader.values("select max(id) from _bothy_messages"))[0]?.[0]),
  after: async (id) =>
    reader.all(
      "select id, channel, payload from _bothy_messages where id > ? order by id limit 200",
      [id],
    ),
}));

/** Sends a payload to the channel's subscribers in every process. Inside a transaction, it goes out on commit. */
export const publish = (ctx: HasStore, channel: string, payload: unknown): Promise<void> =>
  write(ctx, (writer) => writer.publish(channel, payload));

/** Calls `listener` with each payload published once this has resolved. Gives a function that unsubscribes. */
export const subscribe = <Payload>(
  ctx: HasStore,
  channel: string,
  listener: (payload: Payload) => unknown,
): Promise<() => void> =>
  messages(storeOf(ctx).database).subscribe(
    (message) => message.channel === channel && listener(decodeJson(message.payload) as Payload),
  );

/** Resolves once this process's subscribers have been given all that was published before the call. */
export const busCaughtUp = (ctx: HasStore): Promise<void> =>
  messages(storeOf(ctx).database).caughtUp();
