import type { Ctx } from "../system/system.ts";
import type { Browser } from "./browser.ts";

export const signIn = async (_ctx: Ctx, browser: Browser, _email: string): Promise<Browser> => browser;
