import { InputError } from '#libs/input';
import { constructed, type Der, primitive, Tag } from '#libs/pki/der';
import { Name } from './name';

export const NameTag = {
  email: primitive(1),
  dns: primitive(2),
  directory: constructed(4),
  uri: primitive(6),
  ip: primitive(7),
} as const;

/** RFC 5280, 4.2.1.6. */
export interface GeneralName {
  readonly tag: number;
  /** A directory name's key; for every other form, its bytes as Latin-1. */
  readonly value: string;
}

/** otherName, x400Address, ediPartyName and registeredID. */
const OPAQUE_TAGS = [constructed(0), constructed(3), constructed(5), primitive(8)];
const KNOWN_TAGS = new Set<number>([...Object.values(NameTag), ...OPAQUE_TAGS]);

export function readGeneralName(name: Der): GeneralName {
  if (!KNOWN_TAGS.has(name.tag)) throw new InputError('a general name is of no known form');
  if (name.tag === NameTag.directory) return directoryName(new Name(name.inner()).key);
  return { tag: name.tag, value: name.content.toString('latin1') };
}

export function readGeneralNames(list: Der, tag: number = Tag.sequence): GeneralName[] {
  return list.members(tag).map(readGeneralName);
}

export function directoryName(key: string): GeneralName {
  return { tag: NameTag.directory, value: key };
}

export function valuesOf(names: readonly GeneralName[], tag: number): string[] {
  return names.filter((name) => name.tag === tag).map((name) => name.value);
}

export function shareName(some: readonly GeneralName[], others: readonly GeneralName[]): boolean {
  const keyOf = ({ tag, value }: GeneralName): string => `${tag} ${value}`;
  const keys = new Set(some.map(keyOf));
  return others.some((name) => keys.has(keyOf(name)));
}
