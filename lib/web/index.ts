// Adds the keys `routes`, `apiRoutes` and `static` to `Feature` in the published types.
import "./routing/route-table.ts";

export { type FileUrlOptions, fileUrl } from "./files/file-url.ts";
export { CsrfField, crossSiteCheck, csrfToken } from "./middleware/cross-site.tsx";
export { type Middleware, middleware } from "./middleware/ctx-middleware.ts";
export { securityHeaders } from "./middleware/security-headers.ts";
export { defaultApiStack, defaultStack } from "./middleware/stack.ts";
export { wantsFragment } from "./request/headers.ts";
export { formError } from "./request/input-errors.ts";
export type { RequestCtx } from "./request/request-ctx.ts";
export { allowSources } from "./response/content-security-policy.ts";
export type { ErrorInfo } from "./response/error-page.tsx";
export { flash, takeFlash } from "./response/flash.ts";
export { httpError, redirect, respond } from "./response/handler-results.ts";
export { mount } from "./routing/mount.ts";
export { del, get, group, patch, post, put } from "./routing/route-builders.ts";
export type { FormState, Route } from "./routing/route-types.ts";
export { urlFor } from "./routing/url-for.ts";
export { useServer } from "./server.ts";
export * from "./session/index.ts";
export { Assets } from "./static/assets.tsx";
export { type Socket, sendTo } from "./websocket/open-socket.ts";
export { socket } from "./websocket/socket-route.ts";
