import { z } from "zod";

export const storageSettings = z.object({
  /** A folder, or an S3-compatible bucket. By default, `storage/files`. */
  FILES_URL: z.string().optional(),
});

/** The names that every S3 client reads. They stand in for what a bucket's URL leaves out. */
export const awsSettings = z.object({
  AWS_ACCESS_KEY_ID: z.string().optional(),
  AWS_SECRET_ACCESS_KEY: z.string().optional(),
  AWS_SESSION_TOKEN: z.string().optional(),
  AWS_REGION: z.string().optional(),
  AWS_DEFAULT_REGION: z.string().optional(),
  AWS_ENDPOINT_URL: z.string().optional(),
});

/** Not part of the type of `ctx.config`, where an app may have declared the same names itself. */
export type StorageConfig = z.output<typeof storageSettings> & z.output<typeof awsSettings>;

/** An app from before Bothy stored files may have a setting of this name, with another meaning. */
export const hasOwnFilesUrl = (app: { settings?: z.ZodObject }): boolean =>
  app.settings !== undefined && Object.hasOwn(app.settings.shape, "FILES_URL");
