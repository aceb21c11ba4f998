import { subscribeToBus } from "../../db/store/bus.ts";
import type { Component } from "../../system/system.ts";
import { tasksOf } from "../features.ts";
import { startRunners } from "../runners/runner-set.ts";
import { tasksChannel } from "./task-record.ts";
import { startTaskRunner } from "./task-runner.ts";

/** Runs the features' `tasks` on their schedules. It does nothing where `ROLE` is `web`. */
export const useTasks: Component = async (sys) => {
  if (sys.config.ROLE === "web") return sys;

  const unsubscribe = await subscribeToBus(sys, tasksChannel, (name) =>
    tasks.runners.get(name)?.wake(),
  );
  const tasks = startRunners(sys, tasksOf, startTaskRunner);
  return {
    ...sys,
    stop: [...sys.stop, unsubscribe, tasks.stop],
    reload: [...sys.reload, tasks.update],
    settlers: [...sys.settlers, tasks.settle],
  };
};
