import type { Feature } from "../system/feature.ts";
import type { Config } from "../system/settings.ts";
import { scriptRoute } from "./script.tsx";
import { pinDefinitions } from "./views/definitions.ts";
import { liveSocket } from "./views/live-socket.ts";

/** What lets a live view work in any page with no set-up. */
export const realtimeBuiltIn = (_config: Config): Feature[] => [
  { routes: [pinDefinitions(liveSocket())], apiRoutes: [scriptRoute] },
];
