import { InputError, messageOf, printable } from '#libs/input';
import { boolean, type ValueKind } from './values';

/**
 * One setting. Its key `proxyPort` gives the flag `--proxy-port` and the variable `MIXCASCADE_PROXY_PORT`.
 */
export interface Setting<T> {
  readonly help: string;
  readonly kind: ValueKind<unknown>;
  readonly form: 'required' | 'optional' | 'list' | 'toggle';
  readonly defaultText?: string;
  /** Takes each occurrence of the flag, or the variable's value, or nothing. */
  readonly read: (given: readonly string[]) => T;
}

export type SettingsSpec = Readonly<Record<string, Setting<unknown>>>;
export type SettingsOf<Spec extends SettingsSpec> = {
  readonly [Key in keyof Spec]: ReturnType<Spec[Key]['read']>;
};

export function optional<T>(kind: ValueKind<T>, help: string): Setting<T | undefined> {
  const read = (given: readonly string[]): T | undefined => {
    if (given.length > 1) throw new InputError('it is given more than once');
    const value = given[0]?.trim();
    return value === undefined ? undefined : parseValue(kind, value);
  };
  return { help, kind, form: 'optional', read };
}

export function required<T>(kind: ValueKind<T>, help: string): Setting<T> {
  const read = (given: readonly string[]): T => optional(kind, help).read(given) ?? missing(help);
  return { help, kind, form: 'required', read };
}

export function withDefault<T>(kind: ValueKind<T>, defaultText: string, help: string): Setting<T> {
  const read = (given: readonly string[]): T => optional(kind, help).read(given) ?? kind.parse(defaultText);
  return { help, kind, form: 'optional', defaultText, read };
}

/** Several values: the flag may be repeated, and each may hold a list. An empty flag clears a default. */
export function list<T>(kind: ValueKind<T>, help: string, defaultText?: string): Setting<T[]> {
  const split = (text: string): string[] => {
    const values = text.split(kind.separator ?? /[\s,]/).flatMap((value) => value.trim() || []);
    return values.length === 0 && defaultText === undefined ? empty() : values;
  };
  const read = (given: readonly string[]): T[] =>
    (given.length > 0 || defaultText === undefined ? given : [defaultText])
      .flatMap(split)
      .map((value) => parseValue(kind, value));
  return { help, kind, form: 'list', defaultText, read };
}

export function requiredList<T>(kind: ValueKind<T>, help: string): Setting<T[]> {
  const read = (given: readonly string[]): T[] => {
    const values = list(kind, help).read(given);
    return values.length > 0 ? values : missing(help);
  };
  return { help, kind, form: 'required', read };
}

/** A flag without a value; off unless given. Its variable takes true or false. */
export function toggle(help: string): Setting<boolean> {
  const read = (given: readonly string[]): boolean => optional(boolean, help).read(given.slice(-1)) ?? false;
  return { help, kind: boolean, form: 'toggle', read };
}

export function flagName(key: string): string {
  return `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

export function variableName(key: string): string {
  return `MIXCASCADE_${key.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}

/** Reads every setting from its flag, or else its variable. An empty variable counts as unset. */
export function readSettings<Spec extends SettingsSpec>(
  spec: Spec,
  flags: Partial<Record<string, string | readonly string[]>>,
  environment: Partial<Record<string, string>> = {},
): SettingsOf<Spec> {
  const settings: Record<string, unknown> = {};
  const faults: string[] = [];
  for (const [key, setting] of Object.entries(spec)) {
    const variable = environment[variableName(key)]?.trim() ?? '';
    const given = [flags[key] ?? (variable === '' ? [] : variable)].flat();
    try {
      settings[key] = setting.read(given);
    } catch (error) {
      faults.push(`${flagName(key)} (${variableName(key)}): ${messageOf(error)}`);
    }
  }
  if (faults.length > 0) throw new InputError(faults.join('\n'));
  return settings as SettingsOf<Spec>;
}

function parseValue<T>(kind: ValueKind<T>, value: string): T {
  if (value === '') empty();
  try {
    return kind.parse(value);
  } catch (error) {
    const shown = kind.secret === true ? 'the value' : `"${printable(value)}"`;
    throw new InputError(`cannot use ${shown}: ${messageOf(error)}`);
  }
}

function missing(help: string): never {
  throw new InputError(`it is required: ${help}`);
}

/** A script's unset variable must not switch a check off, or choose a weaker default. */
function empty(): never {
  throw new InputError('it is empty; give a value, or leave it out');
}
