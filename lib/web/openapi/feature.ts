import type { Feature } from "../../system/feature.ts";

export const apiDocs: Feature = {};
