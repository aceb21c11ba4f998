import { z } from "zod";

export const adminSettings = z.object({
  /** What a scraper of /metrics must send as its bearer token. */
  METRICS_TOKEN: z
    .string()
    .min(16, "must have 16 characters or more; try `openssl rand -hex 32`")
    .optional(),
});
