import type { z } from "zod";

/** Turns one piece of text into what the schema takes. Text that does not fit is left for the schema to refuse. */
export function coerceText(schema: z.core.$ZodType, text: string): unknown {
  const def = (schema as z.core.$ZodTypes)._zod.def;
  if ("innerType" in def) return coerceText(def.innerType, text);
  if (def.type === "number") return /^-?\d+(\.\d+)?$/.test(text) ? Number(text) : text;
  if (def.type === "boolean") return text === "true" ? true : text === "false" ? false : text;
  return text;
}
