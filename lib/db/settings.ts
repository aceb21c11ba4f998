import { z } from "zod";

export const dbSettings = z.object({
  DATABASE_URL: z.string().optional(),
  /** How long history is kept. By default, for ever. */
  HISTORY_DAYS: z.number().min(0).max(36_500).optional(),
});
