import { z } from "zod";

const text = z.string().optional();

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
  TRANSFER_WAIT_SECONDS: z.number().min(0).default(300),
  PROD_DEV: z.boolean().default(false),

  OFFSITE_KEEP_ALL_HOURS: z.int().min(1).default(6),
  OFFSITE_KEEP_HOURLY: z.int().min(0).default(48),
  OFFSITE_KEEP_DAILY: z.int().min(0).default(30),
  OFFSITE_KEEP_MONTHLY: z.int().min(1).default(12),
  BACKUP_SSH_KEY: text,
  // restic's own. Those for S3 are in storage/settings.ts.
  RESTIC_REPOSITORY: text,
  RESTIC_PASSWORD: text,
  RESTIC_PASSWORD_FILE: text,
  RESTIC_PASSWORD_COMMAND: text,
  B2_ACCOUNT_ID: text,
  B2_ACCOUNT_KEY: text,
  AZURE_ACCOUNT_NAME: text,
  AZURE_ACCOUNT_KEY: text,
  AZURE_ACCOUNT_SAS: text,
  GOOGLE_PROJECT_ID: text,
  GOOGLE_APPLICATION_CREDENTIALS: text,
});
