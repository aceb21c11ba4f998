import type { System } from "../system/system.ts";

export const withHttp = (sys: System): System => sys;
