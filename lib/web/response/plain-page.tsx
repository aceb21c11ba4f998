import type { Child, Markup } from "../../html/markup.ts";

const css = `
:root { color-scheme: light dark; font: 16px/1.6 system-ui, sans-serif; --line: light-dark(#d6d3d1, #44403c) }
body { margin: 0; background: light-dark(#fafaf9, #0c0a09); color: light-dark(#1c1917, #f5f5f4) }
main { max-width: 24rem; margin: 12vh auto; padding: 0 1.25rem; overflow-wrap: anywhere }
main:has(article) { max-width: 44rem }
main:has(pre) { max-width: 56rem }
h1 { font-size: 1.5rem; line-height: 1.3 }
h2 { font-size: 1.125rem; margin: 0 }
a { color: inherit }
small { color: light-dark(#57534e, #a8a29e) }
form, label { display: grid; gap: .375rem }
form { gap: 1rem }
input, button { font: inherit; min-width: 0; padding: .5rem .75rem; border-radius: .5rem }
input { border: 1px solid #78716c; background: light-dark(#fff, #1c1917) }
button { border: 0; cursor: pointer; background: light-dark(#1c1917, #f5f5f4); color: light-dark(#fff, #0c0a09) }
article { margin: 1rem 0; padding: 1rem 1.25rem; border: 1px solid var(--line); border-radius: .75rem }
article p { white-space: pre-wrap; margin-bottom: 0 }
main > p { white-space: pre-line }
pre { font-size: .8125rem; padding: 1rem; border-radius: .5rem; white-space: pre-wrap; background: light-dark(#f0efed, #1c1917) }
mark { display: block; color: inherit; background: light-dark(#fecaca, #7f1d1d) }
[role=alert] { color: light-dark(#b91c1c, #fca5a5) }
`;

/** A page that needs nothing from the app's own stylesheet. */
export const PlainPage = ({ title, children }: { title: string; children: Child }): Markup => (
  <html lang="en">
    <head>
      <meta charset="utf-8" />
      <meta name="viewport" content="width=device-width, initial-scale=1" />
      <title>{title}</title>
      <link rel="icon" href="data:," />
      <style>{css}</style>
    </head>
    <body>
      <main>
        <h1>{title}</h1>
        {children}
      </main>
    </body>
  </html>
);
