import { z } from "zod";

export const jobsSettings = z.object({
  TAKEOVER_SECONDS: z.number().min(1).max(3600).default(10),
  KEEP_DONE_JOBS_DAYS: z.number().min(0).max(36_500).default(1),
  KEEP_FAILED_JOBS_DAYS: z.number().min(0).max(36_500).default(30),
});
