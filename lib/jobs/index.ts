export type { Listener, Task } from "./features.ts";
export { durable, forgetDurable } from "./listeners/durable.ts";
export { useListeners } from "./listeners/use-listeners.ts";
export { retryJob } from "./queues/job-list.ts";
export { type EnqueueOptions, type Job, type Queue, queue } from "./queues/queue.ts";
export { useQueues } from "./queues/use-queues.ts";
export { runTask } from "./tasks/task-record.ts";
export { useTasks } from "./tasks/use-tasks.ts";
