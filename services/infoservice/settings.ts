import { storeSettings } from '#libs/database';
import { DEFAULT_INFOSERVICE_PORT, infoServiceAddress } from '#libs/infoservice-client';
import { listenAddress, remoteAddress } from '#libs/net';
import { identitySettings } from '#libs/pki/trust';
import { drainDelaySetting } from '#libs/service';
import type { SettingsOf } from '#libs/settings';
import { duration, integer, list, path, required, toggle, withDefault } from '#libs/settings';
import { DEFAULT_VALIDATION_PORT } from '#libs/validation-client';

export const infoServiceSettings = {
  ...identitySettings,
  certValidation: required(
    remoteAddress(DEFAULT_VALIDATION_PORT),
    'the service that checks every announcement',
  ),
  certValidationTrust: list(
    path,
    "turns on TLS to it: the roots, without a class, for that service's certificate",
  ),
  allowPlaintext: toggle('call cert-validation without TLS at an address other than loopback'),
  grpcListen: withDefault(
    listenAddress,
    `127.0.0.1:${DEFAULT_INFOSERVICE_PORT}`,
    'where mixes, clients and neighbours connect, over TLS',
  ),
  webListen: withDefault(listenAddress, '127.0.0.1:8080', 'where to serve the status page and the HTTP API'),
  publicAddress: list(
    infoServiceAddress,
    'where others reach --grpc-listen; announced, and shown on the page',
  ),
  neighbour: list(infoServiceAddress, 'another InfoService to exchange entries with'),
  trust: list(path, "the trust store for neighbours' certificates: files, folders or ZIPs"),
  repairInterval: withDefault(
    duration('100ms', '5m'),
    '1m',
    'how often to compare versions with each neighbour',
  ),
  ...storeSettings,
  maxEntries: withDefault(integer(1, 1_000_000), '20000', 'the most entries of each kind'),
  maxEntriesPerOperator: withDefault(
    integer(1, 1_000_000),
    '64',
    'the most entries of each kind for one operator',
  ),
  maxAnnouncementsPerMinute: withDefault(
    integer(1, 1_000_000),
    '60',
    "for one key; an operator's keys together get 20 times as many",
  ),
  maxConnectionAge: withDefault(duration('1s', '1d'), '5m', 'when a gRPC caller is asked to connect anew'),
  drainDelay: drainDelaySetting,
};

export type InfoServiceSettings = SettingsOf<typeof infoServiceSettings>;
