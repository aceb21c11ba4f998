import { relative } from "node:path";
import { fileURLToPath } from "node:url";
import util from "node:util";
import { BothyError } from "../schema/error.ts";
import { didYouMean } from "../schema/suggest.ts";
import type { System } from "./system.ts";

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
  // Absent before Node 22, where the aim is to get as far as `startSystem` and its message about the version.
  const script = util.getCallSites?.(2, { sourceMap: false })[1]?.scriptName;
  const file = script?.startsWith("file:") ? fileURLToPath(script) : script;
  return Object.defineProperty({ ...parts }, definedIn, { value: file });
}

/** A feature's name for a message: its own name or its file, and its place in the list. */
export function featureLabel(sys: Pick<System, "features" | "paths">, feature: Feature): string {
  const file = (feature as { [definedIn]?: string } | undefined)?.[definedIn];
  const name = feature?.name ?? (file && relative(sys.paths.app, file));
  const place = `features[${sys.features.indexOf(feature)}]`;
  return name ? `${name} (${place})` : place;
}

/** The error for a mistake in a feature. */
export function featureError(sys: Pick<System, "features" | "paths">, feature: Feature, problem: string): BothyError {
  return new BothyError("E_FEATURE_INVALID", `Feature ${featureLabel(sys, feature)}: ${problem}`);
}

const shapeOf = (value: unknown): string => (Array.isArray(value) ? "list" : value === null ? "null" : typeof value);

/** Checks each feature's keys. What is under a key is checked by the folder that reads it. */
export function checkFeatureKeys(sys: Pick<System, "features" | "paths">): void {
  for (const feature of sys.features) {
    if (shapeOf(feature) !== "object") {
      const problem = `expected an object, got ${shapeOf(feature)}. Does its file have \`export default feature({…})\`?`;
      throw featureError(sys, feature, problem);
    }
    for (const [key, value] of Object.entries(feature)) {
      if (!Object.hasOwn(shapes, key)) {
        const hint = didYouMean(key, Object.keys(shapes)) || ` The keys are ${Object.keys(shapes).join(", ")}.`;
        throw featureError(sys, feature, `${JSON.stringify(key)} is not a key of a feature.${hint}`);
      }
      if (value !== undefined && shapeOf(value) !== shapes[key]) {
        throw featureError(sys, feature, `"${key}" must be of type ${shapes[key]}, but is ${shapeOf(value)}.`);
      }
    }
  }
}
