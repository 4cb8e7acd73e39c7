import { invitationLine } from '#libs/forwarding';
import { cacheFileSetting, cascadeWishSettings, infoServiceAddress } from '#libs/infoservice-client';
import { InputError } from '#libs/input';
import { remoteAddress } from '#libs/net';
import { STRATEGIES } from '#libs/onion';
import { trustSettings } from '#libs/pki/trust';
import { integer, list, oneOf, optional, path, type SettingsOf, size, withDefault } from '#libs/settings';

/** How to find, check and reach a cascade. */
export const connectionSettings = {
  ...trustSettings,
  infoservice: list(infoServiceAddress, 'InfoServices to learn of cascades from'),
  descriptor: optional(path, "a cascade's descriptor file, in place of InfoServices"),
  forwarder: list(invitationLine, 'lines from mixcascade unblock; nothing but these forwarders is contacted'),
  ...cascadeWishSettings,
  strategy: optional(oneOf(STRATEGIES), 'use only cascades with this strategy'),
  minUsers: withDefault(
    integer(1, 1_000_000),
    '1',
    'send nothing while the cascade, or under lockstep the cohort, has fewer users, this one included',
  ),
  maxCoverRate: optional(
    size(),
    'the most to spend each second, both directions together: on cover, 1MB; under lockstep on everything, 5MB, or 400kB through a forwarder',
  ),
  entry: optional(remoteAddress(), "reach the first mix here, not at its descriptor's address"),
  cacheFile: cacheFileSetting,
};

export type ConnectionSettings = SettingsOf<typeof connectionSettings>;

export function checkConnectionSettings({
  infoservice,
  descriptor,
  forwarder,
  entry,
}: ConnectionSettings): void {
  const sources = [infoservice.length > 0, descriptor !== undefined, forwarder.length > 0].filter(Boolean);
  if (sources.length !== 1)
    throw new InputError('give exactly one of --infoservice, --descriptor and --forwarder');
  if (entry !== undefined && forwarder.length > 0)
    throw new InputError('--entry does not go with --forwarder');
}
