import { InputError } from '#libs/input';

/**
 * One kind of value that a setting takes. `parse` gets trimmed text and throws `InputError` with the cause.
 */
export interface ValueKind<T> {
  readonly placeholder: string;
  readonly parse: (text: string) => T;
  /** Keeps the value out of error messages. */
  readonly secret?: boolean;
  /** What divides several values in one flag or variable. Commas and white space unless given. */
  readonly separator?: RegExp;
}

export const text: ValueKind<string> = { placeholder: 'TEXT', parse: (value) => value };
export const secret: ValueKind<string> = { ...text, placeholder: 'SECRET', secret: true };
export const path: ValueKind<string> = { ...text, placeholder: 'PATH', separator: /[,\n]/ };

export const boolean: ValueKind<boolean> = {
  placeholder: 'BOOLEAN',
  parse(value) {
    if (/^(true|yes|on|1)$/i.test(value)) return true;
    if (/^(false|no|off|0)$/i.test(value)) return false;
    throw new InputError('it must be true or false');
  },
};

export function integer(min: number, max: number): ValueKind<number> {
  return {
    placeholder: 'NUMBER',
    parse(value) {
      const number = /^[+-]?\d+$/.test(value) ? Number(value) : NaN;
      if (number >= min && number <= max) return number;
      throw new InputError(`it must be a whole number from ${min} to ${max}`);
    },
  };
}

export function oneOf<const Choice extends string>(choices: readonly Choice[]): ValueKind<Choice> {
  return {
    placeholder: choices.join('|'),
    parse(value) {
      const choice = choices.find((candidate) => candidate.toLowerCase() === value.toLowerCase());
      if (choice === undefined) throw new InputError(`it must be one of ${choices.join(', ')}`);
      return choice;
    },
  };
}

const MILLISECONDS = new Map([
  ...named(1, 'ms millisecond milliseconds'),
  ...named(1000, 's sec second seconds'),
  ...named(60_000, 'm min minute minutes'),
  ...named(3_600_000, 'h hour hours'),
  ...named(86_400_000, 'd day days'),
]);

/** A duration such as `500ms`, `10 s` or `1h30m`, in milliseconds. The default bound fits Node's timers. */
export function duration(min = '0', max = '24d'): ValueKind<number> {
  return quantity('DURATION', MILLISECONDS, 'a duration with its unit, such as 500ms, 10s or 5m', min, max);
}

const BYTES = new Map([
  ...named(1, ' b byte bytes'),
  ...['k', 'm', 'g', 't'].flatMap((prefix, index) => [
    ...named(1000 ** (index + 1), `${prefix} ${prefix}b`),
    ...named(1024 ** (index + 1), `${prefix}i ${prefix}ib`),
  ]),
]);

/** A size such as `4096`, `250 kB` or `16MiB`, in bytes. */
export function size(min = '0', max = '1TiB'): ValueKind<number> {
  const kind = quantity('SIZE', BYTES, 'a size such as 4096, 250kB or 16MiB', min, max);
  return {
    ...kind,
    parse(value) {
      if (/[KMGT]i?b/.test(value)) throw new InputError('a small b stands for bits; give bytes, such as 1MB');
      return kind.parse(value);
    },
  };
}

function named(factor: number, names: string): [string, number][] {
  return names.split(' ').map((name) => [name, factor]);
}

function quantity(
  placeholder: string,
  units: ReadonlyMap<string, number>,
  expected: string,
  min: string,
  max: string,
): ValueKind<number> {
  const read = (value: string): number => {
    if (value === '0') return 0;
    const terms = [...value.toLowerCase().matchAll(/(\d+(?:\.\d+)?)\s*([a-z]+|$)\s*/gy)];
    if (terms.length === 0 || terms.map(([term]) => term).join('').length !== value.length) return NaN;
    return terms.reduce((sum, [, number, unit]) => sum + Number(number) * (units.get(unit ?? '') ?? NaN), 0);
  };
  return {
    placeholder,
    parse(value) {
      const exact = read(value);
      const amount = Math.round(exact);
      // 100.000 is a hundred to some and a hundred thousand to others, and 0 often means "no limit".
      if (
        Number.isNaN(amount) ||
        /\.(\d{3}(?!\d)|\d+$)/.test(value.replace(/^0\./, '')) ||
        (amount === 0 && exact > 0)
      ) {
        throw new InputError(`it must be ${expected}`);
      }
      if (amount < read(min) || amount > read(max)) throw new InputError(`it must be from ${min} to ${max}`);
      return amount;
    },
  };
}
