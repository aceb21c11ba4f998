// `bothy/rpc`: what an app's browser code imports. The server's side is in ../realtime/.

export { caller } from "./caller.ts";
export { type RpcContext, rpcContext, type SignalContext, signalContext } from "./context.ts";
export { RpcError } from "./error.ts";
export type { SignalStatus } from "./listen.ts";
export { subscribe } from "./subscribe.ts";
