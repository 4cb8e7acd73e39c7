import { basename, dirname } from 'node:path';
import { credentials, type ServiceError, status } from '@grpc/grpc-js';
import { AdminServiceClient, type Bandwidth, type GetStatusResponse } from '#gen/mixcascade/admin/v1/admin';
import { fileError, InputError } from '#libs/input';
import { integer, optional, path, required, text, toggle } from '#libs/settings';
import { bandwidthKinds } from '#services/mix/entry/settings';
import { defineCommand, defineGroup, EXIT_NO, EXIT_YES, print } from '../command';

const CALL_TIMEOUT_MS = 10_000;
const shared = { adminSocket: required(path, "the mix's admin socket"), json: toggle('print JSON') };

type Respond<Response> = (error: ServiceError | null, response: Response) => void;

async function call<Response>(
  socket: string,
  send: (mix: AdminServiceClient, respond: Respond<Response>) => void,
): Promise<Response> {
  try {
    // A socket's path has a length limit, and its name alone is within it.
    process.chdir(dirname(socket));
  } catch (error) {
    throw new InputError(`--admin-socket: ${fileError('read', socket, error).message}`);
  }
  const mix = new AdminServiceClient(`unix:${basename(socket)}`, credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
  });
  return new Promise((resolve, reject) => {
    setTimeout(() => reject(new Error('the mix does not answer')), CALL_TIMEOUT_MS).unref();
    send(mix, (error, response) => {
      if (error === null) resolve(response);
      else if (error.code === status.INVALID_ARGUMENT) reject(new InputError(error.details));
      else if (error.details.includes('EACCES'))
        reject(new Error(`only the mix's own user may open ${socket}`));
      else
        reject(new Error(error.code === status.UNAVAILABLE ? `no mix listens at ${socket}` : error.details));
    });
  });
}

function describeBandwidth({ freeBytes, growthBytes, intervalMs }: Bandwidth): string {
  return growthBytes === 0
    ? 'no limit'
    : `${freeBytes} bytes free, then ${growthBytes} every ${intervalMs} ms`;
}

function describeStatus(mix: GetStatusResponse): string {
  const row = (...cells: (string | number)[]): string =>
    cells.map((cell) => String(cell).padStart(14)).join('');
  const users = mix.busiestUsers.map((user) =>
    row(user.id, user.channels, user.requestBytes, user.replyBytes, user.connectedSeconds),
  );
  return [
    `cascade    ${mix.cascadeName} ${mix.cascadeId}`.trimEnd(),
    `mix        ${mix.position} of ${mix.length}, strategy ${mix.strategy}`,
    `key        ${mix.keyFingerprint}`,
    `state      ${mix.ready ? 'ready' : `not ready: ${mix.whyNotReady}`}`,
    `channels   ${mix.channels}`,
    ...(mix.bandwidth ? [`bandwidth  ${describeBandwidth(mix.bandwidth)}`, `users      ${mix.users}`] : []),
    ...(users.length > 0 ? ['', row('user', 'channels', 'bytes up', 'bytes down', 'seconds'), ...users] : []),
  ].join('\n');
}

const showStatus = defineCommand({
  usage: 'status',
  summary: 'Show the state of the mix; the exit status says whether it is ready',
  example: 'mixcascade ctl status --admin-socket /run/mixcascade/admin.sock',
  settings: shared,
  async run({ adminSocket, json }) {
    const answer = await call<GetStatusResponse>(adminSocket, (mix, respond) => mix.getStatus({}, respond));
    print(json ? JSON.stringify(answer) : describeStatus(answer));
    return answer.ready ? EXIT_YES : EXIT_NO;
  },
});

const kick = defineCommand({
  usage: 'kick',
  summary: "End users' connections to a first mix; they may connect again",
  example: 'mixcascade ctl kick --admin-socket /run/mixcascade/admin.sock --user 17',
  settings: {
    ...shared,
    user: optional(integer(1, Number.MAX_SAFE_INTEGER), 'a number from ctl status'),
    range: optional({ ...text, placeholder: 'RANGE' }, 'everyone at this IP address or in this range'),
    all: toggle('everyone'),
  },
  async run({ adminSocket, json, ...whom }) {
    const answer = await call<{ kicked: number }>(adminSocket, (mix, respond) => mix.kick(whom, respond));
    print(json ? JSON.stringify(answer) : `users kicked out: ${answer.kicked}`);
    return answer.kicked > 0 ? EXIT_YES : EXIT_NO;
  },
});

const limit = defineCommand({
  usage: 'limit',
  summary: "Change each user's bandwidth at a first mix, until it restarts",
  example: 'mixcascade ctl limit --admin-socket /run/mixcascade/admin.sock --bandwidth-growth 100kB',
  settings: {
    ...shared,
    bandwidthFree: optional(bandwidthKinds.free, 'the volume that a user has at full speed'),
    bandwidthGrowth: optional(
      bandwidthKinds.growth,
      'the volume that a user gains each interval; 0 is no limit',
    ),
    bandwidthInterval: optional(bandwidthKinds.interval, 'the interval of that growth'),
  },
  async run({ adminSocket, json, bandwidthFree, bandwidthGrowth, bandwidthInterval }) {
    const request = { freeBytes: bandwidthFree, growthBytes: bandwidthGrowth, intervalMs: bandwidthInterval };
    const { bandwidth } = await call<{ bandwidth?: Bandwidth }>(adminSocket, (mix, respond) =>
      mix.limit(request, respond),
    );
    if (bandwidth !== undefined) print(json ? JSON.stringify({ bandwidth }) : describeBandwidth(bandwidth));
    return EXIT_YES;
  },
});

const drain = defineCommand({
  usage: 'drain',
  summary: 'Finish the open streams and take no new ones',
  example: 'mixcascade ctl drain --admin-socket /run/mixcascade/admin.sock',
  settings: { ...shared, cancel: toggle('take new streams again') },
  async run({ adminSocket, json, cancel }) {
    const answer = await call<{ channels: number }>(adminSocket, (mix, respond) =>
      mix.drain({ cancel }, respond),
    );
    print(
      json
        ? JSON.stringify(answer)
        : `${cancel ? 'not draining' : 'draining'}; open channels: ${answer.channels}`,
    );
    return EXIT_YES;
  },
});

export const command = defineGroup(
  {
    usage: 'ctl',
    summary: 'Control a running mix through its admin socket',
    example: 'mixcascade ctl status --admin-socket /run/mixcascade/admin.sock',
  },
  [showStatus, kick, limit, drain],
);
