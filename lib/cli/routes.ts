import type { Paths } from "../system/paths.ts";
import { idleSystem, loadApp } from "./app-loader/load-app.ts";
import { listingOptions, printListing } from "./support/listing.ts";

export const help = `
Usage: ./task routes [TEXT] [--json]

Lists the routes with their names and features. With TEXT, only the rows that hold it.`;

export async function run(args: string[], paths: Paths): Promise<void> {
  const options = listingOptions(args);
  await using loaded = await loadApp(paths);
  const sys = await idleSystem(loaded.app);
  const routes = sys.routes.map((route) => ({ ...route, name: route.name ?? "" }));
  printListing(["method", "path", "name", "kind", "feature"], routes, options);
}
