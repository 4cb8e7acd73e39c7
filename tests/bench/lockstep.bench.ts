// What lockstep costs a member, and what other members can cost it. All has its default settings.
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { metric, startCascade } from '../support/cascade';
import { Cleanup, eventually } from '../support/processes';
import { seededRandom } from '../support/seeded';
import { echo, readAll, socksConnect, startTcpServer } from '../support/sockets';
import { median, printTable, reportTarget, runBenchmark } from './report';
import { cpuMs, measureBulk, peakMiB, startOrigin } from './rig/load';
import { joinIdleMember } from './rig/idle-member';

const BROWSING = { forMs: 60_000, meanPauseMs: 15_000, hosts: 12, pageBytes: 2_300_000 };
const rate = (bytes, ms) => bytes / ms;

/**
 * A client process behind a tap, which counts its bytes. `delayMs` holds its requests back. Each comes from
 * an address of its own, so that one's offence bars no other.
 */
async function addMember(cleanup, cascade, delayMs = () => 0) {
  const wire = { up: 0, down: 0, delayMs };
  const localAddress = `127.0.1.${(cascade.members = (cascade.members ?? 0) + 1)}`;
  const port = await startTcpServer(cleanup, (near) => {
    const far = connect({
      host: '127.0.0.1',
      port: +cascade.entry.split(':')[1],
      noDelay: true,
      localAddress,
    });
    let sending = Promise.resolve();
    near.on('data', (chunk) => {
      const due = wire.delayMs() > 0 ? sleep(wire.delayMs()) : undefined;
      wire.up += chunk.length;
      sending = sending.then(() => due).then(() => void far.write(chunk));
    });
    far.on('data', ({ length }) => (wire.down += length)).pipe(near);
    for (const socket of [near, far]) {
      socket.on('error', () => {}).on('end', () => socket.destroy());
      socket.on('close', () => [near, far].forEach((each) => each.destroy()));
    }
  });
  const client = await cascade.startClient(['--entry', `127.0.0.1:${port}`]);
  return { wire, client, open: (to) => socksConnect(client.port, '127.0.0.1', to) };
}

async function startCohort(cleanup, size) {
  const cascade = await startCascade(cleanup, { args: ['--strategy', 'lockstep'] });
  const members = [];
  while (members.length < size) members.push(await addMember(cleanup, cascade));
  await eventually(async () => (await metric(members[0].client, 'mixcascade_client_cascade_users')) === size);
  return { cascade, members };
}

/** What each member's wire carries while `work` runs. */
async function traffic(members, work) {
  const [before, startedAt] = [members.map(({ wire }) => ({ ...wire })), performance.now()];
  const result = await work();
  const wires = members.map(({ wire }, at) => ({
    up: wire.up - before[at].up,
    down: wire.down - before[at].down,
  }));
  return { result, wires, ms: performance.now() - startedAt };
}

/** Keeps numbered messages going to an echo, one at a time. `take` gives their times since its last call. */
async function startEchoes(cleanup, member) {
  const socket = await member.open(await startTcpServer(cleanup, echo));
  const times = [];
  let [number, sentAt] = [0, performance.now()];
  socket.on('data', (answer) => {
    if (String(answer) !== `${number}`) throw new Error('an echo has come back wrong');
    times.push(performance.now() - sentAt);
    sentAt = performance.now();
    socket.write(`${++number}`);
  });
  socket.write('0');
  return { take: () => [...times.splice(0), performance.now() - sentAt], stop: () => socket.destroy() };
}

const download = (origin, member, options = {}) =>
  measureBulk(
    origin,
    { connect: () => member.open(origin.port) },
    { direction: 'down', streams: 1, ...options },
  );

const sections = {
  async speed(cleanup) {
    const [{ members }, origin] = [await startCohort(cleanup, 4), await startOrigin(cleanup)];
    const { result, wires } = await traffic(members, () => download(origin, members[0], { forMs: 10_000 }));
    reportTarget(
      `one download in a cohort of 4: ${result.rate.toFixed(2)} MB/s; the target is 2`,
      result.rate >= 2,
    );
    for (const direction of ['up', 'down']) {
      const ratio = wires[0][direction] / wires[1][direction];
      const text = `the busy member's wire, ${direction}: ${ratio.toFixed(4)} times an idle one's`;
      reportTarget(`${text}; the target is within 5%`, Math.abs(ratio - 1) <= 0.05);
    }
    console.log(
      `one upload: ${(await download(origin, members[0], { direction: 'up' })).rate.toFixed(2)} MB/s`,
    );
    await sleep(10_000);
    const {
      wires: [idle],
      ms,
    } = await traffic(members, () => sleep(10_000));
    const cost = rate(idle.up + idle.down, ms);
    reportTarget(
      `a wire, 10 to 20 s after the last traffic: ${cost.toFixed(1)} kB/s; the target is 10`,
      cost <= 10,
    );
  },

  async changes(cleanup) {
    const { cascade, members } = await startCohort(cleanup, 13);
    const echoes = await startEchoes(cleanup, members[0]);
    const joins = [];
    const join = async () => {
      const startedAt = performance.now();
      await addMember(cleanup, cascade);
      joins.push(performance.now() - startedAt);
    };
    const signal = (name) => () => members.pop().client.child.kill(name);
    const changes = {
      joins: join,
      leaves: signal('SIGTERM'),
      'is killed': signal('SIGKILL'),
      freezes: signal('SIGSTOP'),
    };
    for (const [name, change] of Object.entries(changes)) {
      await sleep(1000).then(echoes.take);
      for (let turn = 0; turn < 3; turn++) await Promise.all([change(), sleep(name === 'joins' ? 0 : 4000)]);
      const longest = Math.max(...echoes.take());
      reportTarget(
        `a member ${name}: another's echo takes up to ${longest.toFixed(0)} ms; the target is 5000`,
        longest <= 5000,
      );
    }
    const longest = Math.max(...joins);
    reportTarget(
      `a client is served up to ${longest.toFixed(0)} ms after its start; the target is 10000`,
      longest <= 10_000,
    );
  },

  async laggards(cleanup) {
    const kinds = {
      'nobody late': [() => 0, 0, 20_000],
      'stalls for 1.9 s every 5 s': [
        () => (performance.now() % 5000 < 1900 ? 1900 - (performance.now() % 5000) : 0),
        0,
        100_000,
      ],
      'is always 1.9 s late': [() => 1900, 0, 100_000],
      'is always 90 ms late, within the slack': [() => 90, 0, 20_000],
      'is 290 ms away, and then 90 ms later still': [() => 380, 290, 20_000],
    } as const;
    const rows = [];
    for (const [name, [delayMs, distanceMs, forMs]] of Object.entries(kinds)) {
      const own = new Cleanup();
      cleanup.add(() => own.run());
      const [{ cascade, members }, origin] = [await startCohort(own, 3), await startOrigin(own)];
      const { wire } = await addMember(own, cascade, () => distanceMs);
      const echoes = await startEchoes(own, members[1]);
      wire.delayMs = delayMs;
      const { rate: speed } = await download(origin, members[0], { forMs });
      const kicks = await metric(cascade.mixes[0], 'mixcascade_mix_kicks_total{reason="late"');
      rows.push({ name, speed, kicks, echoMs: median(echoes.take()) });
      await own.run();
    }
    printTable([
      ['One of 4 members', "Another's download, MB/s", "A third's echo, median ms", 'Times thrown out'],
      ...rows.map(({ name, speed, echoMs, kicks }) => [
        name,
        speed.toFixed(2),
        echoMs.toFixed(0),
        `${kicks}`,
      ]),
    ]);
    for (const { name, speed } of rows.slice(1)) {
      const lost = 100 * (1 - speed / rows[0].speed);
      reportTarget(
        `a member who ${name} costs a download ${lost.toFixed(0)}%; the target is under 10`,
        lost < 10,
      );
    }
  },

  async price(cleanup) {
    const { forMs, meanPauseMs, hosts, pageBytes } = BROWSING;
    const object = Buffer.alloc(Math.round(pageBytes / hosts));
    const site = await startTcpServer(cleanup, (socket) => socket.once('data', () => socket.end(object)));
    const { cascade, members } = await startCohort(cleanup, 4);
    const rows = [];
    for (const size of [4, 8, 16]) {
      while (members.length < size) members.push(await addMember(cleanup, cascade));
      const fetchObject = async (member) => {
        const socket = await member.open(site);
        socket.write(Buffer.alloc(400));
        await readAll(socket);
        socket.end();
      };
      const browse = async (member, at) => {
        const [random, until, times] = [seededRandom(`browsing ${at}`), performance.now() + forMs, []];
        for (
          let pauseMs = meanPauseMs * random();
          performance.now() + pauseMs < until;
          pauseMs = -meanPauseMs * Math.log(1 - random())
        ) {
          const startedAt = await sleep(pauseMs).then(() => performance.now());
          await Promise.all(Array.from({ length: hosts }, () => fetchObject(member)));
          times.push(performance.now() - startedAt);
        }
        return times;
      };
      const { result, wires, ms } = await traffic(members, () =>
        Promise.all([...members.map(browse), sleep(forMs, [])]),
      );
      const [times, paid] = [result.flat(), wires.reduce((sum, { up, down }) => sum + up + down, 0)];
      const useful = times.length * (pageBytes + hosts * 400);
      rows.push(
        [
          size,
          (paid / useful).toFixed(1),
          rate(paid / size, ms).toFixed(0),
          median(times).toFixed(0),
          times.length,
        ].map(String),
      );
    }
    printTable([
      ['Members', 'Bytes paid for each useful byte', "A member's wire, kB/s", 'A page, median ms', 'Pages'],
      ...rows,
    ]);
  },

  async crowd(cleanup) {
    const cascade = await startCascade(cleanup, { args: ['--strategy', 'lockstep'] });
    const members = [];
    while (members.length < 1000) {
      const addresses = Array.from(
        { length: Math.min(16, 1000 - members.length) },
        () => `127.0.2.${1 + (members.length >> 4)}`,
      );
      members.push(...(await Promise.all(addresses.map((from) => joinIdleMember(cleanup, cascade, from)))));
    }
    await sleep(5000);
    const pids = cascade.mixes.map(({ child }) => child.pid);
    const read = async () => ({
      at: performance.now(),
      cpu: pids.map((pid) => cpuMs([pid])),
      cells: await metric(cascade.mixes[0], 'mixcascade_mix_cells_total'),
    });
    const [before, after] = [await read(), await sleep(20_000).then(read)];
    const shares = after.cpu.map((ms, at) => (100 * (ms - before.cpu[at])) / (after.at - before.at));
    const [users, cohorts] = await Promise.all(
      ['users', 'cohorts'].map((name) => metric(cascade.mixes[0], `mixcascade_mix_${name}`)),
    );
    const cells = (1000 * (after.cells - before.cells)) / (after.at - before.at);
    console.log(
      `${cells.toFixed(0)} cells a second; the first mix holds ${peakMiB(pids[0]).toFixed(0)} MiB at its peak`,
    );
    const text = `${users} idle users in ${cohorts} cohorts: the mixes use ${shares.map((share) => share.toFixed(0)).join(', ')}% of a core`;
    reportTarget(`${text}; the target is under 100 for the first`, users === 1000 && shares[0] < 100);
  },
};

runBenchmark('Lockstep', async (cleanup) => {
  for (const name of process.env.PART?.split(',') ?? Object.keys(sections)) {
    await sections[name](cleanup);
    await cleanup.run();
  }
});
