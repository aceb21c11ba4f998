import { decodeJson } from "../documents/json.ts";
import { query, write } from "./sql.ts";
import { type BusMessage, type HasStore, storeOf } from "./store.ts";
import { tailOf } from "./tail.ts";

// The bus carries messages between processes. They pass through a table, so they can be of any
// size, arrive in the order of their commits, and cannot get lost. commit.ts inserts them.

const messagesPerRead = 200;
/** So few that deleting them takes some milliseconds, for which SQLite holds up every request. */
const mostToPruneAtOnce = { messages: 256, bytes: 1024 * 1024 };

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

/** The id of the last message that fits in a slice, which has at least one. */
function endOfSlice(messages: { id: number; bytes: number }[]): number | undefined {
  let lastId: number | undefined;
  let total = 0;
  for (const { id, bytes } of messages) {
    lastId = id;
    total += bytes;
    if (total >= mostToPruneAtOnce.bytes) break;
  }
  return lastId;
}

/**
 * Deletes the messages from before a time, with a commit for each slice. The newest stays, as the
 * next id follows from it. The rows of canary.ts, whose ids are below 1, are not messages.
 */
export async function pruneMessages(ctx: HasStore, beforeMs: number): Promise<void> {
  const stale = `from _bothy_messages
    where time < ? and id > ? and id < (select max(id) from _bothy_messages)`;
  let reachedId = 0;
  while (true) {
    const params = [beforeMs, reachedId];
    // A read first, so that an idle app makes no commit.
    const oldest = await query<{ id: number; bytes: number }>(
      ctx,
      `select id, octet_length(payload) as bytes ${stale}
       order by id limit ${mostToPruneAtOnce.messages}`,
      params,
    );
    const lastId = endOfSlice(oldest);
    if (lastId === undefined) return;
    await write(ctx, (writer) => writer.run(`delete ${stale} and id <= ?`, [...params, lastId]));
    reachedId = lastId;
  }
}
