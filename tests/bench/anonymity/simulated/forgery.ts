// The first and last mix show each user a broadcast of its own, in which all lanes read that user's mark.
// They seal and sign it with their real keys. Only the middle mix's signature is for another.
import { byBytes, cut, History, NOTHING, PART_BYTES, Parts, SIGNATURE_BYTES } from '#libs/lockstep';
import { markOf } from '../attacker/answers';
import { range, USERS } from '../statistics';

const MESSAGE = { headerBytes: 7, lengthAt: 5, data: 4 };

function withMark(text, mark) {
  const marked = Buffer.from(text);
  for (let at = 0; marked[at];) {
    const start = at + MESSAGE.headerBytes;
    const end = start + marked.readUInt16BE(at + MESSAGE.lengthAt);
    if (marked[at] === MESSAGE.data) marked.fill(mark, start, end);
    at = end;
  }
  return marked;
}

/** A few ticks take one part, which is the last that the lane has sealed. */
function forgeBody(body, seats, mark) {
  const forged = seats.flatMap(({ parts: { keys, count } }) => {
    const rewound = () => Object.assign(new Parts(keys), { count: count - 1 });
    return rewound().seal(withMark(rewound().pick(body), mark));
  });
  return Buffer.concat(forged.sort(byBytes));
}

function forge(broadcast, seats, [first, last], user) {
  const body = forgeBody(broadcast.body, seats, markOf(user));
  const history = Object.assign(Object.create(History.prototype), last.history);
  history.slots = [...history.slots];
  history.follow({ ...broadcast, body, signatures: NOTHING }, history.keys.length + 1);
  return { body, signed: [first, last].map(({ secrets }) => history.sign(secrets.signingKey)) };
}

/** Forges the next broadcast that has a part for every lane. */
export function forgeReplies(world, sliceAt) {
  let original, forgeries;
  world.meddle = (wire, message) => {
    const { broadcast, slice } = message;
    if (wire === 'from 4' && !original && broadcast?.body.length === USERS * PART_BYTES) {
      const { seats } = world.broadcaster.running.get(slice);
      original = broadcast.body;
      forgeries = range(USERS).map((user) => forge(broadcast, seats, [sliceAt(1), sliceAt(3)], user));
    }
    if (!wire.startsWith('down') || !original || !broadcast?.body.equals(original)) return message;
    const { body, signed } = forgeries[Number(wire.split(' ')[1])];
    const signatures = Buffer.concat([signed[0], cut(broadcast.signatures, SIGNATURE_BYTES)[1], signed[1]]);
    return { ...message, broadcast: { ...broadcast, body, signatures } };
  };
}
