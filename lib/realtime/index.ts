export { implement } from "./implement.ts";
export { broadcast, Signals, signalRoute } from "./signals/signals.tsx";
export { live } from "./views/live.tsx";
