import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const FOLDER = join(__dirname, '../../../.cache/bench');
const [WIDTH, LABELS, ROW, BARS] = [440, 110, 24, 270];

/**
 * Writes panels of horizontal bars, two abreast, as SVG. A panel has a title and bars; a bar has a label, a
 * value and a range. `mark` draws a labelled line across a panel.
 */
export function writeBarPlot(name, panels) {
  const height = 62 + ROW * Math.max(...panels.map(({ bars }) => bars.length));
  const drawn = panels.map((panel, index) => {
    return `<g transform="translate(${(index % 2) * WIDTH} ${(index >> 1) * height})">\n${drawPanel(panel)}\n</g>`;
  });
  const size = `width="${2 * WIDTH}" height="${Math.ceil(panels.length / 2) * height}"`;
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13" fill="#222">`;
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(join(FOLDER, name), [svg, `<rect ${size} fill="#fff"/>`, ...drawn, '</svg>\n'].join('\n'));
  console.log(`The plot is in .cache/bench/${name}`);
}

function drawPanel({ title, bars, mark = undefined }) {
  const most = Math.max(...bars.map(({ value, range }) => range?.[1] ?? value));
  const x = (value) => Math.round(LABELS + (BARS * value) / most);
  const rows = bars.flatMap(({ label, value, range: [low, high] = [value, value], ours }, index) => {
    const y = 36 + index * ROW;
    return [
      `<text x="${LABELS - 8}" y="${y + 13}" text-anchor="end">${label}</text>`,
      `<rect x="${LABELS}" y="${y}" width="${x(value) - LABELS}" height="17" fill="${ours ? '#3b82c4' : '#b4bcc6'}"/>`,
      `<path d="M${x(low)} ${y + 8.5}H${x(high)}" stroke="#222"/>`,
      `<text x="${x(high) + 6}" y="${y + 13}">${value.toFixed(value < 10 ? 1 : 0)}</text>`,
    ];
  });
  const bottom = 36 + bars.length * ROW;
  const line = mark && [
    `<path d="M${x(mark.value)} 32V${bottom}" stroke="#c0392b" stroke-dasharray="3"/>`,
    `<text x="${x(mark.value) - 4}" y="${bottom + 13}" fill="#c0392b">${mark.label}</text>`,
  ];
  return [`<text x="12" y="22" font-weight="bold">${title}</text>`, ...rows, ...(line ?? [])].join('\n');
}
