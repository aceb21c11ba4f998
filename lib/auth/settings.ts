import { isIP } from "node:net";
import { z } from "zod";
import { listSetting } from "../system/settings.ts";

function isRange(text: string): boolean {
  const [, address = "", bits = "0"] = /^([^/%]+)(?:\/(\d+))?$/.exec(text) ?? [];
  return isIP(address) !== 0 && Number(bits) <= (isIP(address) === 4 ? 32 : 128);
}

export const authSettings = z.object({
  TRUSTED_PROXIES: listSetting.refine(
    (ranges) => ranges.every(isRange),
    "must be addresses or ranges, such as 127.0.0.1,::1,10.0.0.0/8",
  ),
  SIGN_IN_PATH: z
    .string()
    .regex(/^\/(?!\/)[^\s\\?#]*$/, "must be a path on this site, such as /sign-in")
    .default("/"),
  SIGN_IN_LIMIT_PER_ADDRESS: z.int().min(1).optional(),
  SIGN_IN_LIMIT_PER_CLIENT: z.int().min(1).optional(),
});
