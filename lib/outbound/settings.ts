import { z } from "zod";

export const outboundSettings = z.looseObject({});

declare module "../system/settings.ts" {
  interface Config extends z.output<typeof outboundSettings> {}
}
