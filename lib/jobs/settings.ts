import { z } from "zod";

const hourSeconds = 3600;
const centuryDays = 36_500;

export const jobsSettings = z.object({
  // How long a process may be silent before others take over its tasks, jobs and listeners.
  TAKEOVER_SECONDS: z.number().min(1).max(hourSeconds).default(10),
  KEEP_DONE_JOBS_DAYS: z.number().min(0).max(centuryDays).default(1),
  KEEP_FAILED_JOBS_DAYS: z.number().min(0).max(centuryDays).default(30),
});
