import { expectTypeOf } from "vitest";
import type { z } from "zod";
import type * as mini from "zod/mini";
import type { SchemaWithDef } from "./zod-internals.ts";

// A schema's type shows its def.
type ElementOf<S> = S extends SchemaWithDef<{ element: infer Item }> ? Item : "none";
expectTypeOf<ElementOf<z.ZodArray<z.ZodDate>>>().toEqualTypeOf<z.ZodDate>();
expectTypeOf<ElementOf<mini.ZodMiniArray<z.ZodDate>>>().toEqualTypeOf<z.ZodDate>();
expectTypeOf<ElementOf<z.ZodDate>>().toEqualTypeOf<"none">();
