import type { Child, Markup } from "../html/markup.ts";
import { live } from "../realtime/views/live.tsx";
import { BothyError } from "../schema/error.ts";
import type { Ctx } from "../system/system.ts";

export function checkAdmin({ user, config }: Ctx): void {
  const email = user?.email.toLowerCase();
  if (
    user &&
    (config.APP_ENV === "dev" || config.ADMIN_EMAILS.some((each) => each.toLowerCase() === email))
  )
    return;
  throw new BothyError(
    "E_NOT_ADMIN",
    "This page is for the addresses in the setting ADMIN_EMAILS.",
    { status: 403 },
  );
}

/** A live view that asks again at each render, because an open tab may outlast its owner's place on the list. */
export function adminView<Props extends object>(
  name: string,
  render: (ctx: Ctx, props: Props) => Child,
  refreshSeconds?: number,
): (props: Props) => Markup {
  const guarded = (ctx: Ctx, props: Props): Child => {
    checkAdmin(ctx);
    return render(ctx, props);
  };
  return live(`bothy.admin.${name}`, guarded, { refreshSeconds });
}
