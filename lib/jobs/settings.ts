import { z } from "zod";

export const jobsSettings = z.looseObject({});

declare module "../system/settings.ts" {
  interface Config extends z.output<typeof jobsSettings> {}
}
