// The server's side of RPC, of live views (views/) and of signals (signals/). browser/ holds the
// script that live views and `<Signals>` bring into a page. What apps bundle is in ../rpc/.

export { implement } from "./implement.ts";
export { broadcast } from "./signals/broadcast.ts";
export { Signals } from "./signals/component.tsx";
export { signalRoute } from "./signals/signal-route.ts";
export { live } from "./views/live.tsx";
