import type { EmailAuthOptions } from "./options.ts";

/** The plain sign-in mail. The option `mail` replaces it. */
export const defaultMail: NonNullable<EmailAuthOptions["mail"]> = (ctx, { link, code }) => ({
  subject: `Sign in to ${new URL(ctx.config.BASE_URL).hostname}`,
  html: (
    <html lang="en">
      <body>
        <p>
          <a href={link}>Sign in with this link</a>
        </p>
        <p>Or type this code where you asked for it:</p>
        <h2>{code}</h2>
        <p>
          The link lasts an hour and the code ten minutes. If you did not ask to sign in, ignore
          this mail.
        </p>
      </body>
    </html>
  ),
});
