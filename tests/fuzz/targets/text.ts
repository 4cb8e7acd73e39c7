import assert from 'node:assert/strict';
import { isIP } from 'node:net';
import { decodeText, InputError, printable } from '#libs/input';
import { formatAddress, formatRange, inRanges, ipRange, parseAddress, parseServerUrl } from '#libs/net';
import { LANGUAGES, markup, pickLanguage } from '#libs/presentation';
import { normaliseHost } from '#services/mix/exit/policy';
import { surely, type Target } from '../target';

const HOSTS = [
  'example.org',
  'Bücher.example.',
  '192.0.2.1',
  '[2001:db8::1]',
  '[::ffff:192.0.2.1]',
  '0xc0.513',
];

export const targets: Record<string, Target> = {
  decoding: {
    seeds: () => [
      '\ufeffgrüße\r\n',
      Buffer.from('\ufeffa\r\n😀', 'utf16le'),
      Buffer.from('ab', 'utf16le').swap16(),
    ],
    refusals: [InputError],
    run(data) {
      const text = decodeText(data);
      assert.doesNotMatch(text, /\r|\p{Cs}/u);
      assert.equal(
        surely(() => decodeText(Buffer.from(`\ufeff${text}`))),
        text,
      );
    },
  },
  'foreign-text': {
    seeds: () => ['de-AT,en;q=0.5', '<a href="x">&\'\x1b[0m\u202e'],
    refusals: [],
    run(data) {
      const text = data.toString();
      assert.ok(LANGUAGES.includes(pickLanguage(text)));
      assert.doesNotMatch(printable(text), /[\p{Cc}\p{Cf}]/u);
      assert.doesNotMatch(markup`${text}`.toString(), /[<>"'\0]|&(?!(amp|lt|gt|quot|apos);)/);
    },
  },
  addresses: {
    seeds: () => [...HOSTS.map((host) => `${host}:443`), ' tcp://example.org:1/ '],
    refusals: [InputError],
    run(data) {
      const address = parseAddress(data.toString());
      assert.ok(Number.isInteger(address.port) && address.port >= 0 && address.port <= 65_535);
      assert.deepEqual(
        surely(() => parseAddress(formatAddress(address))),
        address,
      );
    },
  },
  'ip-ranges': {
    seeds: () => ['10.0.0.0/8', '[2001:db8::]/32', '::ffff:192.0.2.0/120', 'fe80::1%eth0', '::1.2.3.4'],
    refusals: [InputError],
    run(data) {
      const range = ipRange.parse(data.toString());
      assert.ok(inRanges(range[0], [range]));
      assert.equal(formatRange(surely(() => ipRange.parse(formatRange(range)))), formatRange(range));
    },
  },
  'server-urls': {
    seeds: () => ['redis://u:p%40@a:1,b/master/2', 'a, redis://[::1]:2', 'REDISS://example.org'],
    refusals: [InputError],
    run(data) {
      const { scheme, addresses } = parseServerUrl(data.toString(), { redis: 6379, rediss: 6380 });
      assert.match(scheme, /^rediss?$/);
      assert.ok(addresses.length > 0);
      for (const { host } of addresses) assert.doesNotMatch(host, /[@/\s]/);
    },
  },
  'exit-hosts': {
    seeds: () => HOSTS,
    refusals: [],
    run(data) {
      const host = normaliseHost(data.toString());
      if (host === undefined) return false;
      // A name that a resolver reads as an address, or that has a second spelling, would get round the
      // policy.
      if (typeof host === 'string') assert.ok(isIP(host) === 0 && !/^[\d.]+$/.test(host), host);
      return assert.deepEqual(normaliseHost(host.toString()), host);
    },
  },
};
