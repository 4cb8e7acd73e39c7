// Taps that hold the keys of both ends of a link, and so see, and can change, what a dishonest mix could.
import { connect, createSecureContext, createServer } from 'node:tls';
import { credentials, Metadata, Server, ServerCredentials } from '@grpc/grpc-js';
import { LinkServiceClient, LinkServiceService } from '#gen/mixcascade/link/v1/link';
import { linkBefore } from '#libs/onion';
import { certificatesToPem, tlsIdentity } from '#libs/pki/formats';
import { listenOnLoopback } from './sockets';

/** One direction of one link. `alter` takes a record, and gives the records that go on in its place. */
export class Tap {
  /** Each message's records, as they were sent. */
  batches = [];
  alter = (record) => [record];
  /** While set, nothing goes on, heartbeats included. */
  blocked = false;
  /** Sends a message of the test's own. */
  inject = undefined;

  get records() {
    return this.batches.flat();
  }

  pass(records) {
    if (records.length > 0) this.batches.push(records.map(describe));
    return records.flatMap((record) => this.alter(Buffer.from(record)));
  }
}

export function describe(record) {
  return { kind: record[0], id: record.readUIntBE(1, 6), cell: Buffer.from(record.subarray(7)) };
}

/** A `route` for `prepareCascade`. `taps.requests[n]` and `taps.replies[n]` are on the link before mix n. */
export function tapLinks(cleanup, pki) {
  const taps = { requests: {}, replies: {} };
  const route = async (caller, callee, address, identities) => {
    const position = Math.max(caller, callee);
    const tap = (taps[caller < callee ? 'replies' : 'requests'][position] = new Tap());
    const { recordBytes } = linkBefore(position, identities.length);
    const ca = certificatesToPem(pki.root('mix').certificates);
    const asCaller = createSecureContext({ ...tlsIdentity(identities[caller - 1]), ca });

    const relay = (method) => (call) => {
      const client = new LinkServiceClient(address, credentials.createFromSecureContext(asCaller), {
        'grpc.ssl_target_name_override': 'localhost',
        'grpc.use_local_subchannel_pool': 1,
      });
      const source = client[method](call.request);
      tap.inject = (message) => call.write({ probe: 0, echo: 0, ...message });
      source.once('metadata', () => call.sendMetadata(new Metadata()));
      source.on('data', (message) => {
        if (tap.blocked) return;
        const count = message.records.length / recordBytes;
        const cut = (_, index) => message.records.subarray(index * recordBytes, (index + 1) * recordBytes);
        const records = tap.pass(Array.from({ length: count }, cut));
        call.write({ ...message, records: Buffer.concat(records), batchRecords: records.length });
      });
      source.on('error', (error) => tap.blocked || call.emit('error', error));
      call.on('cancelled', () => {
        source.cancel();
        client.close();
      });
    };
    const server = new Server();
    server.addService(LinkServiceService, {
      pullReplies: relay('pullReplies'),
      pullRequests: relay('pullRequests'),
    });
    const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
    const asCallee = { ...tlsIdentity(identities[callee - 1]), ALPNProtocols: ['h2'] };
    cleanup.add(() => server.forceShutdown());
    const tls = createServer(asCallee, (socket) => injector.injectConnection(socket));
    return `127.0.0.1:${await listenOnLoopback(cleanup, tls)}`;
  };
  return { taps, route };
}

/** Taps the link between a user and the first mix, and gives the address for the client's `--entry`. */
export async function tapEntry(cleanup, cascade, taps) {
  const [requests, replies] = [(taps.requests[1] = new Tap()), (taps.replies[1] = new Tap())];
  const relay = (from, to, tap) => {
    let bytes = Buffer.alloc(0);
    from.on('error', () => {}).on('close', () => to.destroy());
    from.on('data', (chunk) => {
      bytes = Buffer.concat([bytes, chunk]);
      while (bytes.length >= 2 && bytes.length >= 2 + bytes.readUInt16BE()) {
        const [length, body] = [bytes.subarray(0, 2), bytes.subarray(2, 2 + bytes.readUInt16BE())];
        bytes = bytes.subarray(2 + body.length);
        for (const sent of body[0] <= 3 ? tap.pass([body]) : [body]) to.write(Buffer.concat([length, sent]));
      }
    });
  };
  const server = createServer({ ...tlsIdentity(cascade.identities[0]), noDelay: true }, (user) => {
    const mix = connect({
      host: '127.0.0.1',
      port: Number(cascade.entry.split(':')[1]),
      rejectUnauthorized: false,
    });
    relay(user, mix.setNoDelay(), requests);
    relay(mix, user, replies);
  });
  return `127.0.0.1:${await listenOnLoopback(cleanup, server)}`;
}
