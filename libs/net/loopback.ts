import type { Address } from './address';
import { parseIp } from './ip';

/** Whether traffic to this address stays on the machine, and so can do without TLS. */
export function isLoopback({ host }: Pick<Address, 'host'>): boolean {
  return host === 'localhost' || parseIp(host)?.range() === 'loopback';
}
