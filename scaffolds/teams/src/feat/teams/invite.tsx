// Sends invitations. The link holds no secret: it works only for someone who has signed in with the invited address.
import { domainToASCII } from "node:url";
import { formError, newId, op, rateLimit, schemaOf, sendMail, submitOnce, submitTx } from "bothy";
import { z } from "zod";
import { invitation } from "../../schema.ts";
import type { Membership } from "./current-team.ts";
import { teammates } from "./members.ts";
import type { UserCtx } from "./rules.ts";

const lifetimeDays = 7;
const daySeconds = 24 * 3600;

/** Anyone can sign up and create a team, so without limits anyone could use the app to send mail. */
export const limitPerUser = rateLimit({ limit: 50, windowSeconds: daySeconds, by: (ctx) => ctx.user?.id });
export const limitPerClient = rateLimit({ limit: 100, windowSeconds: daySeconds });

/** Sign-in stores an international domain in punycode, as "xn--…". */
const withAsciiDomain = (email: string): string =>
  email.replace(/(?<=@)[.\w\P{ASCII}-]+$/u, (domain) => domainToASCII(domain));

/** Sign-in refuses stray dots, a domain with no ending such as ".com", and "=?…?=", which mail programs may decode. */
const canSignIn = (email: string): boolean =>
  /\.([a-z]{2,}|xn--[a-z\d-]+)$/.test(email) && !/^\.|\.[.@]|=\?.*\?=/.test(email);

const { email, role } = schemaOf(invitation).shape;
export const inviteForm = z.object({
  email: z
    .string()
    .trim()
    .max(254)
    .overwrite(withAsciiDomain)
    .pipe(email.refine(canSignIn, "Enter a valid email address.")),
  role: role.default("member"),
});

/** Replaces any earlier invitation to the address. Returns false, and leaves no invitation, if the mail fails. */
export async function invite(
  ctx: UserCtx & Membership,
  { email, role }: z.output<typeof inviteForm>,
): Promise<boolean> {
  const teamId = ctx.team.id;
  const isMember = (await teammates(ctx, teamId)).some((each) => each.email.toLowerCase() === email);
  if (isMember) throw formError({ email: "That person is already in the team." });

  const id = newId();
  const expiresAt = new Date(Date.now() + lifetimeDays * daySeconds * 1000);
  const isFirstClick = await submitOnce(ctx, [
    op.delete(invitation, { teamId, email }),
    op.put(invitation, { id, teamId, senderId: ctx.member.id, email, role, expiresAt }),
  ]);
  if (!isFirstClick) return true;

  const { APP_NAME, BASE_URL } = ctx.config;
  try {
    await sendMail(ctx, {
      to: email,
      subject: `Join “${ctx.team.name}” on ${APP_NAME}`,
      html: (
        <div style="font: 16px/1.6 system-ui, sans-serif">
          <p>
            {ctx.user.email} invites you to the team “{ctx.team.name}” on {APP_NAME}.
          </p>
          <p>
            <a href={`${BASE_URL}/invitations/${id}`}>See the invitation</a>
          </p>
          <p>
            Sign in as {email} to accept it within {lifetimeDays} days. If you did not expect this mail, ignore it.
          </p>
        </div>
      ),
    });
    return true;
  } catch (err) {
    ctx.log.error({ err }, "An invitation could not be mailed");
    await submitTx(ctx, [op.delete(invitation, id)]);
    return false;
  }
}
