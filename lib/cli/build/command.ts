import { chmod, mkdtemp, readdir, readFile, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { parseArgs, promisify } from "node:util";
import { brotliCompress, constants, gzip } from "node:zlib";
import { BothyError } from "../../schema/error.ts";
import { featureLabel } from "../../system/feature.ts";
import type { Paths } from "../../system/paths.ts";
import { render } from "../../system/render.ts";
import type { System } from "../../system/system.ts";
import { watchAddresses } from "../../web/files/address-watch.ts";
import { assetListFile } from "../../web/static/assets.tsx";
import { pageFile } from "../../web/static/static-page.ts";
import { idleSystem, loadApp } from "../app-loader/load-app.ts";
import { checkMigrations } from "../db/check.ts";
import { progress } from "../support/terminal.ts";
import { assetEntries, buildAsset, writeInto } from "./assets.ts";
import { buildServer } from "./server.ts";

export const help = `
Usage: ./task build

Writes the production app to build/: the server as a bundle, browser assets with hashed \
names, and static pages.
It needs no secrets and no database. It fails if src/schema.ts has a change that no \
migration covers.`;

const compressibleFile = /\.(js|css|svg|json|wasm)$/;

/** Writes a Brotli and a gzip copy beside each asset, so that the server need not compress it. */
async function precompress(folder: string): Promise<void> {
  // An app with no browser code or styles has no such folder.
  const allNames = await readdir(folder).catch(() => []);
  const names = allNames.filter((name) => compressibleFile.test(name));
  const gzipOptions = { level: constants.Z_BEST_COMPRESSION };
  await Promise.all(
    names.map(async (name) => {
      const content = await readFile(join(folder, name));
      await writeInto(folder, `${name}.br`, await promisify(brotliCompress)(content));
      await writeInto(folder, `${name}.gz`, await promisify(gzip)(content, gzipOptions));
    }),
  );
}

async function writeStaticPages(sys: System, folder: string): Promise<void> {
  for (const feature of sys.features) {
    for (const [path, markup] of Object.entries(feature.static ?? {})) {
      const addresses = watchAddresses(sys);
      const html = await render(addresses.ctx, markup).catch((cause) => {
        const message =
          `The static page ${path} of ${featureLabel(sys, feature)} failed: ${cause}. ` +
          "It is rendered with no request and no database.";
        throw new BothyError("E_STATIC_PAGE", message, { cause });
      });
      // The build has no APP_SECRET, so an address that it signed would be refused.
      if (addresses.hasAddress) progress(`Only the app can serve ${path}, as it uses fileUrl`);
      else await writeInto(folder, pageFile(path), html);
    }
  }
}

export async function run(args: string[], paths: Paths): Promise<void> {
  parseArgs({ args });
  process.env.APP_ENV ||= "prod";
  // Vite sets this to suit whatever it does first, which here is not a build.
  process.env.NODE_ENV = "production";

  // Built aside and moved into place, so that a failed build leaves the last good one.
  const staging = await mkdtemp(`${paths.build}.`);
  try {
    progress("Checking features and migrations");
    await using loaded = await loadApp(paths);
    const sys = await idleSystem(loaded.app);
    await checkMigrations(sys);

    progress("Bundling browser code and styles");
    const folder = join(staging, "public");
    const urls: string[] = [];
    for (const entry of assetEntries) {
      urls.push(...(await buildAsset(paths, entry, folder, { dev: false })));
    }
    await writeInto(staging, assetListFile, JSON.stringify(urls));
    await writeStaticPages({ ...sys, assets: { folder, urls } }, folder);

    progress("Bundling the server");
    await Promise.all([
      precompress(join(folder, "assets")),
      buildServer(paths, loaded.files(), staging),
    ]);

    // mkdtemp made the folder private, and the app may be run by another user.
    await chmod(staging, 0o755);
    await rm(paths.build, { recursive: true, force: true });
    await rename(staging, paths.build);
  } finally {
    await rm(staging, { recursive: true, force: true });
  }
  console.log("Built into build/. Run it with ./task start");
}
