import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { Markup } from "../../html/markup.ts";
import { perSystem } from "../../system/per-system.ts";
import { withCtx } from "../../system/render.ts";
import type { System } from "../../system/system.ts";

/** The built browser code. */
export interface BuiltAssets {
  /** The folder that stands for `/` and holds `assets/`. */
  folder: string;
  /** The paths that a page must load. */
  urls: string[];
}

/** The file in the build folder that holds `urls`, as JSON. */
export const assetListFile = "assets.json";

function lastBuild({ paths }: System): BuiltAssets {
  const list = join(paths.build, assetListFile);
  return {
    folder: join(paths.build, "public"),
    urls: existsSync(list) ? JSON.parse(readFileSync(list, "utf8")) : [],
  };
}

/** Returns the assets that `./task dev` or `./task build` is making, or else the last build's. */
export const builtAssets = (ctx: System): BuiltAssets => ctx.assets ?? perSystem(ctx, lastBuild);

/**
 * The tags that load `src/client/style.css` and `src/client/main.ts` by their hashed names. It goes
 * in `<head>`.
 */
export const Assets = (): Markup =>
  withCtx((ctx) =>
    builtAssets(ctx).urls.map((url) =>
      url.endsWith(".css") ? (
        <link rel="stylesheet" href={url} />
      ) : (
        <script type="module" src={url} />
      ),
    ),
  );
