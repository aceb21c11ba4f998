import { sessions } from "../session/middleware.ts";
import { crossSiteCheck } from "./cross-site.tsx";
import type { Middleware } from "./middleware.ts";
import { securityHeaders } from "./security-headers.ts";

declare module "../../system/system.ts" {
  interface App {
    /** Middleware around everything: routes of both kinds, files and 404s. */
    use?: readonly Middleware[];
    /** The middleware of `routes`, in place of {@link defaultStack}. */
    stack?: readonly Middleware[];
    /** The middleware of `apiRoutes` and files, in place of {@link defaultApiStack}. */
    apiStack?: readonly Middleware[];
  }
}

/** The middleware that `routes` and `static` pages get, outermost first. */
export const defaultStack: readonly Middleware[] = [
  securityHeaders(),
  sessions(),
  crossSiteCheck(),
];

/** The middleware that `apiRoutes` and files get. They never read the session cookie. */
export const defaultApiStack: readonly Middleware[] = [securityHeaders()];
