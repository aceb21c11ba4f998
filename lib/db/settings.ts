import { z } from "zod";

export const dbSettings = z.object({ DATABASE_URL: z.string().optional() });

declare module "../system/settings.ts" {
  interface Config extends z.output<typeof dbSettings> {}
}
