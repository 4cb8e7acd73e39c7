import { once } from 'node:events';
import { connect } from 'node:tls';
import { ClientControl, KickReason, MixControl } from '#gen/mixcascade/entry/v1/entry';
import { readDescriptorFile, verifyCascade } from '#libs/descriptor';
import {
  beginRecordFrame,
  controlFrame,
  FrameReader,
  hopFromKeys,
  innermost,
  linkBefore,
  MAX_FRAME_BYTES,
  peelReply,
  readMessage,
  RecordKind,
  startHandshake,
  systemKeySource,
  wrapRequest,
  writeMessage,
  writePadded,
} from '#libs/onion';
import { eventually } from './processes';
import { dial } from './sockets';

/** A user who sends whatever the test wants, and keeps to none of the client's rules. */
export class RawUser {
  controls = [];
  records = [];
  onRecord = (record) => void this.records.push(record);

  static async connect(cleanup, cascade, { preface = undefined, from = undefined } = {}) {
    const tcp = await dial(Number(cascade.entry.split(':')[1]), { allowHalfOpen: false, localAddress: from });
    cleanup.add(() => tcp.destroy());
    if (preface !== undefined) await new Promise((resolve) => tcp.write(preface, resolve));
    const socket = connect({ socket: tcp, rejectUnauthorized: false }).on('error', () => {});
    await once(socket, 'secureConnect');
    cascade.verified ??= verifyCascade(
      await readDescriptorFile(cascade.descriptor),
      cascade.pki.store(),
      Date.now(),
    );
    return new RawUser(socket, cascade.verified);
  }

  static async logIn(cleanup, cascade, options = {}) {
    const user = await RawUser.connect(cleanup, cascade, options);
    const login = { protocolVersion: 1, cascadeId: Buffer.from(user.cascade.id, 'hex'), ...options['login'] };
    user.socket.write(controlFrame(ClientControl.encode(ClientControl.create({ login })).finish()));
    await eventually(() => user.controls.length > 0);
    return user;
  }

  constructor(
    readonly socket,
    readonly cascade,
    readonly geometry = linkBefore(1, cascade.mixes.length),
  ) {
    const reader = new FrameReader(geometry, MAX_FRAME_BYTES);
    socket.on('data', (chunk) => {
      reader.push(chunk);
      for (let frame; (frame = reader.next());) {
        if (frame.type === 'control') this.controls.push(MixControl.decode(frame.body));
        if (frame.type === 'record') this.onRecord(frame.record);
      }
    });
  }

  get welcome() {
    return this.controls[0]?.welcome;
  }

  async kickReason() {
    return KickReason[(await eventually(() => this.controls.find(({ kick }) => kick))).kick.reason];
  }

  send(kind, id, fill = (cell) => void cell) {
    const frame = Buffer.alloc(this.geometry.frameBytes);
    fill(beginRecordFrame(frame, 0, this.geometry, kind, id));
    return this.socket.write(frame);
  }

  async receive(id) {
    await eventually(() => this.records.some((record) => record.id === id));
    return this.records.splice(
      this.records.findIndex((record) => record.id === id),
      1,
    )[0];
  }

  handshakeWith(position) {
    const { keyFingerprint } = this.cascade.mixes[position - 1].statement;
    return startHandshake(
      { cascadeId: Buffer.from(this.cascade.id, 'hex'), position, keyFingerprint },
      systemKeySource,
    );
  }

  /** Asks the first mix for channels all at once, and gives the ids of those that it grants. */
  async create(count, firstId = 0) {
    const { hello } = this.handshakeWith(1);
    const ids = Array.from({ length: count }, (_, index) => firstId + index);
    for (const id of ids) this.send(RecordKind.Create, id, (cell) => writePadded(cell, hello));
    const answers = await Promise.all(ids.map((id) => this.receive(id)));
    return ids.filter((_, index) => answers[index].kind === RecordKind.Cell);
  }

  /** Builds a channel through so many mixes. `extend` shakes hands with one more. */
  async channel(id, mixes = this.cascade.mixes.length) {
    const hops = [];
    const sendWrapped = (kind, write) =>
      this.send(kind, id, (cell) => {
        write(innermost(cell, hops.length));
        wrapRequest(cell, hops);
      });
    const extend = async () => {
      const handshake = this.handshakeWith(hops.length + 1);
      sendWrapped(hops.length === 0 ? RecordKind.Create : RecordKind.Cell, (cell) =>
        writePadded(cell, handshake.hello),
      );
      hops.push(hopFromKeys(handshake.finish(peelReply((await this.receive(id)).cell, hops), () => true)));
    };
    while (hops.length < mixes) await extend();
    return {
      extend,
      say: (message) => sendWrapped(RecordKind.Cell, (cell) => writeMessage(cell, message)),
      hear: async () => {
        const { kind, cell } = await this.receive(id);
        return kind === RecordKind.Release ? { type: 'release' } : readMessage(peelReply(cell, hops));
      },
    };
  }
}
