import { type Attachment, type Ctx, fileUrl } from "bothy";
import { expectTypeOf } from "vitest";

declare const ctx: Ctx;
declare const row: { paper: Attachment; cover?: Attachment; scan: Attachment | null };

expectTypeOf(fileUrl(ctx, row.paper)).toEqualTypeOf<string>();
expectTypeOf(fileUrl(ctx, row.scan)).toEqualTypeOf<string | undefined>();
<img src={fileUrl(ctx, row.cover, { width: 400 })} alt="" />;

// @ts-expect-error There is no such fit.
fileUrl(ctx, row.paper, { width: 1, height: 1, fit: "crop" });
