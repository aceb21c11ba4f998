import type { Component } from "../system/system.ts";

export const useListeners: Component = (sys) => sys;
export const useQueues: Component = (sys) => sys;
export const useTasks: Component = (sys) => sys;
