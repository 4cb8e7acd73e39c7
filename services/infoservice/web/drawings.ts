import type { Load } from '#gen/mixcascade/directory/v1/announcement';
import type { HolderView } from '#libs/descriptor';
import { MAX_LOAD_SAMPLES, USER_STEP } from '#libs/infoservice-client';
import { type Markup, markup } from '#libs/presentation';
import type { Messages } from './messages';

const CHAIN_HEIGHT = 68;
const AXIS = 24;
const MIX_RADIUS = 19;
const LAYER_WIDTH = 4;
const PLOT_HEIGHT = 100;

const PERSON = markup`<circle cy="-6" r="6"/><path d="M-11 13a11 10 0 0 1 22 0z"/>`;
const GLOBE = markup`<circle r="13"/><ellipse rx="6" ry="13"/><path d="M-13 0h26"/>`;

/** The class that gives a mix its operator's colour. */
export function operatorClass(mix: HolderView, mixes: readonly HolderView[]): string {
  return `operator-${[...new Set(mixes.map(({ operator }) => operator.id))].indexOf(mix.operator.id)}`;
}

export function countryCode({ country }: HolderView): string | undefined {
  return /^[a-z]{2}$/i.test(country) ? country.toUpperCase() : undefined;
}

/** Each link is as thick as the layers still on it. Places are percentages, so the text never shrinks. */
export function chainDrawing(mixes: readonly HolderView[], label: string, messages: Messages): Markup {
  const x = (place: number): string => `${((100 * (place + 0.5)) / (mixes.length + 2)).toFixed(2)}%`;
  const link = (from: number, to: number, style: string, width: number): Markup =>
    markup`<line class="${style}" x1="${x(from)}" x2="${x(to)}" y1="${AXIS}" y2="${AXIS}"
stroke-width="${width}"/>`;
  const end = (place: number, icon: Markup, name: string): Markup =>
    markup`<svg x="${x(place)}" y="${AXIS}"><circle class="ground" r="${MIX_RADIUS}"/>
${icon}<text y="34">${name}</text></svg>`;
  const layers = mixes.map((_, index) => link(0, index + 1, 'layer', LAYER_WIDTH * (mixes.length - index)));
  const nodes = mixes.map(
    (mix, index) => markup`<svg class="mix ${operatorClass(mix, mixes)}" x="${x(index + 1)}" y="${AXIS}">
<circle r="${MIX_RADIUS}"/><text y="4.5">${countryCode(mix) ?? index + 1}</text></svg>`,
  );
  const exit = mixes.length + 1;
  return markup`<svg class="chain" width="100%" height="${CHAIN_HEIGHT}" role="img" aria-label="${label}">
${layers}${link(mixes.length, exit, 'open', 2)}${nodes}
${end(0, PERSON, messages.you)}${end(exit, GLOBE, messages.internet)}</svg>`;
}

/** One step a minute, the latest at the right edge. */
export function loadPlot(recent: readonly Load[], label: string): Markup {
  const top = Math.max(USER_STEP, ...recent.map(({ users }) => users));
  const start = MAX_LOAD_SAMPLES - recent.length;
  const steps = recent.map(({ users }, index) => {
    const y = (PLOT_HEIGHT * (1 - users / top)).toFixed(1);
    return `${start + index},${y} ${start + index + 1},${y}`;
  });
  const area = [`${start},${PLOT_HEIGHT}`, ...steps, `${MAX_LOAD_SAMPLES},${PLOT_HEIGHT}`];
  return markup`<svg class="plot" viewBox="0 0 ${MAX_LOAD_SAMPLES} ${PLOT_HEIGHT}" preserveAspectRatio="none"
role="img" aria-label="${label}">
<polygon points="${area.join(' ')}"/><polyline points="${steps.join(' ')}"/></svg>`;
}
