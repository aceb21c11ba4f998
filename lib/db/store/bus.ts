import { decodeJson } from "../documents/json.ts";
import { query, write } from "./sql.ts";
import { type BusMessage, type HasStore, storeOf } from "./store.ts";
import { tailOf } from "./tail.ts";

// The bus carries messages between processes. They pass through a table, so they can be of any
// size, arrive in the order of their commits, and cannot get lost. commit.ts inserts them.

const messagesPerRead = 200;

const messageTail = tailOf<BusMessage & { id: number }>(({ engine: { reader } }) => ({
  name: "the bus",
  async newestId() {
    const [row] = await reader.values("select max(id) from _bothy_messages");
    return Number(row?.[0]);
  },
  itemsAfter: async (id) =>
    reader.all(
      `select id, channel, payload from _bothy_messages
       where id > ? order by id limit ${messagesPerRead}`,
      [id],
    ),
}));

/**
 * Sends a payload to the channel's subscribers in every process. Inside a transaction, the message
 * goes out on commit.
 */
export const publish = (ctx: HasStore, channel: string, payload: unknown): Promise<void> =>
  write(ctx, (writer) => writer.publish(channel, payload));

/**
 * Calls `listener` with each payload that is published after this call has resolved. Returns a
 * function that unsubscribes.
 */
export const subscribeToBus = <Payload>(
  ctx: HasStore,
  channel: string,
  listener: (payload: Payload) => unknown,
): Promise<() => void> =>
  messageTail(storeOf(ctx).database).subscribe((message) => {
    if (message.channel !== channel) return undefined;
    return listener(decodeJson(message.payload) as Payload);
  });

/** Resolves once this process's subscribers have had all that was published before the call. */
export const busCaughtUp = (ctx: HasStore): Promise<void> =>
  messageTail(storeOf(ctx).database).caughtUp();

/**
 * Deletes the messages from before a time. The newest stays, as the next id follows from it. The
 * rows of canary.ts, whose ids are below 1, are not messages.
 */
export async function pruneMessages(ctx: HasStore, beforeMs: number): Promise<void> {
  const stale = `from _bothy_messages
    where time < ? and id > 0 and id < (select max(id) from _bothy_messages)`;
  // A read first, so that an idle app makes no commit.
  const found = await query(ctx, `select 1 ${stale} limit 1`, [beforeMs]);
  if (found.length > 0) await write(ctx, (writer) => writer.run(`delete ${stale}`, [beforeMs]));
}
