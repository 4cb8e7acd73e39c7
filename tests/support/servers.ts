import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { eventually, freePort, startProgram } from './processes';
import { findTool } from './tools';

/** A server on a port of its own, which can be stopped and started there again. */
async function startServer(cleanup, program, args, readyLine) {
  const server = {
    running: undefined,
    async start() {
      const running = (server.running = startProgram(program, args));
      cleanup.add(() => running.stop('SIGKILL'));
      const isReady = () => readyLine.test(running.stdout + running.stderr);
      await eventually(() => isReady() || running.child.exitCode !== null);
      if (!isReady()) throw new Error(`${program} did not start:\n${running.stdout}${running.stderr}`);
    },
    kill: () => server.running.stop('SIGKILL'),
    pause: () => server.running.child.kill('SIGSTOP'),
    resume: () => server.running.child.kill('SIGCONT'),
  };
  await server.start();
  return server;
}

/** Starts Redis without persistence. `config` holds further lines of its configuration. */
export async function startRedis(cleanup, config = [], flags = []) {
  const [port, folder] = [await freePort(), cleanup.folder()];
  const file = join(folder, 'redis.conf');
  writeFileSync(file, [`port ${port}`, 'bind 127.0.0.1', `dir "${folder}"`, ...config, ''].join('\n'));
  const args = [file, ...(flags.length > 0 ? flags : ['--save', ''])];
  const server = await startServer(cleanup, findTool('redis'), args, /Ready to accept|\+monitor/);
  const password = config.map((line) => /^requirepass (.*)/.exec(line)?.[1]).find(Boolean);
  return Object.assign(server, {
    port,
    url: `redis://127.0.0.1:${port}`,
    /** Runs one command on a connection of its own. */
    async call(command, ...rest) {
      const client = new Redis({ host: '127.0.0.1', port, password, protocol: 2, retryStrategy: null });
      return client.call(command, ...rest).finally(() => client.disconnect());
    },
  });
}

/** A master, its replica and a Sentinel that knows both. */
export async function startRedisWithSentinel(cleanup) {
  const logins = ['requirepass data-secret', 'masterauth data-secret', 'repl-diskless-sync-delay 0'];
  const master = await startRedis(cleanup, logins);
  const replica = await startRedis(cleanup, [...logins, `replicaof 127.0.0.1 ${master.port}`]);
  await eventually(async () => /state=online/.test(await master.call('info', 'replication')));
  const config = [
    'requirepass sentinel-secret',
    `sentinel monitor main 127.0.0.1 ${master.port} 1`,
    'sentinel auth-pass main data-secret',
    'sentinel down-after-milliseconds main 1500',
    'sentinel failover-timeout main 3000',
  ];
  const sentinel = await startRedis(cleanup, config, ['--sentinel']);
  await eventually(async () => (await sentinel.call('sentinel', 'replicas', 'main'))[0].includes('ok'));
  const url = `redis+sentinel://:data-secret@127.0.0.1:${sentinel.port}/main`;
  return { master, replica, sentinel, url, sentinelPassword: 'sentinel-secret' };
}

export async function startNats(cleanup, config = []) {
  const port = await freePort();
  const file = join(cleanup.folder(), 'nats.conf');
  writeFileSync(file, [`listen: 127.0.0.1:${port}`, ...config, ''].join('\n'));
  const server = await startServer(cleanup, findTool('nats'), ['-c', file], /Server is ready/);
  return Object.assign(server, { port, url: `nats://127.0.0.1:${port}` });
}
