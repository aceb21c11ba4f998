import { Assets, type Child, type Ctx, takeFlash, wantsFragment, withCtx } from "bothy";
import type { JSX } from "bothy/jsx-runtime";

const Header = ({ ctx }: { ctx: Ctx }) => (
  <header class="flex flex-wrap items-center justify-between gap-4 py-5">
    <a href="/" class="flex min-w-0 items-center gap-2.5 font-semibold">
      <img src="/favicon.svg" alt="" class="size-7" />
      <span class="truncate">{ctx.config.APP_NAME}</span>
    </a>
    <nav class="flex flex-wrap items-center gap-x-5 gap-y-2 text-sm">
      <a href="/about/" class="link">
        About
      </a>
      {ctx.user && (
        <form method="post" action="/auth/signout">
          <button type="submit" class="link">
            Sign out
          </button>
        </form>
      )}
    </nav>
  </header>
);

/** A whole page, or only its content where htmx asks for a part of one. */
export const Page = ({ title, children }: { title?: string; children: Child }) =>
  withCtx((ctx) =>
    wantsFragment(ctx) ? (
      children
    ) : (
      <html lang="en">
        <head>
          <meta charset="utf-8" />
          <meta name="viewport" content="width=device-width, initial-scale=1" />
          <title>{title ? `${title} · ${ctx.config.APP_NAME}` : ctx.config.APP_NAME}</title>
          <link rel="icon" href="/favicon.svg" />
          <Assets />
        </head>
        <body class="mx-auto max-w-4xl px-5 pb-16">
          <Header ctx={ctx} />
          <main>{children}</main>
          <div id="notices" role="status" class="fixed inset-x-5 bottom-5 mx-auto grid max-w-sm gap-2">
            {takeFlash(ctx).map(({ message, kind }) => (
              <p class="notice" data-kind={kind} _="init wait 5s then remove me">
                {message}
              </p>
            ))}
          </div>
        </body>
      </html>
    ),
  );

export const Card = ({ title, children }: { title: string; children: Child }) => (
  <section class="card">
    <h2 class="font-semibold">{title}</h2>
    {children}
  </section>
);

type FieldProps = JSX.IntrinsicElements["input"] & { name: string; label: string; error?: string };

/** A labelled input with its error. Children, such as a button, go beside it. */
export const Field = ({ name, label, error, children, ...input }: FieldProps) => (
  <div class="grid gap-1.5 text-sm">
    <label for={name} class="font-medium">
      {label}
    </label>
    <div class="flex gap-2">
      <input
        id={name}
        name={name}
        class="input"
        aria-invalid={!!error}
        aria-describedby={error && `${name}-error`}
        {...input}
      />
      {children}
    </div>
    {error && (
      <p id={`${name}-error`} role="alert" class="text-danger">
        {error}
      </p>
    )}
  </div>
);

export const Button = (props: JSX.IntrinsicElements["button"]) => <button type="submit" class="button" {...props} />;
