// For the keys that they add to `App` and `Feature`, which the published types would otherwise leave out.
import "./errors.ts";
import "./route-table.ts";

export { Assets } from "./assets.tsx";
export { CsrfField, crossSiteCheck, csrfToken } from "./cross-site.tsx";
export type { ErrorInfo } from "./error-page.tsx";
export { flash, takeFlash } from "./flash.ts";
export { formError } from "./input.ts";
export { type Middleware, middleware } from "./middleware.ts";
export { allowSources } from "./policy.ts";
export { httpError, redirect, respond } from "./reply.ts";
export { type RequestCtx, wantsFragment } from "./request.ts";
export { del, type FormState, get, group, patch, post, put, type Route } from "./route.ts";
export { securityHeaders } from "./security-headers.ts";
export { useServer } from "./server.ts";
export * from "./session/index.ts";
export { type Socket, sendTo } from "./socket.ts";
export { socket } from "./socket-route.ts";
export { defaultApiStack, defaultStack } from "./stack.ts";
export { urlFor } from "./url-for.ts";
