import { setTimeout as sleep } from 'node:timers/promises';
import { openBus } from '#libs/bus';
import { openStore } from '#libs/database';
import type { GrpcListener } from '#libs/grpc/server';
import { startHttpServer } from '#libs/http';
import { MAX_INFOSERVICE_ADDRESSES, Outbox, Publisher } from '#libs/infoservice-client';
import { InputError } from '#libs/input';
import { type Address, formatAddress } from '#libs/net';
import { type RunningService, type ServiceContext, startWithUndo, type Undo } from '#libs/service';
import { Admission } from './admission';
import { createApi } from './grpc/api';
import { startGrpcServer } from './grpc/server';
import { Watchers } from './grpc/watchers';
import { openListings } from './listings';
import { registerMetrics } from './metrics';
import { Neighbour } from './neighbour';
import { openPeers } from './peers';
import type { InfoServiceSettings } from './settings';
import { Verifier } from './verifier';
import { createWebHandler } from './web/routes';

const READINESS_CHECK_MS = 100;
/** What still waits for a neighbour after this is left to the next comparison. */
const HANDOVER_MS = 1000;
const WILDCARD_HOSTS = ['0.0.0.0', '::'];

export interface RunningInfoService extends RunningService {
  readonly addresses: { readonly grpc: Address; readonly web: Address };
}

/** It starts even while Redis, NATS or cert-validation are away, and waits for them. */
export function startInfoService(
  settings: InfoServiceSettings,
  context: ServiceContext,
): Promise<RunningInfoService> {
  return startWithUndo((undo) => assemble(settings, context, undo));
}

async function assemble(
  settings: InfoServiceSettings,
  { log, metrics }: ServiceContext,
  undo: Undo,
): Promise<RunningInfoService> {
  if (settings.publicAddress.length > MAX_INFOSERVICE_ADDRESSES) {
    throw new InputError(`--public-address: at most ${MAX_INFOSERVICE_ADDRESSES} can be announced`);
  }
  const now = Date.now;
  const { identity, ...peers } = await openPeers(settings, log, undo);
  const bus = await openBus(settings, log);
  undo(() => bus.close());
  const store = await openStore(settings, { bus, log, now });
  undo(() => store.close());

  const listings = openListings(store, settings);
  const isLoaded = (): boolean => store.whyNotReady() === undefined;
  const admission = new Admission({
    listings,
    store,
    now,
    verifier: new Verifier(peers.certValidation, log),
    maxAnnouncementsPerMinute: settings.maxAnnouncementsPerMinute,
    onOutcome: (outcome) => countAnnouncement(outcome),
    onChanged: (...change) => neighbours.forEach((neighbour) => neighbour.pass(...change)),
  });
  const announce = admission.announce.bind(admission);
  const federation = { listings, store, announce, repairIntervalMs: settings.repairInterval, now, log };
  const neighbours: Neighbour[] = peers.neighbours.map((connection) => new Neighbour(connection, federation));
  undo(() => neighbours.forEach((neighbour) => neighbour.close()));
  const watchers = new Watchers(listings);
  const countAnnouncement = registerMetrics(metrics, { listings, neighbours, watchers, store, bus });

  const api = createApi({ listings, admission, watchers, isLoaded, log }, (call) => grpc.sourceOf(call));
  const grpc: GrpcListener = await startGrpcServer(api, {
    address: settings.grpcListen,
    identity,
    maxConnectionAgeMs: settings.maxConnectionAge,
    log,
  });
  undo(() => grpc.stop());
  const publicAddresses = publicAddressesOf(settings, grpc.address);
  const handler = createWebHandler({ listings, isLoaded, publicAddresses });
  const web = await startHttpServer(settings.webListen, { flag: '--web-listen', log }, handler);

  // Replicas share one key and so one entry, which is why a replica that stops withdraws nothing.
  const ownOutbox = new Outbox({ name: 'this one', announce }, { log, insist: true });
  const publisher = new Publisher(identity, [ownOutbox]);
  const awaitStore = setInterval(beginOnceLoaded, READINESS_CHECK_MS);
  function beginOnceLoaded(): void {
    if (!isLoaded()) return;
    clearInterval(awaitStore);
    grpc.setServing(true);
    publisher.set('infoservices', { infoservice: { addresses: publicAddresses } });
    for (const neighbour of neighbours) neighbour.startRepairs();
  }
  beginOnceLoaded();

  return {
    addresses: { grpc: grpc.address, web: web.address },
    whyNotReady: () => store.whyNotReady(),
    async stop(): Promise<void> {
      clearInterval(awaitStore);
      publisher.close();
      ownOutbox.close();
      // A load balancer goes on sending requests for a while after a replica has stopped being ready.
      grpc.setServing(false);
      web.drain();
      await sleep(settings.drainDelay);
      watchers.close();
      await Promise.all([grpc.stop(), web.stop()]);
      const handover = Promise.all(neighbours.map(({ outbox }) => outbox.flush()));
      await Promise.race([handover, sleep(HANDOVER_MS, undefined, { ref: false })]);
    },
  };
}

function publicAddressesOf({ publicAddress }: InfoServiceSettings, listening: Address): string[] {
  const fallback = WILDCARD_HOSTS.includes(listening.host) ? [] : [listening];
  return (publicAddress.length > 0 ? publicAddress : fallback).map(formatAddress);
}
