import { unrestricted } from "../db/index.ts";
import type { Child, Markup } from "../html/markup.ts";
import { comparableEmail } from "../outbound/mail/address.ts";
import { live } from "../realtime/views/live.tsx";
import { BothyError } from "../schema/error.ts";
import type { Ctx } from "../system/system.ts";

function isAdmin({ user, config }: Ctx): boolean {
  if (!user) return false;
  if (config.APP_ENV === "dev") return true;
  return config.ADMIN_EMAILS.map(comparableEmail).includes(comparableEmail(user.email));
}

/** Throws a 403 unless the user is in ADMIN_EMAILS, or in dev, is signed in at all. */
export function checkAdmin(ctx: Ctx): void {
  if (isAdmin(ctx)) return;
  const message = "This page is for the addresses in the setting ADMIN_EMAILS.";
  throw new BothyError("E_NOT_ADMIN", message, { status: 403 });
}

/**
 * Makes a live view for the dashboard, in which no rule holds. It checks the user at each render,
 * because an open tab may outlast its owner's place in ADMIN_EMAILS. `refreshSeconds` is for data
 * that is not in the log, whose changes would otherwise cause no render.
 */
export function adminView<Props extends object>(
  name: string,
  render: (ctx: Ctx, props: Props) => Child,
  refreshSeconds?: number,
): (props: Props) => Markup {
  const guarded = (ctx: Ctx, props: Props): Child => {
    checkAdmin(ctx);
    // In place, since the view's components get this ctx too.
    const { store, db } = unrestricted(ctx);
    Object.assign(ctx, { store, db });
    return render(ctx, props);
  };
  return live(`bothy.admin.${name}`, guarded, { refreshSeconds });
}
