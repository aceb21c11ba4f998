import { relative } from "node:path";
import { fileURLToPath } from "node:url";
import { BothyError } from "../schema/error.ts";
import { didYouMean } from "../schema/suggest.ts";
import type { Paths } from "./paths.ts";

/** One part of an app, as plain data. */
export interface Feature {
  /** How errors and `./task routes` refer to it. By default, the file that defines it. */
  name?: string;
}

/** The keys that the folders above this one merge into {@link Feature}, with the shape of each. */
const shapes: Record<string, "list" | "object" | "string"> = {
  name: "string",
  routes: "list",
  apiRoutes: "list",
  static: "object",
  tasks: "list",
  queues: "list",
  onTx: "list",
};

const definedIn = Symbol("definedIn");

/**
 * Declares a feature: routes, static pages, tasks, queues and transaction listeners that belong together.
 *
 * @example export default feature({ routes: [get("/", () => <h1>Hello</h1>)] });
 */
export function feature(parts: Feature): Feature {
  // A stack costs nothing until it is read, which takes a message that names this feature.
  const site = {};
  Error.captureStackTrace(site, feature);
  return Object.defineProperty({ ...parts }, definedIn, { value: site });
}

interface Listed {
  features: readonly Feature[];
  paths: Paths;
}

function fileOf(feature: Feature | undefined): string | undefined {
  const stack = (feature as { [definedIn]?: { stack: string } } | undefined)?.[definedIn]?.stack;
  const [, file] =
    /\n\s+at (?:async )?(?:[^\n(]*\()?((?:file:)?\/.*):\d+:\d+/.exec(stack ?? "") ?? [];
  return file?.startsWith("file:") ? fileURLToPath(file) : file;
}

/** A feature's name for a message: its own name or its file, and its place in the list. */
export function featureLabel(sys: Listed, feature: Feature): string {
  const file = feature?.name ? undefined : fileOf(feature);
  const name = file ? relative(sys.paths.app, file) : feature?.name;
  const place = `features[${sys.features.indexOf(feature)}]`;
  return name ? `${name} (${place})` : place;
}

/** The error for a mistake in a feature. */
export function featureError(sys: Listed, feature: Feature, problem: string): BothyError {
  return new BothyError("E_FEATURE_INVALID", `Feature ${featureLabel(sys, feature)}: ${problem}`);
}

const shapeOf = (value: unknown): string =>
  Array.isArray(value) ? "list" : value === null ? "null" : typeof value;

/** Checks each feature's keys. What is under a key is checked by the folder that reads it. */
export function checkFeatureKeys(sys: Listed): void {
  for (const feature of sys.features) {
    if (shapeOf(feature) !== "object") {
      const problem = `expected an object, got ${shapeOf(feature)}. Does its file have \`export default feature({…})\`?`;
      throw featureError(sys, feature, problem);
    }
    for (const [key, value] of Object.entries(feature)) {
      if (!Object.hasOwn(shapes, key)) {
        const hint =
          didYouMean(key, Object.keys(shapes)) ||
          ` The keys are ${Object.keys(shapes).join(", ")}.`;
        throw featureError(
          sys,
          feature,
          `${JSON.stringify(key)} is not a key of a feature.${hint}`,
        );
      }
      if (value !== undefined && shapeOf(value) !== shapes[key]) {
        throw featureError(
          sys,
          feature,
          `"${key}" must be of type ${shapes[key]}, but is ${shapeOf(value)}.`,
        );
      }
    }
  }
}
