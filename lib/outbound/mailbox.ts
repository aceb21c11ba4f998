import type { System } from "../system/system.ts";

export const sentMail = (_ctx: System): { to: string; subject: string; text: string; html: string }[] => [];
