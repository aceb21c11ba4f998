// The caller of an RPC route reads RFC 9457, so the app's `apiError` is not for those routes.

import type { RouteInfo } from "../routing/route-table.ts";
import type { Handler } from "../routing/route-types.ts";

const rpcHandlers = new WeakSet<Handler>();

/** Notes that a handler answers an RPC call. */
export const markRpcCall = (handler: Handler): void => void rpcHandlers.add(handler);

/** Whether `implement` made a route. */
export const isRpcCall = ({ handler }: RouteInfo): boolean => rpcHandlers.has(handler);
