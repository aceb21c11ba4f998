import type { Child, Markup } from "../html/markup.ts";
import { withCtx } from "../system/render.ts";
import { takeFlash } from "../web/response/flash.ts";
import { css } from "./style.ts";

const sections = {
  Overview: "/admin",
  Tasks: "/admin/tasks",
  Jobs: "/admin/jobs",
  Documents: "/admin/documents",
  Log: "/admin/log",
};

interface PageProps {
  section: keyof typeof sections;
  title?: string;
  children: Child;
}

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

export const Badge = ({
  tone,
  children,
}: {
  tone?: "good" | "bad" | "warn";
  children: Child;
}): Markup => <span class={`badge ${tone ?? ""}`}>{children}</span>;

/** A card of list items, or a line that says there are none. */
export const Rows = ({ empty, children }: { empty: string; children: Child[] }): Markup =>
  children.length === 0 ? <p class="card empty">{empty}</p> : <ul class="card rows">{children}</ul>;

export const Table = ({
  label,
  columns,
  children,
}: {
  label: string;
  columns: string[];
  children: Child;
}): Markup => (
  <section class="card scroll" aria-label={label} tabindex={0}>
    <table>
      <thead>
        <tr>
          {columns.map((column) => (
            <th scope="col">{column}</th>
          ))}
        </tr>
      </thead>
      <tbody>{children}</tbody>
    </table>
  </section>
);

export const Action = ({
  url,
  label,
  about,
}: {
  url: string;
  label: string;
  about: string;
}): Markup => (
  <form class="end" method="post" action={url}>
    <button type="submit" aria-label={`${label}: ${about}`}>
      {label}
    </button>
  </form>
);

export function withQuery(
  path: string,
  query: Record<string, string | number | undefined>,
): string {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    value === undefined ? [] : [[name, String(value)]],
  );
  return pairs.length === 0 ? path : `${path}?${new URLSearchParams(pairs)}`;
}

interface PagerProps {
  path: string;
  query?: Record<string, string | undefined>;
  from: string | number | undefined;
  next: string | number | undefined;
}

/** Pages go by a key and not by an offset, so the last of a million rows is as quick to reach as the first. */
export const Pager = ({ path, query = {}, from, next }: PagerProps): Child =>
  (from ?? next) !== undefined && (
    <nav class="line" aria-label="Pages">
      {from !== undefined && <a href={withQuery(path, query)}>← First page</a>}
      {next !== undefined && (
        <a class="end" rel="next" href={withQuery(path, { ...query, from: next })}>
          Next page →
        </a>
      )}
    </nav>
  );
