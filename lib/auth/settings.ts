import { z } from "zod";

export const authSettings = z.looseObject({});

declare module "../system/settings.ts" {
  interface Config extends z.output<typeof authSettings> {}
}
