// All mixes of a cascade in one server, which holds every key and sends a client whatever the test wants.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import { ExitPolicy } from '#gen/mixcascade/directory/v1/statement';
import { formatDescriptor, signStatement, verifyCascade } from '#libs/descriptor';
import {
  answerHandshake,
  beginRecordFrame,
  FrameReader,
  HANDSHAKE_LABEL,
  hopFromKeys,
  innermost,
  isBlank,
  linkBefore,
  readMessage,
  RecordKind,
  systemKeySource,
  writeMessage,
  writePadded,
} from '#libs/onion';
import { tlsIdentity } from '#libs/pki/formats';
import { signBytes } from '#libs/pki/x509';
import { connect } from '#services/client/library';
import { mixControlFrame } from '#services/mix/entry/user';
import { TestPki } from './pki';
import { listenOnLoopback } from './sockets';

const WELCOME = {
  maxChannels: 500,
  channelsPerSecond: 100,
  maxBacklogCells: 20_000,
  keepAliveMs: 10_000,
  users: 1,
};

export const inRounds = (round_ms, request_cells, reply_cells) => ({
  name: 'synchronous',
  parameters: { round_ms, request_cells, reply_cells },
});

/** The client hears `welcomeStrategy` once connected. `onMessage` gets what reaches the last mix. */
export async function startDishonestCascade(cleanup, options = {} as Record<string, never>) {
  const { length = 3, strategy = { name: 'timed', parameters: {} }, welcomeStrategy = strategy } = options;
  const [pki, folder, geometry] = [new TestPki(), cleanup.folder(), linkBefore(1, length)];
  const identities = Array.from({ length }, () => pki.leaf('mix'));
  const keyOf = (index) => identities[index]?.certificates[0].keyFingerprint ?? Buffer.alloc(0);
  const server = createServer({ ...tlsIdentity(identities[0]), noDelay: true }, (socket) => serve(socket));
  const entry = `127.0.0.1:${await listenOnLoopback(cleanup, server)}`;
  const describe = (chosen) => ({
    statements: identities.map((identity, index) =>
      signStatement(identity, {
        ...{
          cascadeName: 'Dishonest',
          position: index + 1,
          length,
          strategy: chosen,
          entryAddresses: [entry],
        },
        ...{ previousKeyFingerprint: keyOf(index - 1), nextKeyFingerprint: keyOf(index + 1) },
        ...{
          exitPolicy: ExitPolicy.create(),
          sharesChannels: options.sharesChannels ?? false,
          version: 1,
          expiresAtMs: Date.now() + 3_600_000,
        },
      }),
    ),
  });
  const [descriptor, trust] = [join(folder, 'cascade.json'), pki.writeTrust(join(folder, 'trust'))];
  const signed = describe(strategy);
  writeFileSync(descriptor, formatDescriptor(signed));
  const cascadeId = Buffer.from(verifyCascade(signed, pki.store(), Date.now()).id, 'hex');

  const cascade = {
    ...{ descriptor, trust, signed, geometry, sockets: [], channels: [], cells: 0 },
    onMessage: (channel, message) =>
      void (message.type === 'open' && channel.say({ type: 'opened', stream: message.stream })),
    onLogin: (socket) => void socket,
    async connect(extra = {}) {
      const client = await connect({ descriptor, trust, ...extra });
      cleanup.add(() => client.close());
      return client;
    },
  };

  function createChannel(socket, id) {
    const hops = [];
    const reply = (write) => {
      const frame = Buffer.alloc(geometry.frameBytes);
      const cell = beginRecordFrame(frame, 0, geometry, RecordKind.Cell, id);
      write(innermost(cell, hops.length));
      for (let index = hops.length - 1; index >= 0; index--)
        hops[index].reply.seal(innermost(cell, index + 1), innermost(cell, index));
      socket.write(frame);
    };
    const channel = {
      ...{ isBuilt: false, isReleased: false, heard: [] },
      say: (message) => reply((cell) => writeMessage(cell, message)),
      receive(cell) {
        for (const [index, { request }] of hops.entries())
          if (isBlank((cell = request.open(cell))) && index < length - 1) return;
        if (channel.isBuilt)
          return cascade.onMessage(channel, channel.heard[channel.heard.push(readMessage(cell)) - 1]);
        const place = { cascadeId, position: hops.length + 1, keyFingerprint: keyOf(hops.length) };
        const sign = (transcript) =>
          signBytes(identities[hops.length].privateKey, HANDSHAKE_LABEL, transcript);
        const { answer, keys } = answerHandshake(place, cell, sign, systemKeySource);
        reply((inner) => writePadded(inner, answer));
        channel.isBuilt = hops.push(hopFromKeys(keys)) === length;
      },
    };
    cascade.channels.push(channel);
    return channel;
  }

  function serve(socket) {
    const [reader, channels] = [new FrameReader(geometry, geometry.frameBytes), new Map()];
    cascade.sockets.push(socket.on('error', () => {}));
    socket.write(mixControlFrame({ welcome: { ...WELCOME, cascade: describe(welcomeStrategy) } }));
    cascade.onLogin(socket);
    socket.on('data', (chunk) => {
      reader.push(chunk);
      for (let frame; (frame = reader.next());) {
        if (frame.type !== 'record') continue;
        const { kind, id, cell } = frame.record;
        cascade.cells++;
        if (kind === RecordKind.Create) channels.set(id, createChannel(socket, id));
        if (kind === RecordKind.Release) channels.get(id).isReleased = true;
        else channels.get(id).receive(cell);
      }
    });
  }
  return cascade;
}
