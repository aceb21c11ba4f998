// Adds a link to the navigation in src/ui.tsx, for pages that are behind sign-in.
import type { ESTree } from "vite";
import type { GenerationPlan } from "./apply.ts";
import { type LoadedProject, requireSource } from "./project.ts";
import { insertText, nodesIn, type SourceFile, statementsOf } from "./source.ts";

export interface NavigationLink {
  path: string;
  label: string;
}

const linkMarkup = ({ path, label }: NavigationLink): string =>
  `{ctx.user && <a href="${path}" class="link">${label}</a>}`;

/** The first template's navigation stays on one line, so more links would overflow a phone. */
const oneLineNav = '<nav class="flex shrink-0 items-center gap-5 text-sm">';
const wrappingNav = '<nav class="flex flex-wrap items-center justify-end gap-x-5 gap-y-2 text-sm">';

const textOf = (source: SourceFile, { start, end }: ESTree.Span): string =>
  source.text.slice(start, end);

function onlyNavOf(ui: SourceFile): ESTree.JSXElement | undefined {
  const navs = [...nodesIn(statementsOf(ui))]
    .filter((node) => node.type === "JSXElement")
    .filter(({ openingElement }) => textOf(ui, openingElement.name) === "nav");
  return navs.length === 1 ? navs[0] : undefined;
}

/**
 * Returns the file with the link before the last `{ctx.user && …}` of its `<nav>`, which in the
 * template is "Sign out". Returns undefined if the file has no one such place.
 */
export function withNavigationLink(ui: SourceFile, link: NavigationLink): SourceFile | undefined {
  const nav = onlyNavOf(ui);
  if (!nav) return undefined;
  if (textOf(ui, nav).includes(`href="${link.path}"`)) return ui;

  const place = nav.children.findLast((child) => /^\{\s*ctx\.user\s*&&/.test(textOf(ui, child)));
  if (!place) return undefined;
  const { file, text } = insertText(ui, place.start, `${linkMarkup(link)}\n`);
  return { file, text: text.replace(oneLineNav, wrappingNav) };
}

/** Plans the link. Where the navigation was rebuilt, a note says what to add instead. */
export function addNavigationLink(project: LoadedProject, link: NavigationLink): GenerationPlan {
  const ui = requireSource(project, "src/ui.tsx");
  const linked = withNavigationLink(ui, link);
  if (linked) return { sources: linked === ui ? [] : [linked], notes: [] };

  const note =
    `The navigation in ${ui.file} is not the template's, so add the link yourself:\n` +
    `  ${linkMarkup(link)}`;
  return { sources: [], notes: [note] };
}
