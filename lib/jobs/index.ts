export { durable, forgetDurable } from "./durable.ts";
export type { Listener, Task } from "./features.ts";
export { retryJob } from "./job-list.ts";
export { useListeners } from "./listeners.ts";
export { type EnqueueOptions, type Job, type Queue, queue } from "./queue.ts";
export { useQueues } from "./queues.ts";
export { runTask } from "./task-record.ts";
export { useTasks } from "./tasks.ts";
