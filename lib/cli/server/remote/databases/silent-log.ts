import type { EngineLog } from "../../../../db/engines/engine.ts";

/** For a command's own connections. The app gives the same warnings as it starts. */
export const silentLog: EngineLog = { info() {}, warn() {}, error() {} };
