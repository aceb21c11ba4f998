import { z } from "zod";

export const adminSettings = z.looseObject({});

declare module "../system/settings.ts" {
  interface Config extends z.output<typeof adminSettings> {}
}
