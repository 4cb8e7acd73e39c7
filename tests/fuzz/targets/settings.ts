import assert from 'node:assert/strict';
import { time } from '#cli/time-value';
import { InputError } from '#libs/input';
import { hostValue, parseOid, parsePurpose } from '#libs/pki/x509';
import { certValidationSettings } from '#services/cert-validation/settings';
import { clientSettings } from '#services/client/service';
import { plan } from '#services/cluster-keys/plan';
import { forwarderCaptchaSettings } from '#services/forwarder-captcha/settings';
import { forwarderSettings } from '#services/forwarder/settings';
import { infoServiceSettings } from '#services/infoservice/settings';
import { mixSettings } from '#services/mix/settings';
import { concat, outcomeOf, type Target } from '../target';

const settings = [
  certValidationSettings,
  clientSettings,
  forwarderCaptchaSettings,
  forwarderSettings,
  infoServiceSettings,
  mixSettings,
].flatMap((spec) => Object.values(spec));
const kinds = [...settings.map(({ kind }) => kind), plan, time, hostValue({ wildcard: true })];
/** Kinds that differ only in their bounds share their code, and one of them stands for all. */
const parsers: ((text: string) => unknown)[] = [
  ...new Map(kinds.map(({ placeholder, parse }) => [`${placeholder} ${parse}`, parse])).values(),
  parseOid,
  parsePurpose,
];

const VALUES = [
  ...['yes', '12', '1m30s', '1.5 MiB', '250kB/s', '8000-8999', '*.example.org', '[::1]:53', '10.0.0.0/8'],
  ...['redis+sentinel://u:p@a,b/master/1', 'nats://a:1,nats://b', 'socks5://u:p%40@a:1', 'smtps://u:p@a'],
  ...['A <a+b@example.org>', 'ab'.repeat(32), '2030-01-31T12:00:00+01:00', '2.23.140.1', 'server-auth'],
  '{"authoritySecret":"a","rootsConfigMap":"b","operator":{"name":"c"},"days":30,"revoke":["A:B"]}',
];

export const targets: Record<string, Target> = {
  // The first byte picks the kind of value.
  values: {
    seeds: () =>
      parsers.flatMap((parse, index) =>
        VALUES.filter((value) => typeof outcomeOf(() => [parse(value)], InputError) !== 'string')
          .slice(0, 3)
          .map((value) => concat(Buffer.of(index), value)),
      ),
    refusals: [InputError],
    run(data) {
      const value = parsers[(data[0] ?? 0) % parsers.length](data.toString('utf8', 1).trim());
      assert.notEqual(value, undefined);
      if (typeof value === 'number' || value instanceof Date) assert.ok(Number.isSafeInteger(Number(value)));
    },
  },
};
