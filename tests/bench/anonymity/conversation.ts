// What runs during an active attack: sites that tick in step, and programs that echo each read as a line.
import { markOf } from './attacker/answers';
import { range, USERS } from './statistics';

const TICK = '.';
const THINK_MS = { least: 30, most: 60 };
const POLL_MS = 100;

/** As a program behind a socket does, it takes all that has come at once. */
function onRead(stream, act) {
  stream.on('readable', () => {
    for (let piece; (piece = stream.read()) !== null;) act(String(piece));
  });
}

export const PROGRAMS = {
  prompt: (stream) => onRead(stream, (piece) => stream.write(`${piece} 0\n`)),

  thinking(stream, { stage, random }) {
    const waiting = [];
    onRead(stream, (piece) => {
      waiting.push(piece);
      const thinkMs = THINK_MS.least + (THINK_MS.most - THINK_MS.least) * random();
      stage.after(thinkMs, () => stream.writable && stream.write(`${waiting.shift()} 0\n`));
    });
  },

  slow(stream, { stage, random }) {
    const poll = () => {
      if (!stream.writable) return;
      const piece = stream.read();
      if (piece !== null) stream.write(`${piece} 0\n`);
      stage.after(POLL_MS, poll);
    };
    stage.after(POLL_MS * random(), poll);
  },

  clock(stream, { stage, random }) {
    const offsetMs = 1e6 * random();
    onRead(stream, (piece) => stream.write(`${piece} ${Math.round(stage.now() + offsetMs)}\n`));
  },

  /** A false user's. */
  telltale: (stream, { user }) => onRead(stream, () => stream.write(`${markOf(user)} 0\n`)),
};

function logAnswers(stream, stage, log) {
  let rest = '';
  stream.on('data', (chunk) => {
    const [at, lines] = [stage.now(), (rest + chunk).split('\n')];
    rest = lines.pop();
    for (const [echo, clock] of lines.map((line) => line.split(' '))) {
      const entry = (mark, index) => ({
        at,
        mark,
        endsRead: index === echo.length - 1,
        clock: Number(clock),
      });
      log.push(...[...echo].map(entry));
    }
  });
}

/** Connects each site's user, and ticks until `end`. `heard` is all that the sites know. */
export async function startConversation(stage, userAt, programOf, random) {
  const heard = { sentAt: [], logs: range(USERS).map(() => []) };
  const links = await stage.connect(userAt);
  links.forEach(({ near, far }, site) => {
    programOf(userAt[site])(near, { stage, random, user: userAt[site] });
    logAnswers(far, stage, heard.logs[site]);
  });
  let isOver = false;
  const tick = () => {
    if (isOver) return;
    heard.sentAt.push(stage.now());
    for (const { far } of links) if (far.writable) far.write(TICK);
    stage.after(stage.tickMs, tick);
  };
  tick();
  return {
    heard,
    isAlive: () => links.some(({ far }) => !far.destroyed),
    end() {
      isOver = true;
      for (const { near, far } of links) for (const stream of [near, far]) stream.destroy();
    },
  };
}
