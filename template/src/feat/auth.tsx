import { Captcha, type Child, emailAuth, OnceField, op, type SignInProps, submitTx, withCtx } from "bothy";
import { user } from "../schema.ts";
import { Button, Field, Page } from "../ui.tsx";

/** Not `type="email"`, in which Chromium turns faß.example into fass.example, another domain. */
const EmailField = ({ email, error }: SignInProps) => (
  <Field
    name="email"
    label="Email address"
    inputmode="email"
    autocapitalize="none"
    spellcheck={false}
    value={email}
    error={error}
    autocomplete="email"
    required
  />
);

export const SignInForm = (props: SignInProps) => (
  <form method="post" action="/auth/send" class="grid gap-4">
    <EmailField {...props} />
    <OnceField />
    <Captcha />
    <Button>Send me a link</Button>
  </form>
);

const Step = ({ title, text, children }: { title: string; text: Child; children: Child }) => (
  <Page title={title}>
    <div class="mx-auto mt-[10vh] grid max-w-sm gap-2">
      <h1>{title}</h1>
      <p class="text-muted">{text}</p>
      <div class="card mt-4">{children}</div>
    </div>
  </Page>
);

const DevMailbox = () => (
  <a href="/dev/mail" class="link text-center text-sm">
    In dev, mail is in the terminal and at /dev/mail
  </a>
);

export default emailAuth({
  home: "/app",

  // Runs at someone's first sign-in.
  createUser: (ctx, email) => submitTx(ctx, [op.put(user, { email, joinedAt: op.now })]),

  mail: (ctx, { link, code }) => ({
    subject: `Sign in to ${ctx.config.APP_NAME}`,
    html: (
      <div style="font: 16px/1.6 system-ui, sans-serif">
        <p>
          <a href={link}>Sign in to {ctx.config.APP_NAME}</a>
        </p>
        <p>Or type this code where you asked for it:</p>
        <p style="font-size: 28px; font-weight: 600; letter-spacing: 4px">{code}</p>
        <p>The link lasts an hour and the code ten minutes. If you did not ask to sign in, ignore this mail.</p>
      </div>
    ),
  }),

  pages: {
    signIn: (props) => (
      <Step title="Sign in" text="We send a link to your inbox, and it signs you in.">
        <SignInForm {...props} />
      </Step>
    ),
    sent: ({ email = "you", error }) => (
      <Step title="Check your mail" text={`We sent a link and a code to ${email}. Open the link, or type the code.`}>
        <form method="post" action="/auth/code" class="grid gap-4">
          <Field name="code" label="Code" error={error} inputmode="numeric" autocomplete="one-time-code" required />
          <Button>Sign in</Button>
        </form>
        <a href="/" class="link text-center text-sm">
          Send another, or change the address
        </a>
        {withCtx((ctx) => ctx.config.APP_ENV === "dev" && <DevMailbox />)}
      </Step>
    ),
    // The link was opened in a browser other than the one that asked for it.
    confirm: (props) => (
      <Step title="One more step" text="To sign in on this browser, type the address that the link was sent to.">
        <form method="post" class="grid gap-4">
          <EmailField {...props} />
          <Button>Sign in</Button>
        </form>
      </Step>
    ),
    failed: ({ error }) => (
      <Step title="That did not work" text={error}>
        <SignInForm />
      </Step>
    ),
  },
});
