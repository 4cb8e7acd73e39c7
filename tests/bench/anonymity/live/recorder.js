// Preloaded into the first and the last mix, so that they note what they see. On SIGUSR2 a mix writes its
// notes to a file and forgets them. A note is `[kind, ms, who, ...]`, by a clock that all processes share.
const { renameSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const process = require('node:process');
const { isMainThread } = require('node:worker_threads');

const notes = [];
const note = (kind, ...rest) => notes.push([kind, Number(process.hrtime.bigint()) / 1e6, ...rest]);
const built = (path) => require(join(__dirname, '../../../../dist', path));

/** `listen` may give other arguments for the call. */
function before({ prototype }, name, listen) {
  const original = prototype[name];
  if (original === undefined) throw new Error(`there is no method ${name} to record`);
  prototype[name] = function (...given) {
    const changed = listen(this, ...given);
    return original.apply(this, Array.isArray(changed) ? changed : given);
  };
}

/** By the user's address. */
function recordEntry({ CELL_BYTES, RecordKind }, Relay) {
  const noteCell = (direction, kind, channel) =>
    kind === RecordKind.Cell &&
    channel?.answersDue === 0 &&
    note(direction, channel.peer.network, CELL_BYTES, channel.id);
  before(Relay, 'request', (_, peer, { kind, id }) => noteCell('up', kind, peer.channels.get(id)));
  before(Relay, 'reply', (relay, { kind, id }) => noteCell('down', kind, relay.byNextId.get(id)));

  const { Collector } = built('services/mix/lockstep/entry/collector');
  const { CohortUser } = built('services/mix/lockstep/entry/cohort-user');
  before(CohortUser, 'write', (user, frame) => note('down', user.network, frame.length));
  before(Collector, 'take', ({ timetable, round, sent }, user, { cell }) => {
    const expected = timetable.of(round + sent.get(user).cells.length);
    if (expected) note('up', user.network, cell.length, expected.slot.round, expected.slot.spacingMs);
  });
}

/** By the destination's port. */
function recordExit({ CELL_BYTES, readMessage }, Relay) {
  const ports = new WeakMap();
  before(Relay, 'toExit', (_, channel, hop, inner, open) => {
    const noteCell = (direction) => note(direction, ports.get(channel), CELL_BYTES, channel.id);
    if (!ports.has(channel) && readMessage(inner).type === 'open')
      ports.set(channel, readMessage(inner).port);
    noteCell('up');
    const noting = (carrier) => ({
      ...carrier,
      send(message) {
        noteCell('down');
        carrier.send(message);
      },
    });
    return [channel, hop, inner, (carrier) => open(noting(carrier))];
  });

  const { LaneStream } = built('libs/lockstep');
  before(built('services/mix/exit/exit').Exit, 'connect', (_, stream, _host, port) => {
    ports.set(stream, port);
    if (stream instanceof LaneStream) note('up', port, 0);
  });
  const noteMessage = (direction) => (stream, message) =>
    note(direction, ports.get(stream), message.bytes?.length ?? 0);
  before(LaneStream, 'receive', noteMessage('up'));
  before(LaneStream, 'confirm', noteMessage('down'));
}

const position = process.argv.includes('mix') && process.argv[process.argv.indexOf('--position') + 1];
const record = isMainThread && { 1: recordEntry, 3: recordExit }[position];
if (record) {
  record(built('libs/onion'), built('services/mix/relay/relay').Relay);
  process.on('SIGUSR2', () => {
    const file = join(process.env.RECORDINGS, `${position}.json`);
    writeFileSync(`${file}.part`, JSON.stringify(notes.splice(0)));
    renameSync(`${file}.part`, file);
  });
}
