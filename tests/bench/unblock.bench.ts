// How long a user waits for the search. It is the worst case, in which every value of the extra bits is
// tried.
import { createDecipheriv, randomBytes } from 'node:crypto';
import { cpus } from 'node:os';
import { lock, readAnswer, unlock } from '#libs/forwarding';
import { drawCaptcha } from '#services/forwarder-captcha/image/draw';
import { median, reportTarget, withSpread } from './report';

const RUNS = 7;
const BITS = { captchaBits: 48, extraBits: 16 };
const TARGET_MS = 2000;
const INVITATION = {
  ipv4: Buffer.of(127, 0, 0, 1),
  ipv6: Buffer.alloc(0),
  port: 8443,
  pin: randomBytes(32),
  secret: randomBytes(32),
};

async function measure(work) {
  const [startedAt, usage] = [performance.now(), process.cpuUsage()];
  await work();
  const { user, system } = process.cpuUsage(usage);
  return { wall: performance.now() - startedAt, cpu: (user + system) / 1000 };
}

async function main() {
  const [searches, ratios] = [[], []];
  for (let run = 0; run < RUNS; run++) {
    // With a key of all ones, the right extra bits are the last that are tried.
    const { locked, text } = lock(INVITATION, BITS, (length) => Buffer.alloc(length, 0xff));
    const search = await measure(async () => {
      const found = await unlock(locked, readAnswer(text, BITS.captchaBits).bytes);
      if (found?.port !== INVITATION.port) throw new Error('the search did not find the key');
    });
    const key = randomBytes(16);
    const bare = await measure(() => {
      for (let count = 0; count < 2 ** BITS.extraBits; count++) {
        createDecipheriv('aes-128-ecb', key, null).setAutoPadding(false).update(locked.block);
      }
    });
    searches.push(search);
    ratios.push(search.cpu / bare.cpu);
  }
  const drawing = await measure(() => Array.from({ length: 200 }, () => drawCaptcha('ACE236KSTHMP')));

  const wall = searches.map((search) => search.wall);
  console.log(`${cpus()[0]?.model}, Node ${process.versions.node}; median (least to most) of ${RUNS} runs`);
  console.log(`search of all ${2 ** BITS.extraBits} keys: ${withSpread(wall)} ms`);
  console.log(`its processor time: ${withSpread(searches.map((search) => search.cpu))} ms`);
  console.log(`against as many bare AES key set-ups: ${withSpread(ratios, 2)} times`);
  console.log(`drawing one image: ${(drawing.cpu / 200).toFixed(1)} ms of processor time`);
  reportTarget(`the whole search takes under ${TARGET_MS} ms on one thread`, median(wall) < TARGET_MS);
}

void main();
