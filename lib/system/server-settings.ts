import { z } from "zod";

/**
 * The settings of the commands in cli/server/, which set up and deploy to a server. The running app
 * reads none of them, but must know them, since they share its config files.
 */
export const serverSettings = z.object({
  CERT_EMAIL: z.email().optional(),
  NGINX_MAX_BODY_MB: z.int().min(1).default(50),
  BACKUPS_KEPT: z.int().min(1).default(14),
  /** The same database as DATABASE_URL, with no pooler between. */
  BACKUP_DATABASE_URL: z
    .string()
    .regex(/^postgres(ql)?:\/\//, "must start with postgres://")
    .optional(),
  START_TIMEOUT_SECONDS: z.number().positive().default(120),
  PROD_DEV: z.boolean().default(false),
});
