import fc from 'fast-check';
import { InputError } from '#libs/input';
import { formatAddress, listenAddress, parseAddress, port } from '#libs/net';
import { list, optional, readSettings, required, toggle, withDefault } from './settings';
import * as values from './values';

const spec = {
  cascadeName: required(values.text, 'the name'),
  proxyPort: withDefault(port, '1080', 'the port'),
  denyPorts: list(port, 'ports', '25'),
  json: toggle('JSON'),
  pin: optional({ ...values.integer(0, 9), secret: true }, 'a secret digit'),
};

describe('readSettings', () => {
  test('prefers a flag to a variable, and a variable to the default', () => {
    const environment = {
      MIXCASCADE_CASCADE_NAME: 'b',
      MIXCASCADE_PROXY_PORT: '9\n',
      MIXCASCADE_JSON: 'YES',
    };
    expect(readSettings(spec, { cascadeName: 'a' }, environment)).toEqual({
      cascadeName: 'a',
      proxyPort: 9,
      denyPorts: [25],
      json: true,
    });
  });

  test('joins repeated lists, and clears a default for an empty flag but not an empty variable', () => {
    const read = (flags, environment = {}) => readSettings(spec, { cascadeName: 'a', ...flags }, environment);
    expect(read({ denyPorts: ['1, 2', '3 4'] }).denyPorts).toEqual([1, 2, 3, 4]);
    expect(read({ denyPorts: '' }).denyPorts).toEqual([]);
    expect(read({}, { MIXCASCADE_DENY_PORTS: '' }).denyPorts).toEqual([25]);
  });

  test('refuses an empty flag that has no default to clear', () => {
    const checks = {
      host: optional(values.text),
      rate: withDefault(port, '1'),
      crl: list(values.path),
    };
    for (const key of Object.keys(checks)) {
      for (const blank of ['', ' \n']) {
        expect(() => readSettings(checks, { [key]: blank })).toThrow(new RegExp(`^--${key} .*it is empty`));
      }
    }
    expect(() => readSettings(checks, { crl: ['a.crl', ''] })).toThrow('it is empty');
  });

  test('names every faulty flag at once, and shows no secret', () => {
    expect(() => readSettings(spec, { proxyPort: 'x', pin: 'hunter2' })).toThrow(
      [
        '--cascade-name (MIXCASCADE_CASCADE_NAME): it is required: the name',
        '--proxy-port (MIXCASCADE_PROXY_PORT): cannot use "x": it must be a whole number from 0 to 65535',
        '--pin (MIXCASCADE_PIN): cannot use the value: it must be a whole number from 0 to 9',
      ].join('\n'),
    );
  });
});

describe('values', () => {
  test.each([
    ['0', 0],
    ['500ms', 500],
    ['10 S', 10_000],
    ['1h30m', 5_400_000],
    ['1.5 minutes', 90_000],
  ])('duration %s', (text, expected) => expect(values.duration().parse(text)).toBe(expected));

  test.each(['10', '-1s', '5 parsecs', '1s x', '25d'])('duration %s is refused', (text) =>
    expect(() => values.duration().parse(text)).toThrow(InputError),
  );

  test.each([
    ['4096', 4096],
    ['250 kB', 250_000],
    ['16MiB', 16 * 2 ** 20],
    ['1Gi', 2 ** 30],
  ])('size %s', (text, expected) => expect(values.size().parse(text)).toBe(expected));

  test.each(['1,000', '1 000', '1e3', '100.000', '1.500 kB', '2.5', '0.4', '1Mb'])(
    'size %s is refused',
    (text) => expect(() => values.size().parse(text)).toThrow(InputError),
  );

  test.each([
    ['Example.org:80', 'example.org:80'],
    ['https://example.org/', 'example.org:443'],
    ['[::1]:8', '[::1]:8'],
    ['[::1]', '[::1]:443'],
    ['::1', '[::1]:443'],
    ['8080', '127.0.0.1:8080'],
    [':8080', '127.0.0.1:8080'],
  ])('address %s', (text, expected) =>
    expect(formatAddress(parseAddress(text, { host: '127.0.0.1', port: 443 }))).toBe(expected),
  );

  test.each(['a:b', 'a:70000', 'a b:1', 'a/b:1', 'user@a:1', 'a'])('address %s is refused', (text) =>
    expect(() => parseAddress(text)).toThrow(InputError),
  );

  test('any text gives a value or an InputError', () => {
    const kinds = [values.duration(), values.size(), listenAddress, port, values.boolean];
    const text = fc.oneof(fc.string(), fc.stringMatching(/^[\d:.[\]a-fms ]{0,12}$/));
    fc.assert(
      fc.property(fc.constantFrom(...kinds), text, (kind, input) => {
        try {
          return !Number.isNaN(kind.parse(input));
        } catch (error) {
          return error instanceof InputError;
        }
      }),
      { numRuns: 2000 },
    );
  });
});
