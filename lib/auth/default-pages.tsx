import type { Child, Markup } from "../html/markup.ts";
import { PlainPage } from "../web/response/plain-page.tsx";
import { Captcha } from "./captcha-widget.tsx";
import { OnceField } from "./once.tsx";
import type { SignInPages } from "./options.ts";

const Problem = ({ error }: { error?: string }): Child => error && <p role="alert">{error}</p>;

/** Not `type="email"`, in which Chromium turns faß.example into fass.example, another domain. */
const EmailField = ({ email }: { email?: string }): Markup => (
  <label>
    Email address
    <input
      name="email"
      inputmode="email"
      autocapitalize="none"
      spellcheck={false}
      value={email}
      autocomplete="email"
      required
      autofocus
    />
  </label>
);

/** The plain pages of signing in. The option `pages` replaces any of them. */
export const defaultPages: SignInPages = {
  signIn: ({ email, error }) => (
    <PlainPage title="Sign in">
      <Problem error={error} />
      <form method="post" action="/auth/send">
        <EmailField email={email} />
        <OnceField />
        <Captcha />
        <button type="submit">Send me a link</button>
      </form>
    </PlainPage>
  ),
  sent: ({ email, error }) => (
    <PlainPage title="Check your mail">
      <p>
        We sent a link and a code to {email ? <b>{email}</b> : "you"}. Open the link, or type the
        code here.
      </p>
      <Problem error={error} />
      <form method="post" action="/auth/code">
        <label>
          Six-digit code
          <input name="code" inputmode="numeric" autocomplete="one-time-code" required autofocus />
        </label>
        <button type="submit">Sign in</button>
      </form>
      <p>
        <a href="/auth/send">Send another</a>
      </p>
    </PlainPage>
  ),
  confirm: ({ email, error }) => (
    <PlainPage title="Finish signing in">
      <p>
        This link was asked for in another browser. To sign in here, type the address that it was
        sent to.
      </p>
      <Problem error={error} />
      <form method="post">
        <EmailField email={email} />
        <button type="submit">Sign in</button>
      </form>
    </PlainPage>
  ),
  failed: ({ error }) => (
    <PlainPage title="That did not work">
      <p>{error}</p>
      <a href="/auth/send">Get a new link</a>
    </PlainPage>
  ),
};
