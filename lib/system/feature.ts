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

/**
 * Every key of a feature, with the type of its value. db/, web/ and jobs/ merge their keys into
 * {@link Feature}, and a new key must be listed here too.
 */
const featureKeyTypes: Record<string, "list" | "object" | "string"> = {
  name: "string",
  routes: "list",
  apiRoutes: "list",
  static: "object",
  tasks: "list",
  queues: "list",
  onTx: "list",
  rules: "list",
};

/** Holds the stack of the call to `feature`, from which a message can name the feature's file. */
const callSiteKey = Symbol("definedIn");

type FeatureWithCallSite = Feature & { [callSiteKey]?: { stack: string } };

/**
 * Declares a feature: routes, static pages, rules, tasks, queues and transaction listeners that
 * belong together.
 *
 * @example export default feature({ routes: [get("/", () => <h1>Hello</h1>)] });
 */
export function feature(parts: Feature): Feature {
  // A stack costs next to nothing until it is read, and only a message about the feature reads it.
  const callSite = {};
  Error.captureStackTrace(callSite, feature);
  return Object.defineProperty({ ...parts }, callSiteKey, { value: callSite });
}

/** The parts of a system that are needed to name one of its features. */
interface FeatureOwner {
  features: readonly Feature[];
  paths: Paths;
}

/** Captures the file in the first frame like "at fn (/a/b.ts:1:2)" or "at file:///a/b.ts:1:2". */
const firstFrameFile = /\n\s+at (?:async )?(?:[^\n(]*\()?((?:file:)?\/.*):\d+:\d+/;

function definingFile(feature: FeatureWithCallSite | undefined): string | undefined {
  const [, file] = firstFrameFile.exec(feature?.[callSiteKey]?.stack ?? "") ?? [];
  return file?.startsWith("file:") ? fileURLToPath(file) : file;
}

/** Returns how a message names a feature: by its name or its file, and its place in the list. */
export function featureLabel(sys: FeatureOwner, feature: Feature): string {
  // The list may hold anything at all, since this also names what fails the checks.
  const file = feature?.name ? undefined : definingFile(feature);
  const name = file ? relative(sys.paths.app, file) : feature?.name;
  const place = `features[${sys.features.indexOf(feature)}]`;
  return name ? `${name} (${place})` : place;
}

/** Returns the error for a mistake in a feature. */
export function featureError(sys: FeatureOwner, feature: Feature, problem: string): BothyError {
  return new BothyError("E_FEATURE_INVALID", `Feature ${featureLabel(sys, feature)}: ${problem}`);
}

function typeName(value: unknown): string {
  if (Array.isArray(value)) return "list";
  return value === null ? "null" : typeof value;
}

/** Returns the first thing that is wrong with a feature's keys, if anything is. */
function keyProblem(feature: Feature): string | undefined {
  if (typeName(feature) !== "object") {
    return (
      `expected an object, got ${typeName(feature)}. ` +
      "Does its file have `export default feature({…})`?"
    );
  }

  for (const [key, value] of Object.entries(feature)) {
    if (!Object.hasOwn(featureKeyTypes, key)) {
      const knownKeys = Object.keys(featureKeyTypes);
      const hint = didYouMean(key, knownKeys) || ` The keys are ${knownKeys.join(", ")}.`;
      return `${JSON.stringify(key)} is not a key of a feature.${hint}`;
    }
    if (value !== undefined && typeName(value) !== featureKeyTypes[key]) {
      return `"${key}" must be of type ${featureKeyTypes[key]}, but is ${typeName(value)}.`;
    }
  }
  return undefined;
}

/** Checks each feature's keys. What is under a key is checked by the folder that reads it. */
export function checkFeatureKeys(sys: FeatureOwner): void {
  for (const feature of sys.features) {
    const problem = keyProblem(feature);
    if (problem) throw featureError(sys, feature, problem);
  }
}
