import { MAX_MIXES } from '#libs/onion';

/** Mixes of one operator share a colour. Each bears white text. */
const OPERATOR_COLOURS = ['#0f766e', '#4f46e5', '#b45309', '#be185d', '#0369a1'];

const operatorRules = Array.from(
  { length: MAX_MIXES },
  (_, index) => `.operator-${index}{--operator:${OPERATOR_COLOURS[index % OPERATOR_COLOURS.length] ?? ''}}`,
);

export const STYLE = `
:root{color-scheme:light dark;--page:#f4f6f8;--card:#fff;--text:#17212b;--soft:#566372;--line:#d9dfe6;
  --accent:#0f766e;--tint:#dcf2ee;--warn:#854d0e;--warn-tint:#fdf3d7}
@media (prefers-color-scheme:dark){:root{--page:#0e141a;--card:#17202a;--text:#e6ebf0;--soft:#9aa8b6;
  --line:#2e3b49;--accent:#5eead4;--tint:#133a38;--warn:#fcd34d;--warn-tint:#3a3013}}
*{box-sizing:border-box}
body{max-width:62rem;margin:0 auto;padding:1.25rem;background:var(--page);color:var(--text);
  font:1rem/1.5 system-ui,sans-serif;overflow-wrap:anywhere}
a{color:var(--accent)}
h1{margin:2rem 0 .25rem;font-size:2.1rem;line-height:1.2;letter-spacing:-.02em}
h2{margin:0;font-size:1.3rem}
h3,dt,figcaption{margin:0;color:var(--soft);font-size:.82rem;font-weight:400}
ul,ol,dl,dd,figure{margin:0;padding:0;list-style:none}
.row{display:flex;flex-wrap:wrap;align-items:center;justify-content:space-between;gap:.25rem 1rem}
.brand{font-weight:700}
nav a{margin-left:.75rem;padding:.5rem 0}
nav [aria-current]{color:var(--soft);text-decoration:none}
.intro{max-width:46rem;margin:.5rem 0 1rem;color:var(--soft)}
.totals{display:flex;flex-wrap:wrap;gap:0 1.75rem;color:var(--soft)}
.totals b{color:var(--text);font-size:1.5rem}
.card{margin:1.5rem 0;padding:1.5rem;border:1px solid var(--line);border-radius:.9rem;background:var(--card)}
.badge{padding:.15rem .7rem;border-radius:1rem;background:var(--tint);color:var(--accent);font-size:.82rem}
.warn{background:var(--warn-tint);color:var(--warn)}
p.warn{margin:.75rem 0 0;padding:.5rem .8rem;border-radius:.5rem;font-size:.9rem}
.chain{display:block;margin-top:1rem;overflow:visible}
.chain text{fill:var(--soft);font-size:12px;text-anchor:middle}
.chain line{stroke-linecap:round}
.chain .layer{stroke:var(--soft);stroke-opacity:.22}
.chain .open{stroke:var(--soft);stroke-dasharray:2 6}
.chain circle,.chain ellipse,.chain path{fill:var(--card);stroke:var(--soft);stroke-width:1.5}
.chain .mix circle{fill:var(--operator);stroke:var(--card);stroke-width:3}
.chain .mix text{fill:#fff;font-size:13px;font-weight:700}
.chain .ground{stroke:none}
.chain svg{overflow:visible}
.mixes{display:flex;margin-top:-1.1rem;font-size:.85rem;text-align:center}
.mixes li,.mixes::before,.mixes::after{flex:1 1 0;min-width:0;padding:0 .3rem;content:""}
.mixes b,.mixes span{display:block;overflow:hidden}
.mixes span{color:var(--soft);font-size:.78rem}
.mixes .soon{color:var(--warn)}
.details{display:grid;grid-template-columns:1fr 1fr;gap:1.25rem 2rem;margin:1.25rem 0;padding-top:1.25rem;
  border-top:1px solid var(--line)}
dl{display:grid;grid-template-columns:1fr 1fr;gap:.75rem 1rem;align-content:start}
dd{font-weight:600}
.plot{display:block;width:100%;height:4.5rem;margin-top:.6rem;border-bottom:1px solid var(--line);
  overflow:visible}
.plot polygon{fill:var(--tint)}
.plot polyline{fill:none;stroke:var(--accent);stroke-width:2;vector-effect:non-scaling-stroke}
.axis{color:var(--soft);font-size:.75rem}
pre{margin:.25rem 0 0;padding:.75rem 1rem;border-radius:.5rem;background:var(--page);font-size:.85rem;
  white-space:pre-wrap;user-select:all}
pre span{display:inline-block;max-width:100%}
.services li{margin-top:.5rem}
footer{color:var(--soft);font-size:.85rem}
footer a{display:inline-block;margin-right:1rem}
${operatorRules.join('\n')}
@media (max-width:44rem){
  body{padding:.75rem}
  .card{padding:1rem}
  .details{grid-template-columns:1fr}
  .mixes{display:block;margin-top:0;text-align:left}
  .mixes li{margin-top:.6rem;padding-left:.7rem;border-left:4px solid var(--operator)}
  .mixes::before,.mixes::after{content:none}
}
@media (max-width:28rem){
  .chain svg>*{transform:scale(.78)}
  .chain text{font-size:14px}
  .totals{gap:0 1rem}
}
`;
