export const STYLE = `
:root { color-scheme: light dark; --page: #f5f7fa; --card: #fff; --ink: #15202e; --soft: #566377; --line: #dfe4ec;
  --accent: #0868d6; --on-accent: #fff; --good: #12794a; --bad: #bf2c2c; --mono: ui-monospace, Menlo, Consolas, monospace }
@media (prefers-color-scheme: dark) { :root { --page: #0e131b; --card: #171e29; --ink: #e7ecf3; --soft: #97a4b7;
  --line: #2a3443; --accent: #5aa9ff; --on-accent: #08121f; --good: #4fd08f; --bad: #ff8585 } }
* { box-sizing: border-box; min-width: 0 }
body { margin: 0 auto; max-width: 68rem; padding: 2rem 1.25rem; background: var(--page); color: var(--ink);
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere }
h1, h2, h3, p, dl, dd, ul, pre { margin: 0; padding: 0 }
h1 { font-size: 1.6rem; letter-spacing: -.02em }
h2 { font-size: 1rem }
a { color: var(--accent) }
code, pre, input, textarea, #found { font: .85rem/1.5 var(--mono) }
#found { max-height: 24rem; overflow: auto; white-space: pre-wrap }
#demo { border-color: var(--accent) }
header { margin-bottom: 1.25rem }
header p, dt, small, label, footer, li span { color: var(--soft) }
footer { margin-top: 1.5rem; font-size: .85rem }
main, section, form, #status { display: grid; gap: 1rem; align-content: start }
section, form { gap: .7rem }
section, .figures > div { background: var(--card); border: 1px solid var(--line); border-radius: 12px; padding: 1rem 1.1rem }
.pair { display: grid; gap: 1rem; grid-template-columns: 1fr 1fr }
.figures { display: grid; gap: 1rem; grid-template-columns: repeat(4, 1fr) }
.figures dd { font-size: 1.35rem; font-weight: 600; font-variant-numeric: tabular-nums }
.figures small { display: block; font-weight: 400 }
dt, label, small { font-size: .8rem }
ul { list-style: none }
.upstreams li { display: flex; flex-wrap: wrap; gap: 0 .8rem; align-items: baseline }
.good, .bad { font-weight: 600; font-size: .85rem }
.good::before, .bad::before { content: "● " }
.good { color: var(--good) }
.bad, .problem { color: var(--bad) }
.row { display: flex; gap: .5rem; align-items: end }
.row > :first-child { flex: 1 }
.row code { display: block }
label { display: grid; gap: .2rem }
input, select, textarea { width: 100%; padding: .5rem .6rem; border: 1px solid var(--line); border-radius: 8px;
  background: var(--page); color: var(--ink) }
select { font: inherit; font-size: .9rem }
textarea { resize: vertical }
button { flex: none; justify-self: start; padding: .45rem .9rem; border: 1px solid var(--accent); border-radius: 8px;
  background: var(--accent); color: var(--on-accent); font: inherit; font-weight: 600; cursor: pointer }
button[type=button] { padding: .2rem .65rem; border-color: var(--line); background: none; color: var(--accent); font-size: .85rem }
button[data-method] { padding: 0; border: 0; font-family: var(--mono); text-align: left }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 1px }
output:empty, pre:empty, #contact:empty { display: none }
pre { max-height: 24rem; overflow: auto; padding: .7rem; border-radius: 8px; background: var(--page) }
pre.problem { white-space: pre-wrap }
.following { position: sticky; top: 1rem; align-self: start }
details { border-top: 1px solid var(--line); padding-top: .7rem }
summary { cursor: pointer; font-weight: 500 }
details li { margin-top: .6rem; font-size: .9rem }
details li span { display: block }
@media (max-width: 46rem) {
  body { padding: 1.25rem .8rem }
  .pair { grid-template-columns: 1fr }
  .figures { grid-template-columns: 1fr 1fr }
  .figures dd { font-size: 1.1rem }
  #try .row { display: grid }
  input, textarea, select { font-size: 1rem }
}
`
