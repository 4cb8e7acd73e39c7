import { InputError } from '#libs/input';
import { parseServerUrl, type ServerUrl } from '#libs/net';
import type { ValueKind } from '#libs/settings';

const PORTS = { redis: 6379, rediss: 6379, 'redis+sentinel': 26_379, 'rediss+sentinel': 26_379 };

export interface RedisUrl extends Pick<ServerUrl, 'user' | 'password' | 'addresses'> {
  readonly tls: boolean;
  readonly database: number;
  /** If set, `addresses` are Sentinels, and this is their name for the master. */
  readonly master?: string;
}

export const redisUrl: ValueKind<RedisUrl> = {
  placeholder: 'URL',
  secret: true,
  parse(text) {
    const { scheme, user, password, addresses, path } = parseServerUrl(text, PORTS);
    const viaSentinel = scheme.endsWith('+sentinel');
    const [master, database = '0', ...rest] = viaSentinel ? path : [undefined, ...path];
    if (viaSentinel && master === undefined) {
      throw new InputError(`the master's name is missing; write ${scheme}://HOST,HOST/MASTER`);
    }
    if (!viaSentinel && addresses.length > 1) {
      throw new InputError(`several hosts must be Sentinels; write ${scheme}+sentinel://HOST,HOST/MASTER`);
    }
    if (!/^\d{1,5}$/.test(database) || rest.length > 0) {
      throw new InputError("its path may end only in a database's number");
    }
    return {
      user,
      password,
      addresses,
      master,
      tls: scheme.startsWith('rediss'),
      database: Number(database),
    };
  },
};
