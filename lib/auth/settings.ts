import { isIP, isIPv4 } from "node:net";
import { z } from "zod";
import { listSetting } from "../system/settings.ts";

/** Matches "10.0.0.1" or "10.0.0.0/8", but no zone such as "%eth0". Captures address and bits. */
const rangePattern = /^([^/%]+)(?:\/(\d+))?$/;
const ipv4Bits = 32;
const ipv6Bits = 128;

function isRange(text: string): boolean {
  const [, address = "", prefixBits = "0"] = rangePattern.exec(text) ?? [];
  if (!isIP(address)) return false;
  return Number(prefixBits) <= (isIPv4(address) ? ipv4Bits : ipv6Bits);
}

/** Matches a path with no query or fragment. One that starts with "//" would be another site. */
const pathOnThisSite = /^\/(?!\/)[^\s\\?#]*$/;

export const authSettings = z.object({
  TRUSTED_PROXIES: listSetting.refine(
    (ranges) => ranges.every(isRange),
    "must be addresses or ranges, such as 127.0.0.1,::1,10.0.0.0/8",
  ),
  SIGN_IN_PATH: z
    .string()
    .regex(pathOnThisSite, "must be a path on this site, such as /sign-in")
    .default("/"),
  // The defaults of these two differ in dev, and are in send-sign-in-mail.ts.
  SIGN_IN_LIMIT_PER_ADDRESS: z.int().min(1).optional(),
  SIGN_IN_LIMIT_PER_CLIENT: z.int().min(1).optional(),
});
