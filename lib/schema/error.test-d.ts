// Checked by tsc, and never run.
import { expectTypeOf } from "vitest";
import { BothyError, checked } from "./index.ts";

declare const caught: unknown;

// A test of the code narrows the details.
if (caught instanceof BothyError && caught.code === "E_TX_UNIQUE") {
  expectTypeOf(caught.details.fields).toEqualTypeOf<string[]>();
  expectTypeOf(caught.details.clashes[0]?.table).toEqualTypeOf<string | undefined>();
  // @ts-expect-error Only other codes have problems.
  caught.details.problems.length;
}
if (caught instanceof BothyError) {
  switch (caught.code) {
    case "E_TX_INVALID":
    case "E_JOB_INVALID":
      expectTypeOf(caught.details.problems[0]?.rule).toEqualTypeOf<string | undefined>();
      break;
    case "E_MAIL_FAILED":
      expectTypeOf(caught.details.status).toEqualTypeOf<number | undefined>();
      break;
    default:
      expectTypeOf(caught.details?.anything).toEqualTypeOf<unknown>();
  }
  const { code, details } = caught;
  if (code === "E_TX_MISSING") expectTypeOf(details.index).toEqualTypeOf<number>();
  // @ts-expect-error The code has not been tested.
  caught.details.fields;
}

// Any other code can be tested for, however near it is to a known one.
if (caught instanceof BothyError) {
  if (caught.code === "E_NO_CREDITS") caught.details?.own;
  if (caught.code === "E_TX") caught.details?.own;
  if (caught.code === "E_TX_UNIQUE_2") caught.details?.own;
  if (caught.code === "E_TX_UNIQUe") caught.details?.own;
  if (caught.code === "Out-of-stock") caught.details?.own;
  if (caught.code === "在庫なし") caught.message.trim();
  if (caught.code === String(caught)) caught.details?.own;
  expectTypeOf(caught).toExtend<BothyError>();
}

// The class is as plain as ever to make, extend and rule out.
const made = new BothyError(String(caught), "", { details: { any: 1 } });
expectTypeOf(made.code).toEqualTypeOf<string>();
expectTypeOf(made.details).toEqualTypeOf<Record<string, unknown> | undefined>();

class NoCredits extends BothyError {
  missing = 1;
}
if (caught instanceof NoCredits) expectTypeOf(caught).toEqualTypeOf<NoCredits>();

declare const own: NoCredits | number;
if (own instanceof BothyError) expectTypeOf(own.missing).toEqualTypeOf<number>();
else expectTypeOf(own).toEqualTypeOf<number>();

declare const result: BothyError | { id: string };
if (!(result instanceof BothyError)) expectTypeOf(result).toEqualTypeOf<{ id: string }>();

Promise.reject().catch((error) => {
  if (!(error instanceof BothyError)) return;
  expectTypeOf(error.code).toEqualTypeOf<string>();
  if (error.code === "E_TX_REF") expectTypeOf(error.details.fields).toEqualTypeOf<string[]>();
});

declare const error: Error;
if (error instanceof BothyError && error.code === "E_CHECK_FAILED") {
  expectTypeOf(error.details.edge).toEqualTypeOf<"args" | "returns">();
}

// A plain BothyError fits wherever a caught one does.
if (caught instanceof BothyError) {
  let replaced = caught;
  replaced = new BothyError("E_OWN", "");
  replaced = made;
  replaced.message.trim();
}
[caught].filter((one) => one instanceof BothyError).push(new BothyError("E_OWN", ""), made);

// A callback is handed an error that narrows, and may still declare it as a plain one.
checked(
  {
    args: [],
    onFailure(failure) {
      if (failure.code !== "E_CHECK_FAILED") return;
      expectTypeOf(failure.details.edge).toEqualTypeOf<"args" | "returns">();
    },
  },
  () => 1,
);
checked({ args: [], onFailure: (failure: BothyError) => void failure }, () => 1);
