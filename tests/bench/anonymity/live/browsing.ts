// The passive attacks: each user browses at a site of its own, while taps and mixes take notes.
import { setTimeout as sleep } from 'node:timers/promises';
import { seededRandom } from '#tests/support/seeded';
import { readAll } from '#tests/support/sockets';
import { match } from '../attacker/passive';
import { drawUsers, judge, sum } from '../statistics';
import { now, REQUEST_BYTES } from './wires';

const TRIAL_MS = 10_000;

/** What each attacker has of the users and of the sites. All have the wires, but a mix sees more. */
const PASSIVE = {
  wires: ['links', 'ends'],
  'honest-first': ['links', 'exit'],
  'honest-middle': ['entry', 'exit'],
  'honest-last': ['entry', 'ends'],
};

/** From the wish to connect to the last byte, in milliseconds. */
export async function fetchObject(user, site, size) {
  const startedAt = now();
  const socket = await user.open(site.port);
  socket.write(`${size} `.padEnd(REQUEST_BYTES));
  const { length } = await readAll(socket);
  if (length !== size) throw new Error(`${length} of ${size} bytes came`);
  socket.end();
  return now() - startedAt;
}

/**
 * Pages of one to four objects of 1 to 100 kB, with pauses whose mean is the user's own, from 1 to 3 seconds.
 */
async function browse(user, site, random, until) {
  const meanPauseMs = 1000 + 2000 * random();
  const delays = [];
  for (
    let pauseMs = 2000 * random();
    now() + pauseMs < until;
    pauseMs = -meanPauseMs * Math.log(1 - random())
  ) {
    await sleep(pauseMs);
    const sizes = Array.from({ length: 1 + Math.floor(4 * random()) }, () =>
      Math.round(1000 * 100 ** random()),
    );
    delays.push(...(await Promise.all(sizes.map((size) => fetchObject(user, site, size)))));
  }
  return delays;
}

async function observeBrowsing({ users, recorded }, sites, userAt, trial) {
  const start = now();
  const browsing = sites.map((site, place) =>
    browse(users[userAt[place]], site, seededRandom(`${trial} ${place}`), start + TRIAL_MS),
  );
  const [delays] = await Promise.all([Promise.all(browsing), sleep(TRIAL_MS)]);
  const durationMs = now() - start;
  const links = users.map(({ tap }) => tap.trace.take(start));
  const ends = sites.map(({ trace }) => trace.take(start));
  const [entry, exit] = await Promise.all([recorded?.(1, start), recorded?.(3, start)]);
  return { seen: { links, ends, entry, exit }, durationMs, delays: delays.flat() };
}

/** `attack` gives, for each of the attacks that applies, whether each site's user was named. */
export async function runPassiveTrial(system, sites, trial) {
  const userAt = drawUsers(`sites ${trial}`);
  const { seen, durationMs, delays } = await observeBrowsing(system, sites, userAt, trial);
  const attack = () =>
    Object.entries(PASSIVE).flatMap(([name, views]) => {
      const [near, far] = views.map((view) => seen[view]);
      return near && far ? [[name, judge(match(near, far, durationMs), userAt)]] : [];
    });
  const volume = (traces) =>
    sum(traces.flatMap(({ up, down }) => [...up, ...down]).map(([, bytes]) => bytes));
  return { attack, delays, overhead: volume(seen.links) / volume(seen.ends) };
}
