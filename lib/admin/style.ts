/** The dashboard's stylesheet. Each page holds it, so it needs nothing from the app's build. */
export const css = `
:root {
  color-scheme: light dark;
  --page: light-dark(#f7f6f3, #131211); --card: light-dark(#fff, #1d1b19); --line: light-dark(#e5e2dc, #34312d);
  --text: light-dark(#1c1917, #f1efec); --soft: light-dark(#605a54, #aaa39b);
  --accent: light-dark(#0f6b62, #5ecfbf); --faint: light-dark(#a9d6cf, #2b625b);
  --good: light-dark(#14602f, #8fe0a8); --good-back: light-dark(#e3f5e8, #16301e);
  --bad: light-dark(#a81d1d, #ffa3a0); --bad-back: light-dark(#fdeaea, #3d1a19);
  --warn: light-dark(#7d4a05, #f2c777); --warn-back: light-dark(#fcf1d8, #382b12);
  font: 15px/1.5 system-ui, sans-serif;
}
* { box-sizing: border-box }
body { margin: 0; background: var(--page); color: var(--text) }
h1, h2, h3, p, ul, dl, dd, figure, pre { margin: 0; padding: 0 }
h1 { font-size: 1.5rem; letter-spacing: -.02em; overflow-wrap: anywhere }
h2 { font-size: 1rem; margin-top: .75rem }
h3 { font-size: 1rem; font-weight: 600 }
a { color: var(--accent); text-underline-offset: .2em }
code, pre { font: .85rem/1.5 ui-monospace, monospace }
small, dt, th, .soft { color: var(--soft); font-size: .875rem; font-weight: 400 }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 1px }

header { background: var(--card); border-bottom: 1px solid var(--line) }
header > div, main { max-width: 68rem; margin: 0 auto; padding: 0 1rem }
header > div { display: flex; flex-wrap: wrap; align-items: center; gap: 0 2rem }
header strong { padding: .7rem 0 }
header small { margin-left: auto }
nav { display: flex; flex-wrap: wrap; gap: 0 1.25rem }
header nav a { padding: .8rem 0; color: var(--soft); text-decoration: none; border-bottom: 2px solid transparent }
header nav a:hover, header nav [aria-current] { color: var(--text); border-color: var(--accent) }
main { padding-block: 1.5rem 4rem }
main, .stack { display: grid; gap: 1rem; grid-template-columns: minmax(0, 1fr) }
[data-live-status=reconnecting]::before, [data-live-status=ended]::before {
  content: "Not live: reconnecting…"; padding: .6rem 1rem; border-radius: .6rem; color: var(--warn); background: var(--warn-back);
}
[data-live-status=ended]::before { content: "No longer live. Reload the page." }

.card { background: var(--card); border: 1px solid var(--line); border-radius: .6rem }
.empty, .notice, figure, .tiles > *, .rows > * { padding: .8rem 1rem }
.empty { color: var(--soft) }
.notice { border-radius: .6rem }
.tiles, .charts { display: grid; gap: .75rem; grid-template-columns: repeat(auto-fit, minmax(9.5rem, 1fr)) }
.charts { grid-template-columns: repeat(auto-fit, minmax(17rem, 1fr)) }
.tiles dd { font-size: 1.5rem; font-weight: 600; font-variant-numeric: tabular-nums }
.rows { list-style: none; overflow-wrap: anywhere }
.rows > * { display: grid; gap: .3rem; grid-template-columns: minmax(0, 1fr) }
.rows > * + *, td { border-top: 1px solid var(--line) }
.line { display: flex; flex-wrap: wrap; align-items: center; gap: .25rem .6rem }
.line > h2 { margin-top: 0 }
.line > .end { margin-left: auto }
.badge { padding: .05rem .5rem; border-radius: 1rem; font-size: .8rem; white-space: nowrap; background: var(--line) }
.good, ins { color: var(--good); background: var(--good-back) }
.bad, del { color: var(--bad); background: var(--bad-back) }
.warn { color: var(--warn); background: var(--warn-back) }
ins, del { padding: 0 .25rem; border-radius: .25rem; -webkit-box-decoration-break: clone; box-decoration-break: clone }
ins { text-decoration: none }
pre { margin-top: .4rem; padding: .75rem; border-radius: .4rem; background: var(--page); white-space: pre-wrap }
summary { cursor: pointer }
.fields { display: grid; grid-template-columns: minmax(5rem, 9rem) minmax(0, 1fr); gap: .2rem 1rem; align-items: baseline }
.fields + .line { margin-top: .5rem }
.fields dd { white-space: pre-wrap }

.scroll { overflow-x: auto }
table { width: 100%; border-collapse: collapse; white-space: nowrap; font-variant-numeric: tabular-nums }
th, td { padding: .5rem 1rem; text-align: left }
td [aria-current] { font-weight: 700; color: var(--text) }
button, input { font: inherit; color: inherit; padding: .25rem .8rem; background: var(--card); border: 1px solid var(--soft); border-radius: .4rem }
button { cursor: pointer; font-size: .875rem }
button:hover { color: var(--accent); border-color: var(--accent) }
input { flex: 0 1 22rem; min-width: 0; width: 10rem }

figure { display: grid; gap: .4rem }
figcaption strong { font-weight: 600; margin-right: auto }
figure svg { width: 100%; height: 7rem; border-top: 1px dashed var(--line); border-bottom: 1px solid var(--line) }
.key::before { content: ""; display: inline-block; width: .6em; height: .6em; margin-right: .35em; border-radius: 2px; background: var(--ink) }
rect { fill: var(--ink, transparent) }
.strong { --ink: var(--accent) }
.faint { --ink: var(--faint) }
.amber { --ink: light-dark(#e9bd62, #86672a) }
.red { --ink: light-dark(#cf2f2f, #f4716c) }

@media (max-width: 44rem) {
  header nav { order: 1; width: 100%; justify-content: space-between; gap: 0 .5rem }
  .fields { grid-template-columns: 5.5rem minmax(0, 1fr); column-gap: .5rem }
  th, td { padding-inline: .6rem }
  input { flex: 1 }
}
`;
