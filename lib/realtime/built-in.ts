import type { Feature } from "../system/feature.ts";
import type { Config } from "../system/settings.ts";

export const realtimeBuiltIn = (_config: Config): Feature[] => [];
