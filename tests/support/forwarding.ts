import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { credentials, Metadata } from '@grpc/grpc-js';
import { createTransport } from 'nodemailer';
import pino from 'pino';
import PostalMime from 'postal-mime';
import { Registry } from 'prom-client';
import { SMTPServer } from 'smtp-server';
import { ForwarderCaptchaServiceClient } from '#gen/mixcascade/forwarding/v1/captcha';
import { unlock } from '#libs/forwarding';
import { captchaText } from '#libs/forwarding/alphabet';
import { dialTcp, formatAddress, listen } from '#libs/net';
import { readSettings } from '#libs/settings';
import { startForwarderCaptcha } from '#services/forwarder-captcha/forwarder-captcha';
import { forwarderCaptchaSettings } from '#services/forwarder-captcha/settings';
import { createHttpsServer } from '#services/forwarder/https-server';
import { createIdentity } from '#services/forwarder/identity';
import { eventually } from './processes';

export const LOOPBACK = { host: '127.0.0.1', port: 0 };
export const soon = () => AbortSignal.timeout(20_000);

/** Every challenge of a test's service has this key, cut to its number of bits. */
const KNOWN_KEY = Buffer.from('3d5a9c01e7b4002affffffffffffffff', 'hex');
export const knownRandom = () => KNOWN_KEY;
export const KNOWN_TEXT = captchaText(KNOWN_KEY.subarray(0, 6));

export function solve(challenge) {
  return unlock(challenge, KNOWN_KEY.subarray(0, challenge.captchaBits / 8));
}

/** A service's context whose log is kept, at every level. */
export function recordingContext() {
  const lines = [];
  const log = pino({ level: 'trace', base: undefined }, { write: (line) => void lines.push(line) });
  return { log, metrics: new Registry(), lines };
}

/** Records what it is asked for, and connects only to the loopback port that `route` gives. */
export function fakeDialler(route) {
  const dial = async (address, signal) => {
    dial.asked.push(formatAddress(address));
    const port = route(address);
    if (port === undefined) throw Object.assign(new Error('no route'), { code: 'ENETUNREACH' });
    return dialTcp({ ...LOOPBACK, port }, signal);
  };
  dial.asked = [];
  return dial;
}

export const loopbackOnly = ({ host, port }) => (host === LOOPBACK.host ? port : undefined);

/** A connection whose answers are collected in `text`. */
export function talk(cleanup, socketOrPort) {
  const socket = typeof socketOrPort === 'number' ? connect(socketOrPort, LOOPBACK.host) : socketOrPort;
  const closed = new Promise((resolve) => socket.once('close', resolve));
  const peer = { socket, text: '', closed };
  socket.on('error', () => {}).on('data', (chunk) => (peer.text += chunk.toString('latin1')));
  cleanup.add(() => socket.destroy());
  return peer;
}

/**
 * As much of a forwarder as the service's check needs. Each call of `request` stands for another forwarder.
 */
export async function startCheckable(cleanup) {
  const [identity, checkSecret] = [await createIdentity(), randomBytes(32)];
  const { server, unauthenticated } = createHttpsServer({
    identity,
    checkSecret,
    onUser: (_, response) => response.end(),
  });
  const { port } = await listen(server, LOOPBACK, 'test');
  cleanup.add(() => [server.close(), unauthenticated.dropAll()]);
  const request = (fields = {}) => ({
    port,
    pin: identity.pin,
    secret: randomBytes(32),
    checkSecret,
    ...fields,
  });
  return { port, identity, request };
}

/** Starts the service in this process. Tests pose as other callers through X-Forwarded-For. */
export async function startCaptcha(cleanup, flags = {}, parts = {}) {
  const defaults = { grpcListen: '0', webListen: '0', redisTimeout: '10s', trustedProxies: '127.0.0.1' };
  const context = recordingContext();
  const service = await startForwarderCaptcha(
    readSettings(forwarderCaptchaSettings, { ...defaults, ...flags }),
    context,
    { random: knownRandom, dial: fakeDialler(loopbackOnly), ...parts },
  );
  cleanup.add(() => service.stop());
  await eventually(() => service.whyNotReady() === undefined);
  const { grpc, web } = service.addresses;
  return {
    ...service,
    ...context,
    url: `http://${formatAddress(web)}`,
    call: grpcCaller(cleanup, grpc.port),
    get: (path, headers = {}, options = {}) => httpGet({ ...web, path, headers, ...options }),
  };
}

export function grpcCaller(cleanup, port) {
  const options = { 'grpc.enable_http_proxy': 0, 'grpc.use_local_subchannel_pool': 1 };
  const client = new ForwarderCaptchaServiceClient(
    `127.0.0.1:${port}`,
    credentials.createInsecure(),
    options,
  );
  cleanup.add(() => client.close());
  return (method, message, from = undefined) =>
    new Promise((resolve, reject) => {
      const metadata = new Metadata();
      if (from !== undefined) metadata.set('x-forwarded-for', from);
      client[method](message, metadata, (error, response) => {
        if (error === null) resolve(response);
        else reject(Object.assign(error, { fault: error.metadata.get('mixcascade-error')[0] }));
      });
    });
}

async function httpGet(options) {
  const [response] = await once(request(options).end(), 'response');
  const body = Buffer.concat(await response.toArray());
  return { status: response.statusCode, headers: response.headers, body, text: body.toString() };
}

/** The server through which the service sends its answers. */
export async function startMailRelay(cleanup, options = {}) {
  const relay = { mails: [], refusing: false, url: '' };
  const server = new SMTPServer({
    authOptional: true,
    disabledCommands: ['STARTTLS'],
    disableReverseLookup: true,
    closeTimeout: 1,
    logger: false,
    async onData(stream, { envelope }, done) {
      const raw = Buffer.concat(await stream.toArray());
      if (relay.refusing) return done(new Error(`no room for ${envelope.rcptTo[0].address}`));
      const recipients = envelope.rcptTo.map(({ address }) => address);
      relay.mails.push({ ...(await PostalMime.parse(raw)), raw, recipients });
      done();
    },
    ...options,
  }).on('error', () => {});
  relay.url = `smtp://${formatAddress(await listen(server.server, LOOPBACK, 'test'))}`;
  cleanup.add(() => server.close());
  return relay;
}

export const SERVICE_MAILBOX = 'forwarders@example.org';

export function mailFlags(relay) {
  return { smtpListen: '0', mailAddress: SERVICE_MAILBOX, mailRelay: relay.url };
}

export function sendMail({ port }, mail) {
  const defaults = { from: 'user@example.net', to: SERVICE_MAILBOX, subject: 'GetForwarder', text: 'Please' };
  return createTransport({ ...LOOPBACK, port }).sendMail({ ...defaults, ...mail });
}
