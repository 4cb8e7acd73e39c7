import { randomBytes } from 'node:crypto';
import type { RegisterRequest, RegisterResponse } from '#gen/mixcascade/forwarding/v1/captcha';
import type { CheckedAddress } from '#gen/mixcascade/forwarding/v1/stored';
import type { Database } from '#libs/database';
import {
  CaptchaError,
  type Dial,
  ForwarderClient,
  invitationTo,
  ipOf,
  isWellFormedAccess,
  mayDial,
  SECRET_BYTES,
} from '#libs/forwarding';
import { messageOf } from '#libs/input';
import { FairLimiter, networkOf } from '#libs/listener';
import { formatAddress, type IpAddress, type IpRange } from '#libs/net';
import { FORWARDER_LIFETIME_MS, type ForwarderEntry, withMark } from './entries';
import type { Keys } from './keys';
import type { Limiter } from './limits';

const ID_BYTES = 16;
export const CHECK_TIMEOUT_MS = 20_000;
const MAX_CHECKS_AT_ONCE = 256;
/** In each window, for one network. It leaves room for all its forwarders and their retries. */
const MAX_CALLS = 60;

export interface RegistryOptions {
  readonly forwarders: Database<ForwarderEntry>;
  readonly keys: Keys;
  readonly limit: Limiter;
  readonly privateRanges: readonly IpRange[];
  readonly dial: Dial;
  readonly now: () => number;
  readonly checkTimeoutMs: number;
}

/** Takes forwarders in. It dials no address but the caller's own. */
export class ForwarderRegistry {
  private readonly checks = new FairLimiter(MAX_CHECKS_AT_ONCE);

  constructor(private readonly options: RegistryOptions) {}

  async register(caller: IpAddress, request: RegisterRequest): Promise<RegisterResponse> {
    const { forwarders, keys, limit, now } = this.options;
    const { secret, checkSecret } = request;
    if (!isWellFormedAccess(request) || checkSecret.length !== SECRET_BYTES || checkSecret.equals(secret)) {
      throw new CaptchaError('bad-request', 'it needs a port, a pin and two different secrets of 32 bytes');
    }
    await limit('registry', networkOf(caller), MAX_CALLS);
    const checked = await this.check(caller, request);
    const id = randomBytes(ID_BYTES).toString('base64');
    const entry = withMark(keys, {
      ...request,
      id: keys.hash('id', id),
      version: 1,
      updatedAtMs: now(),
      expiresAtMs: checked.expiresAtMs,
      addresses: [checked],
    });
    await forwarders.update(entry, keys.hash('owner', networkOf(caller)));
    return { id, address: caller.toString() };
  }

  async renew(caller: IpAddress, id: string): Promise<void> {
    const { forwarders, now } = this.options;
    const isCallersKind = ({ ip }: CheckedAddress): boolean => ipOf(ip).kind() === caller.kind();
    await this.options.limit('registry', networkOf(caller), MAX_CALLS);
    const known = await this.find(id);
    const earlier = known.addresses.find(isCallersKind);
    if (earlier !== undefined && networkOf(ipOf(earlier.ip)) !== networkOf(caller)) {
      // It counts against the network in which it registered, so in another one it must register anew.
      await forwarders.remove(known.id);
      throw unknownId();
    }
    const checked = await this.check(caller, known);
    // It may have been withdrawn, or renewed over the other IP version, during the check.
    const entry = await this.find(id);
    await forwarders.update({
      ...entry,
      version: entry.version + 1,
      updatedAtMs: now(),
      expiresAtMs: checked.expiresAtMs,
      addresses: [checked, ...entry.addresses.filter((address) => !isCallersKind(address))],
    });
  }

  async withdraw(caller: IpAddress, id: string): Promise<void> {
    await this.options.limit('registry', networkOf(caller), MAX_CALLS);
    await this.options.forwarders.remove((await this.find(id)).id);
  }

  stop(): void {
    this.checks.dropAll();
  }

  private async find(id: string): Promise<ForwarderEntry> {
    const { forwarders, keys } = this.options;
    await forwarders.refresh();
    const entry = forwarders.get(keys.hash('id', id.trim()));
    if (entry === undefined) throw unknownId();
    return entry;
  }

  private async check(
    caller: IpAddress,
    { port, pin, checkSecret }: RegisterRequest,
  ): Promise<CheckedAddress> {
    const { privateRanges, dial, now, checkTimeoutMs } = this.options;
    if (!mayDial(caller, privateRanges)) {
      throw new CaptchaError('verification-failed', `your address, ${caller.toString()}, is not public`);
    }
    const busy = new CaptchaError('try-later', 'too many forwarders are being checked');
    const attempt = new AbortController();
    const leave = this.checks.join(networkOf(caller), () => attempt.abort(busy));
    if (leave === undefined) throw busy;
    const timer = setTimeout(() => attempt.abort(), checkTimeoutMs);
    try {
      const invitation = invitationTo([caller], { port, pin, secret: checkSecret });
      await new ForwarderClient(invitation, dial).check(attempt.signal);
      return { ip: Buffer.from(caller.toByteArray()), expiresAtMs: now() + FORWARDER_LIFETIME_MS };
    } catch (error) {
      if (attempt.signal.reason === busy) throw busy;
      const place = formatAddress({ host: caller.toString(), port });
      throw new CaptchaError('verification-failed', `at ${place}, ${messageOf(error)}`);
    } finally {
      clearTimeout(timer);
      leave();
    }
  }
}

function unknownId(): CaptchaError {
  return new CaptchaError('unknown-id', 'register anew');
}
