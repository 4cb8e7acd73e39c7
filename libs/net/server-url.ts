import { InputError } from '#libs/input';
import { type Address, parseAddress } from './address';

/** `scheme://user:password@host:port,host:port/path`. The URL class takes only one host. */
export interface ServerUrl {
  readonly scheme: string;
  readonly user?: string;
  readonly password?: string;
  readonly addresses: readonly Address[];
  readonly path: readonly string[];
}

/** `defaultPorts` names the schemes that are allowed; its first is taken if the text has none. */
export function parseServerUrl(text: string, defaultPorts: Readonly<Record<string, number>>): ServerUrl {
  const schemes = Object.keys(defaultPorts);
  const [, given, rest = ''] = /^(?:([a-z][a-z+]*):\/\/)?(.*)$/is.exec(text) ?? [];
  const scheme = schemes.find((known) => given === undefined || known === given.toLowerCase());
  if (scheme === undefined) throw new InputError(`it must start with ${schemes.join(':// or ')}://`);

  const servers = rest.split(new RegExp(`[\\s,]+${scheme.replace('+', '\\+')}://`, 'i'));
  const logins = new Set(servers.map((server) => server.slice(0, Math.max(0, server.lastIndexOf('@')))));
  if (logins.size > 1) throw new InputError('all its servers must have the same user and password');
  const [user, ...password] = [...logins].join('').split(':');
  const location = servers.map((server) => server.slice(server.lastIndexOf('@') + 1)).join(',');
  if (/[?#]/.test(location)) throw new InputError('it takes no options after "?" or "#"');
  const [hosts = '', ...path] = location.split('/');
  return {
    scheme,
    user: unescaped(user),
    password: unescaped(password.join(':')),
    addresses: hosts.split(/[\s,]+/).map((host) => parseAddress(host, { port: defaultPorts[scheme] })),
    path: path.flatMap((step) => unescaped(step) ?? []),
  };
}

/** Undoes the "%" escapes in a part of a URL. An empty part gives undefined. */
export function unescaped(text = ''): string | undefined {
  try {
    return text === '' ? undefined : decodeURIComponent(text);
  } catch {
    throw new InputError('a "%" in it must be written "%25"');
  }
}
