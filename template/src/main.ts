import { admin, startSystem, useConfig, useDb, useListeners, useQueues, useServer, useTasks } from "bothy";
import { settings } from "./config.ts";
import app from "./feat/app.tsx";
import auth from "./feat/auth.tsx";
import home from "./feat/home.tsx";
import worker from "./feat/worker.ts";
import * as schema from "./schema.ts";

export const features = [home, auth, app, worker, admin];

// Components start in this order and stop in reverse. Put your own before those that need them.
// Under ./task test this call starts nothing, so tests can import the features from here.
await startSystem({ schema, features, settings }, [useConfig, useDb, useListeners, useQueues, useTasks, useServer]);
