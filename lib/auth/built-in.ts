import type { Feature } from "../system/feature.ts";
import type { Config } from "../system/settings.ts";
import { devMail } from "./dev-mail.tsx";

/** Returns the features from this folder that an app gets without listing them. */
export const authBuiltIn = (config: Config): Feature[] =>
  config.APP_ENV === "dev" ? [devMail] : [];
