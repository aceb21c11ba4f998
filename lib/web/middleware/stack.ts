import { sessions } from "../session/browser-session.ts";
import { crossSiteCheck } from "./cross-site.tsx";
import type { Middleware } from "./ctx-middleware.ts";
import { securityHeaders } from "./security-headers.ts";

/** The middleware that `routes` and `static` pages get, outermost first. */
export const defaultStack: readonly Middleware[] = [
  securityHeaders(),
  sessions(),
  crossSiteCheck(),
];

/** The middleware that `apiRoutes` and files get. They never read the session cookie. */
export const defaultApiStack: readonly Middleware[] = [securityHeaders()];
