import type { Feature } from "../system/feature.ts";
import type { Config } from "../system/settings.ts";
import { pinDefinitions } from "./definitions.ts";
import { liveSocket } from "./live-socket.ts";
import { scriptRoute } from "./script.tsx";

/** What lets a live view work in any page with no set-up. */
export const realtimeBuiltIn = (_config: Config): Feature[] => [
  { routes: [pinDefinitions(liveSocket())], apiRoutes: [scriptRoute] },
];
