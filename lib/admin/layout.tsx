import type { Child, Markup } from "../html/markup.ts";
import { withCtx } from "../system/render.ts";
import { takeFlash } from "../web/response/flash.ts";
import { css } from "./style.ts";

/** The links in the header, by their text. */
const sections = {
  Overview: "/admin",
  Tasks: "/admin/tasks",
  Jobs: "/admin/jobs",
  Documents: "/admin/documents",
  Log: "/admin/log",
  "Live views": "/admin/live",
};

interface PageProps {
  section: keyof typeof sections;
  title?: string;
  children: Child;
}

/** The frame of every dashboard page: its head, navigation, heading and flash messages. */
export const Page = ({ section, title = section, children }: PageProps): Markup =>
  withCtx((ctx) => (
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <link rel="icon" href="data:," />
        <title>{title} · Admin</title>
        <style>{css}</style>
      </head>
      <body>
        <header>
          <div>
            <strong>Admin</strong>
            <nav aria-label="Sections">
              {Object.entries(sections).map(([name, href]) => (
                <a href={href} aria-current={name === section ? "page" : undefined}>
                  {name}
                </a>
              ))}
            </nav>
            <small>
              <a href="/">{new URL(ctx.config.BASE_URL).host}</a> · {ctx.config.APP_ENV}
            </small>
          </div>
        </header>
        <main>
          <h1>{title}</h1>
          {takeFlash(ctx).map(({ message, kind }) => (
            <p role="status" class={kind === "error" ? "notice bad" : "notice good"}>
              {message}
            </p>
          ))}
          {children}
        </main>
      </body>
    </html>
  ));
