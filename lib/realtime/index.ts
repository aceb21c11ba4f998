export { implement } from "./implement.ts";
export { live } from "./live.tsx";
export { broadcast, Signals, signalRoute } from "./signals.tsx";
