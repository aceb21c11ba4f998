import { z } from "zod";

/** The app's own settings. They are read from config/ and the environment, and appear on `ctx.config`. */
export const settings = z.object({
  APP_NAME: z.string().min(1),
});

declare module "bothy" {
  interface Config extends z.output<typeof settings> {}
}
