import { remoteAddress } from '#libs/net';
import { MAX_MIXES } from '#libs/onion';
import { integer, optional, path, text, withDefault } from '#libs/settings';

export const DEFAULT_INFOSERVICE_PORT = 6543;
export const infoServiceAddress = remoteAddress(DEFAULT_INFOSERVICE_PORT);

export const cascadeWishSettings = {
  cascade: optional({ ...text, placeholder: 'NAME' }, "the cascade's name or id; any listed one if unset"),
  minOperators: withDefault(
    integer(1, MAX_MIXES),
    '1',
    'the fewest different operators that a cascade must have',
  ),
};

export const cacheFileSetting = optional(
  path,
  'keeps the last good list of cascades, for when no InfoService answers',
);
