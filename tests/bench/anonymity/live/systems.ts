// What is attacked. Each gives its `users`, who have a `tap` on their link and can `open` a connection.
import { LOCKSTEP, STRATEGIES } from '#libs/onion';
import { metric, readiness, startCascade } from '#tests/support/cascade';
import { eventually } from '#tests/support/processes';
import { dial, readExactly, socksConnect } from '#tests/support/sockets';
import { startTor } from '../../rig/tor';
import { range, USERS } from '../statistics';
import { recordingInto, takeRecording } from './recordings';
import { tapUser } from './wires';

const everyUser = (make) => Promise.all(range(USERS).map(make));
const addressOf = (user) => `127.0.1.${user + 1}`;
const throughProxy = (tap, { port }) => ({ tap, open: (site) => socksConnect(port, '127.0.0.1', site) });

export const SYSTEMS = {
  async 'plain relay'(cleanup) {
    const users = await everyUser(async () => {
      const tap = await tapUser(cleanup);
      const open = async (sitePort) => {
        const socket = await dial(tap.port);
        socket.write(`CONNECT 127.0.0.1:${sitePort} HTTP/1.0\r\n\r\n`);
        await readExactly(socket, 19);
        return socket;
      };
      return { tap, open };
    });
    return { users };
  },

  async Tor(cleanup, sites) {
    const { addUser } = await startTor(cleanup, sites[0].port);
    await addUser();
    const users = await everyUser(async () => {
      const tap = await tapUser(cleanup);
      return throughProxy(tap, await addUser([`HTTPSProxy 127.0.0.1:${tap.port}`]));
    });
    return { users };
  },

  ...Object.fromEntries(
    STRATEGIES.map((strategy) => [strategy, (cleanup, sites) => startMixcascade(cleanup, sites, strategy)]),
  ),
};

async function startMixcascade(cleanup, sites, strategy) {
  const folder = cleanup.folder();
  const cascade = await startCascade(cleanup, {
    args: ['--strategy', strategy],
    // A dishonest first mix does not hold its own delays against anyone.
    argsFor: { 1: ['--lockstep-slack', '2s'] },
    env: recordingInto(folder),
  });
  const taps = await everyUser((user) =>
    tapUser(cleanup, Number(cascade.entry.split(':')[1]), addressOf(user)),
  );
  const clients = await everyUser((user) =>
    cascade.startClient(['--entry', `127.0.0.1:${taps[user].port}`], { wait: false }),
  );
  const gauges = (name) => everyUser((user) => metric(clients[user], `mixcascade_client_${name}`));
  const isServed = async (client) =>
    (await readiness(client)) === 'ready' &&
    (await metric(client, 'mixcascade_client_cascade_users')) === USERS;
  for (const client of clients) await eventually(() => isServed(client), 60_000);
  const names = { 1: range(USERS).map((user) => `${addressOf(user)}/32`), 3: sites.map(({ port }) => port) };
  return {
    users: clients.map((client, user) => throughProxy(taps[user], client)),
    recorded: (position, start) => takeRecording(cascade, folder, position, names[position], start),
    warnings: strategy === LOCKSTEP ? async () => (await gauges('disturbed')).map(Boolean) : undefined,
  };
}
