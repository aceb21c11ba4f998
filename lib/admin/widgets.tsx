// The small components that the dashboard's pages share. style.ts has their classes.
import type { Child, Markup } from "../html/markup.ts";
import { withQuery } from "./urls.ts";

interface BadgeProps {
  tone?: "good" | "bad" | "warn";
  children: Child;
}

export const Badge = ({ tone, children }: BadgeProps): Markup => (
  <span class={`badge ${tone ?? ""}`}>{children}</span>
);

/** A card of list items, or with no items, the text `empty`. */
export const CardList = ({ empty, children }: { empty: string; children: Child[] }): Markup =>
  children.length === 0 ? <p class="card empty">{empty}</p> : <ul class="card rows">{children}</ul>;

interface TableProps {
  /** For screen readers. */
  label: string;
  columns: string[];
  children: Child;
}

/** A table that scrolls sideways on a narrow screen, by keyboard too. */
export const Table = ({ label, columns, children }: TableProps): Markup => (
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

interface PostButtonProps {
  url: string;
  label: string;
  /** What the button acts on, so that a screen reader can tell the buttons of a list apart. */
  about: string;
}

export const PostButton = ({ url, label, about }: PostButtonProps): Markup => (
  <form class="end" method="post" action={url}>
    <button type="submit" aria-label={`${label}: ${about}`}>
      {label}
    </button>
  </form>
);

interface PagerProps {
  path: string;
  /** The filters that every page keeps. */
  query?: Record<string, string | undefined>;
  /** The key that this page was asked for with. Undefined on the first page. */
  from: string | number | undefined;
  /** The key of the next page. Undefined on the last. */
  next: string | number | undefined;
}

/**
 * Links to the first page and the next. Pages go by a key and not by an offset, so the last of a
 * million rows is as quick to reach as the first.
 */
export const Pager = ({ path, query = {}, from, next }: PagerProps): Child =>
  (from !== undefined || next !== undefined) && (
    <nav class="line" aria-label="Pages">
      {from !== undefined && <a href={withQuery(path, query)}>← First page</a>}
      {next !== undefined && (
        <a class="end" rel="next" href={withQuery(path, { ...query, from: next })}>
          Next page →
        </a>
      )}
    </nav>
  );
