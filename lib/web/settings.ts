import { z } from "zod";

export const webSettings = z.looseObject({});

declare module "../system/settings.ts" {
  interface Config extends z.output<typeof webSettings> {}
}
