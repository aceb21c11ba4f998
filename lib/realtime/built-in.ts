import type { Feature } from "../system/feature.ts";
import type { Config } from "../system/settings.ts";
import { scriptRoute } from "./script.tsx";
import { pinDefinitions } from "./views/definitions.ts";
import { liveSocketRoute } from "./views/live-socket.ts";

/** The socket and the script of live views. Every app has them, so a view needs no set-up. */
export const realtimeBuiltIn = (_config: Config): Feature[] => [
  { routes: [pinDefinitions(liveSocketRoute())], apiRoutes: [scriptRoute] },
];
