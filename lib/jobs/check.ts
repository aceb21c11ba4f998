import type { System } from "../system/system.ts";

export function checkJobFeatures(_sys: System): void {}
