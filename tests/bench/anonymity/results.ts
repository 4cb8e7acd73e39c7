// The tables, the plot and the targets.
import { LOCKSTEP, STRATEGIES } from '#libs/onion';
import { median, percentile, printTable, reportTarget } from '../report';
import { writeBarPlot } from '../rig/plot';
import { NOT_STOPPED, STOPPED } from './simulated/measure';
import { CHANCE, shareOf } from './statistics';

const LIVE = {
  wires: 'Watching the wires',
  'honest-first': 'All mixes but the first',
  'honest-middle': 'All but the middle',
  'honest-last': 'All but the last',
  'delay-down': 'Delaying replies',
  'delay-up': 'Delaying requests',
};
/** In per cent: what shows that an attack is a real one, and what the trials have to tell chance from. */
const [REAL, FEARED] = [90, 15];

function shown(trials) {
  if (trials === undefined) return '';
  const { share, low, high } = shareOf(trials);
  return share === 100 ? '100' : `${share.toFixed(1)} (${low.toFixed(1)} to ${high.toFixed(1)})`;
}

function expectChance(what, trials) {
  const { low, high } = shareOf(trials);
  // An attack that does worse than chance by luck has not worked either.
  reportTarget(`${what}: no better than chance, and under ${FEARED}%`, low <= CHANCE && high < FEARED);
}

const expectReal = (what, trials) =>
  reportTarget(`${what}: at least ${REAL}%`, shareOf(trials).share >= REAL);

export function reportLive(results) {
  console.log(`\nUsers matched to their site, % (95% interval). Chance is ${CHANCE}.`);
  printTable([
    ['', ...Object.values(LIVE)],
    ...results.map(({ name, hits }) => [name, ...Object.keys(LIVE).map((attack) => shown(hits[attack]))]),
  ]);
  printTable([
    ['', 'Delay, median ms', '99th percentile', 'Link bytes per byte', '1 kB alone, ms', '4 MB alone, kB/s'],
    ...results.map(({ name, price: { delays, overhead, pageMs, kilobytesPerSecond } }) => [
      name,
      ...[median(delays), percentile(delays, 0.99)].map((value) => value.toFixed(0)),
      overhead.toFixed(2),
      ...[pageMs, kilobytesPerSecond].map((value) => value.toFixed(0)),
    ]),
  ]);
  plot(results);
  for (const result of results) checkLive(result);
}

function checkLive({ name, hits, price, warned }) {
  const check = (expect, attacks) => attacks.forEach((each) => expect(`${name}, ${LIVE[each]}`, hits[each]));
  if (name === 'plain relay') check(expectReal, ['wires']);
  if (name === 'timed') check(expectReal, Object.keys(LIVE));
  if (name === 'synchronous') {
    // An honest first mix leaves the others no more than the wires show.
    check(expectChance, ['wires', 'honest-first']);
    check(expectReal, ['honest-middle', 'honest-last', 'delay-down', 'delay-up']);
    const isQuick = price.kilobytesPerSecond >= 250 && price.pageMs < 1000;
    reportTarget('synchronous gives 250 kB/s, and a small page in under a second', isQuick);
  }
  if (name !== LOCKSTEP) return;
  check(expectChance, Object.keys(LIVE));
  for (const [attack, share] of Object.entries<number>(warned)) {
    console.log(`${name}, ${LIVE[attack]}: ${(100 * share).toFixed(0)}% of clients warn at a trial's end`);
  }
}

function plot(results) {
  const bar = ({ name }, values) => ({ label: name, ours: STRATEGIES.includes(name), ...values });
  const panel = (attack, title) => ({
    title: `${title}: users matched, %`,
    mark: { value: CHANCE, label: 'chance' },
    bars: results.flatMap((result) => {
      if (result.hits[attack] === undefined) return [];
      const { share, low, high } = shareOf(result.hits[attack]);
      return bar(result, { value: share, range: share === 100 ? undefined : [low, high] });
    }),
  });
  const delays = results.map((result) => bar(result, { value: median(result.price.delays) }));
  const panels = [
    panel('wires', LIVE.wires),
    { title: 'Median delay of an object, ms', bars: delays },
    panel('honest-middle', 'First and last mix together'),
    panel('delay-down', LIVE['delay-down']),
  ];
  writeBarPlot(
    'anonymity.svg',
    panels.filter(({ bars }) => bars.length > 0),
  );
}

export function reportSimulated(outcomes) {
  console.log('\nLockstep on a simulated clock, with the first and the last mix hostile.');
  const warning = ({ warnedAfter }) => {
    const fired = warnedAfter.filter((turns) => turns > 0);
    return `${fired.length} of ${warnedAfter.length}${fired.length > 0 ? `, at turn ${median(fired)}` : ''}`;
  };
  printTable([
    ['', 'Matched, %', 'Without its rule', 'Trials with a warning'],
    ...Object.keys({ ...STOPPED, ...NOT_STOPPED }).map((attack) => {
      const { intact, withoutRule } = outcomes[attack];
      return [attack, shown(intact.trials), shown(withoutRule?.trials), warning(intact)];
    }),
  ]);
  for (const attack of Object.keys(STOPPED)) {
    expectChance(attack, outcomes[attack].intact.trials);
    expectReal(`${attack} without its rule`, outcomes[attack].withoutRule.trials);
  }
}
