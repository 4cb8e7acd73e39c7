import fc from 'fast-check';
import { readSettings } from '#libs/settings';
import { Connector, refusalOf } from './connector';
import { normaliseHost } from './policy';
import { exitPolicyOf, exitSettings } from './settings';

const PUBLIC_V4 = '93.184.216.34';
const PUBLIC_V6 = '2606:2800:220:1::1';

/** Nothing is ever dialled or looked up: the outcome is the address that would have been, or the refusal. */
async function attempt(host, { port = 443, flags = {}, resolvesTo = [PUBLIC_V4], dial = undefined } = {}) {
  const dialled = [];
  const record = async (address, _port, signal) => {
    dialled.push(address);
    await dial?.(address, signal);
    return { address, destroy() {} };
  };
  const connector = new Connector(
    exitPolicyOf(readSettings(exitSettings, flags)),
    async () => resolvesTo,
    record as never,
  );
  const outcome = await connector
    .connect(host, port, new AbortController().signal)
    .then((socket) => socket.address, refusalOf);
  return { outcome, dialled };
}
const outcomeOf = async (host, options = {}) => (await attempt(host, options)).outcome;
const REFUSED = { outcome: 'not-allowed', dialled: [] };
const NOT_FOUND = { outcome: 'name-not-found', dialled: [] };

const NOT_PUBLIC =
  `0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 100.100.100.200 127.0.0.1 127.255.255.254 169.254.169.254 172.16.0.1
  172.31.255.255 192.0.0.1 192.0.2.1 192.168.1.1 198.18.0.1 198.51.100.1 203.0.113.1 224.0.0.1 240.0.0.1 255.255.255.255
  :: ::1 0:0:0:0:0:0:0:1 fe80::1 fe80::1%eth0 fc00::1 fd00:ec2::254 fec0::1 ff02::1 100::1 2001:db8::1 ::127.0.0.1
  ::ffff:127.0.0.1 ::ffff:a00:1 ::FFFF:169.254.169.254 ::ffff:0:10.0.0.1 64:ff9b::10.0.0.1 64:ff9b::7f00:1
  168.63.129.16 34.118.224.1 64:ff9b:1::a00:1 2002:a00:1::1 2001:0:a00:1::1`.split(/\s+/);
const OTHER_SPELLINGS =
  `2130706433 0x7f000001 017700000001 127.1 0x7f.1 0177.0.0.1 127.0.0.1. 0 10.1 2852039166
  0xA9.0xFE.0xA9.0xFE [::1] [::ffff:10.0.0.1] %31%32%37.0.0.1`.split(/\s+/);

describe('by default', () => {
  test.each([...NOT_PUBLIC, ...OTHER_SPELLINGS])('%s is refused', async (host) => {
    expect(await attempt(host)).toEqual(REFUSED);
  });

  test.each(NOT_PUBLIC)(
    'a name that resolves to %s is answered as one that does not exist',
    async (address) => {
      for (const resolvesTo of [[address], []])
        expect(await attempt('example.org', { resolvesTo })).toEqual(NOT_FOUND);
    },
  );

  test.each(['redis.default.svc.cluster.local', 'redis.default.svc', 'db.Internal.', 'localhost'])(
    '%s is not even looked up, unless private ranges are open',
    async (host) => {
      expect(await attempt(host)).toEqual(NOT_FOUND);
      expect(await outcomeOf(host, { flags: { exitPrivateRanges: '10.0.0.0/8' } })).toBe(PUBLIC_V4);
    },
  );

  test.each(['example.onion', 'www.Example.ONION.', 'onion', 'x.%6fnion', 'example.alt'])(
    '%s is never looked up',
    async (host) => {
      for (const flags of [{}, { exitPrivateRanges: '10.0.0.0/8' }])
        expect(await attempt(host, { flags })).toEqual(NOT_FOUND);
    },
  );

  test('of mixed answers, only the public address is dialled', async () => {
    const resolvesTo = ['10.0.0.1', PUBLIC_V4, '::1'];
    expect(await attempt('example.org', { resolvesTo })).toEqual({
      outcome: PUBLIC_V4,
      dialled: [PUBLIC_V4],
    });
  });

  test('public addresses are dialled, but not on ports 25 or 0', async () => {
    expect([await outcomeOf(PUBLIC_V6), await outcomeOf(`::ffff:${PUBLIC_V4}`)]).toEqual([
      PUBLIC_V6,
      PUBLIC_V4,
    ]);
    for (const port of [25, 0]) expect(await attempt(PUBLIC_V4, { port })).toEqual(REFUSED);
  });

  test('every spelling of any address in 10.0.0.0/8 is refused', async () => {
    const spelled = fc.tuple(fc.nat(2 ** 24 - 1), fc.nat(5)).map(([low, form]) => {
      const number = 0x0a000000 + low;
      const words = `${(number >>> 16).toString(16)}:${(number & 0xffff).toString(16)}`;
      return [
        `${number}`,
        `0x${number.toString(16)}`,
        `0${number.toString(8)}`,
        `10.${low}`,
        `::ffff:${words}`,
        `64:ff9b::${words}`,
      ][form];
    });
    await fc.assert(fc.asyncProperty(spelled, async (host) => (await outcomeOf(host)) === 'not-allowed'));
  });
});

test.each([
  [{ exitAllowPorts: '80, 8000-8999' }, 'example.org', 8080, PUBLIC_V4],
  [{ exitAllowPorts: '80, 8000-8999' }, 'example.org', 443, 'not-allowed'],
  [{ exitDenyPorts: '25 6881 - 6889' }, 'example.org', 6885, 'not-allowed'],
  [{ exitDenyPorts: '' }, 'example.org', 25, PUBLIC_V4],
  [{ exitDenyRanges: '93.184.0.0/16' }, 'example.org', 443, 'not-allowed'],
  [{ exitDenyRanges: '93.184.0.0/16' }, `64:ff9b::${PUBLIC_V4}`, 443, 'not-allowed'],
  [{ exitAllowRanges: '0.0.0.0/0' }, '10.0.0.1', 443, 'not-allowed'],
  [{ exitAllowRanges: '94.0.0.0/8' }, 'example.org', 443, 'not-allowed'],
  [{ exitPrivateRanges: '10.1.0.0/16' }, '10.1.2.3', 443, '10.1.2.3'],
  [{ exitAddress: PUBLIC_V4 }, PUBLIC_V4, 443, 'not-allowed'],
  [{ exitAddress: PUBLIC_V4 }, 'example.org', 443, 'name-not-found'],
  [{ exitAddress: PUBLIC_V4, exitPrivateRanges: '10.1.0.0/16' }, 'example.org', 443, 'not-allowed'],
  [{}, 'onion.example.org', 443, PUBLIC_V4],
  [{ exitDenyNames: '*.Example.org' }, 'WWW.example.ORG.', 443, 'not-allowed'],
  [{ exitDenyNames: 'example.org' }, 'notexample.org', 443, PUBLIC_V4],
  [{ exitAllowNames: 'example.org' }, 'a.example.org', 443, PUBLIC_V4],
  [{ exitAllowNames: 'example.org' }, PUBLIC_V4, 443, 'not-allowed'],
])('with %j, %s:%d gives %s', async (flags, host, port, expected) => {
  expect(await outcomeOf(host, { flags, port })).toBe(expected);
});

describe('with both families', () => {
  const resolvesTo = [PUBLIC_V4, PUBLIC_V6];
  const fail = (code) => Promise.reject(Object.assign(new Error(code), { code }));

  test('a silent one is overtaken, and then given up', async () => {
    let silent;
    const dial = (address, signal) => address === PUBLIC_V6 && new Promise(() => (silent = signal));
    expect(await outcomeOf('example.org', { resolvesTo, dial })).toBe(PUBLIC_V4);
    expect(silent.aborted).toBe(true);
  });

  test('the more telling failure is the one reported', async () => {
    const dial = (address) => fail(address === PUBLIC_V6 ? 'ECONNREFUSED' : 'ENETUNREACH');
    expect(await outcomeOf('example.org', { resolvesTo, dial })).toBe('connection-refused');
  });
});

test('a host has one spelling, which is its own', () => {
  const text = fc.string({ unit: fc.constantFrom(...'aZ019.:[]%x-_/@f') });
  fc.assert(
    fc.property(text, (host) => {
      const once = normaliseHost(host)?.toString();
      return once === undefined || normaliseHost(once)?.toString() === once;
    }),
    { numRuns: 3000 },
  );
});
