// Lets what keeps a rendered page learn that the page holds addresses of files, and until when.

import type { System } from "../../system/system.ts";

const watchKey = Symbol("address watch");

export interface AddressWatch {
  /** The ctx to render with. */
  ctx: System;
  hasAddress: boolean;
  /** When `fileUrl` will first give another address than it gave in this render. */
  staleAtMs: number;
}

export function watchAddresses(sys: System): AddressWatch {
  const watch = { ctx: { ...sys }, hasAddress: false, staleAtMs: Number.POSITIVE_INFINITY };
  Object.assign(watch.ctx, { [watchKey]: watch });
  return watch;
}

export function noteAddress(ctx: System, staleAtMs: number): void {
  const watch = (ctx as { [watchKey]?: AddressWatch })[watchKey];
  if (!watch) return;
  watch.hasAddress = true;
  watch.staleAtMs = Math.min(watch.staleAtMs, staleAtMs);
}
