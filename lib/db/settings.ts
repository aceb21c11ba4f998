import { z } from "zod";

export const dbSettings = z.object({
  DATABASE_URL: z.string().optional(),
  /** The most connections that one process opens to Postgres. By default, 10. */
  DATABASE_CONNECTIONS: z.int().min(4).max(1000).optional(),
  /** How long history is kept. By default, for ever. */
  HISTORY_DAYS: z.number().min(0).max(36_500).optional(),
  /** `false` stores every version whole, which lets release 0.1.0 go on starting. */
  PACK_HISTORY: z.boolean().optional(),
});
