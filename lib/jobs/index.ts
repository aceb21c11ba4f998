// Work outside a request: queues of jobs, tasks on a schedule, and listeners to commits. Each has a
// folder with a `use-….ts` component and a runner. What they share is in runners/.

export type { Listener, Task } from "./features.ts";
export { durable, forgetDurable } from "./listeners/durable.ts";
export { useListeners } from "./listeners/use-listeners.ts";
export { type EnqueueOptions, type Job, type Queue, queue } from "./queues/queue.ts";
export { retryJob } from "./queues/retry-job.ts";
export { useQueues } from "./queues/use-queues.ts";
export { runTask } from "./tasks/on-demand.ts";
export { useTasks } from "./tasks/use-tasks.ts";
