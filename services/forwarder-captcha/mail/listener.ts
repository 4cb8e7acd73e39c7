import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { SMTPServer } from 'smtp-server';
import { sharedByNetwork, startListener } from '#libs/listener';
import type { Address, IpAddress, IpRange } from '#libs/net';
import { type Mailbox, parseMailbox } from './mailbox';

const MAX_MAIL_BYTES = 100_000;
const MAX_CONNECTIONS = 256;
const SILENCE_TIMEOUT_MS = 30_000;
const CONNECTION_LIFETIME_MS = 120_000;
/** How long the refusal of an oversized mail has to leave, while nothing more is read. */
const FAREWELL_MS = 500;
const STOP_GRACE_MS = 5000;

export class MailRefusal extends Error {
  constructor(
    readonly responseCode: number,
    message: string,
  ) {
    super(message);
  }
}

export interface MailListenerOptions {
  readonly address: Address;
  readonly own: Mailbox;
  readonly proxies: readonly IpRange[];
  readonly onMail: (source: IpAddress, envelopeSender: string, mail: Buffer) => Promise<void>;
  readonly lifetimeMs?: number;
}

/** Takes mail for one address, and for no other. */
export async function startMailListener(
  options: MailListenerOptions,
): Promise<{ address: Address; stop(): Promise<void> }> {
  const { address, own, proxies, onMail, lifetimeMs = CONNECTION_LIFETIME_MS } = options;
  const sessions = new Map<string, { socket: Socket; source: IpAddress }>();
  const inHand = new Set<Promise<void>>();

  const server = new SMTPServer({
    name: own.domain,
    size: MAX_MAIL_BYTES,
    disabledCommands: ['AUTH', 'STARTTLS', 'WIZ', 'SHELL', 'KILL'],
    disableReverseLookup: true,
    socketTimeout: SILENCE_TIMEOUT_MS,
    logger: false,
    onRcptTo({ address: recipient }, { envelope }, done) {
      if (parseMailbox(recipient)?.folded !== own.folded) done(new MailRefusal(550, 'No such mailbox here'));
      else if (envelope.rcptTo.length > 0) done(new MailRefusal(452, 'One recipient is enough'));
      else done();
    },
    onData(stream, { id, envelope }, done) {
      const session = sessions.get(id);
      if (session === undefined) return done(new MailRefusal(421, 'The connection has ended'));
      const chunks: Buffer[] = [];
      let size = 0;
      const onEnd = (): void => {
        const sender = envelope.mailFrom === false ? '' : envelope.mailFrom.address;
        const work = onMail(session.source, sender, Buffer.concat(chunks))
          .then(
            () => done(),
            (error: unknown) =>
              done(error instanceof MailRefusal ? error : new MailRefusal(451, 'Try later')),
          )
          .finally(() => inHand.delete(work));
        inHand.add(work);
      };
      const onChunk = (chunk: Buffer): void => {
        if ((size += chunk.length) <= MAX_MAIL_BYTES) return void chunks.push(chunk);
        stream.off('data', onChunk).off('end', onEnd).pause();
        refuseOversized(session.socket);
      };
      stream.on('data', onChunk).on('end', onEnd);
    },
  });
  // These are faults of single connections, and they name the peer.
  server.on('error', () => undefined);

  const listener = await startListener({
    address,
    flag: '--smtp-listen',
    proxies,
    limits: sharedByNetwork(MAX_CONNECTIONS),
    maxAgeMs: lifetimeMs,
    onConnection(socket, source) {
      const id = randomUUID();
      sessions.set(id, { socket, source });
      socket.once('close', () => sessions.delete(id));
      server.connect(socket, { id });
    },
  });
  return {
    address: listener.address,
    async stop(): Promise<void> {
      void listener.stopListening();
      await Promise.race([Promise.all(inHand), sleep(STOP_GRACE_MS, undefined, { ref: false })]);
      listener.dropAll();
    },
  };
}

/** The SMTP library would read such a mail to its end before it refused it. */
function refuseOversized(socket: Socket): void {
  socket.unpipe().pause();
  socket.end(`552 A mail may have ${MAX_MAIL_BYTES} bytes at most\r\n`);
  setTimeout(() => socket.destroy(), FAREWELL_MS).unref();
}
