import { signedIn } from "../auth/signed-in.ts";
import type { Feature } from "../system/feature.ts";
import { middleware } from "../web/middleware/ctx-middleware.ts";
import { group } from "../web/routing/route-builders.ts";
import { checkAdmin } from "./access.ts";
import { documentRoutes } from "./documents.tsx";
import { jobRoutes } from "./jobs.tsx";
import { liveViewRoutes } from "./live-views.tsx";
import { logRoutes } from "./log.tsx";
import { overviewRoutes } from "./overview.tsx";
import { taskRoutes } from "./tasks.tsx";

const pages = [
  ...overviewRoutes,
  ...taskRoutes,
  ...jobRoutes,
  ...documentRoutes,
  ...logRoutes,
  ...liveViewRoutes,
];

/**
 * The dashboard at `/admin`: traffic, exceptions, tasks, jobs, documents, the transaction log and
 * live views. It is for the addresses in `ADMIN_EMAILS`, and in dev for anyone who is signed in.
 *
 * @example const features = [home, auth, app, admin];
 */
export const admin: Feature = {
  name: "admin",
  routes: [group("/admin", { use: [signedIn, middleware(checkAdmin)] }, pages)],
};
