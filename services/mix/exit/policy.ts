import { domainToASCII } from 'node:url';
import type { ExitPolicy as PublishedPolicy } from '#gen/mixcascade/directory/v1/statement';
import { InputError } from '#libs/input';
import type { IpAddress, IpRange } from '#libs/net';
import { formatRange, inRanges, isGlobalUnicast, MAX_PORT, parseIp, translated } from '#libs/net';
import { isOutsideDns } from '#libs/onion';
import type { ValueKind } from '#libs/settings';

export type PortRange = readonly [first: number, last: number];

/** An empty allow list allows everything that is not denied. A denial always wins. */
export interface ExitRules {
  readonly allowPorts: readonly PortRange[];
  readonly denyPorts: readonly PortRange[];
  readonly allowRanges: readonly IpRange[];
  readonly denyRanges: readonly IpRange[];
  readonly allowNames: readonly string[];
  readonly denyNames: readonly string[];
  /** The only way to reach an address that is not global unicast, or that is this machine's own. */
  readonly privateRanges: readonly IpRange[];
}

/** Keeps a statement small enough for a descriptor of five mixes to fit in one frame. */
const MAX_PUBLISHED_BYTES_PER_LIST = 2000;
/** RFC 1035. */
const MAX_NAME_LENGTH = 253;
/** RFC 6761, 6762 and 8375, ICANN's `internal`, and the short form of Kubernetes' Services. */
const INTERNAL_NAME = /(^|\.)(localhost|local|home\.arpa|internal|svc)$/;

export class ExitPolicy {
  private readonly allowNames: ReadonlySet<string>;
  private readonly denyNames: ReadonlySet<string>;

  constructor(
    private readonly rules: ExitRules,
    private readonly ownAddresses: readonly IpRange[],
  ) {
    this.allowNames = new Set(rules.allowNames);
    this.denyNames = new Set(rules.denyNames);
  }

  allowsPort(port: number): boolean {
    const within = ([first, last]: PortRange): boolean => port >= first && port <= last;
    const { allowPorts, denyPorts } = this.rules;
    return port > 0 && !denyPorts.some(within) && (allowPorts.length === 0 || allowPorts.some(within));
  }

  /** An exit that allows only certain names takes no bare address. */
  allowsHost(host: string | IpAddress): boolean {
    const names = typeof host === 'string' ? withParents(host) : [];
    if (names.some((name) => this.denyNames.has(name))) return false;
    return this.allowNames.size === 0 || names.some((name) => this.allowNames.has(name));
  }

  allowsAddress(address: IpAddress): boolean {
    const { allowRanges, denyRanges, privateRanges } = this.rules;
    if (isListed(address, denyRanges)) return false;
    if (inRanges(address, privateRanges)) return true;
    if (this.isInternal(address)) return false;
    return allowRanges.length === 0 || isListed(address, allowRanges);
  }

  /** Internal names are not even asked for, so that the time of the answer shows nothing either. */
  mayLookUp(name: string): boolean {
    return !isOutsideDns(name) && (this.rules.privateRanges.length > 0 || !INTERNAL_NAME.test(name));
  }

  /** Whether users must not learn that a name has this address. Opening private ranges lets them. */
  conceals(address: IpAddress): boolean {
    return this.rules.privateRanges.length === 0 && this.isInternal(address);
  }

  published(): PublishedPolicy {
    let abridged = false;
    const shown = (entries: readonly string[]): string[] => {
      let bytes = 0;
      const fitting = entries.filter((entry) => (bytes += entry.length + 2) <= MAX_PUBLISHED_BYTES_PER_LIST);
      abridged ||= fitting.length < entries.length;
      return fitting;
    };
    const ports = ([first, last]: PortRange): string => (first === last ? `${first}` : `${first}-${last}`);
    const lists = {
      allowPorts: shown(this.rules.allowPorts.map(ports)),
      denyPorts: shown(this.rules.denyPorts.map(ports)),
      allowRanges: shown(this.rules.allowRanges.map(formatRange)),
      denyRanges: shown(this.rules.denyRanges.map(formatRange)),
      allowNames: shown(this.rules.allowNames),
      denyNames: shown(this.rules.denyNames),
      privateRanges: shown(this.rules.privateRanges.map(formatRange)),
    };
    return { ...lists, abridged };
  }

  private isInternal(address: IpAddress): boolean {
    return !isGlobalUnicast(address) || isListed(address, this.ownAddresses);
  }
}

function isListed(address: IpAddress, ranges: readonly IpRange[]): boolean {
  return inRanges(address, ranges) || inRanges(translated(address), ranges);
}

/**
 * Brings a host into one spelling, as browsers do: `0x7f.1` and `2130706433` are addresses, and a name is in
 * lower case without a final dot. Undefined if it is neither.
 */
export function normaliseHost(text: string): string | IpAddress | undefined {
  const literal = parseIp(text.replace(/^\[(.*)\]$/, '$1'));
  if (literal !== undefined) return literal;
  const name = /[/?#\\]/.test(text) ? '' : domainToASCII(text).replace(/\.$/, '');
  const wellFormed = name.length <= MAX_NAME_LENGTH && /^[a-z0-9_-]+(\.[a-z0-9_-]+)*$/.test(name);
  return wellFormed ? (parseIp(name) ?? name) : undefined;
}

function withParents(name: string): string[] {
  return name.split('.').map((_, index, labels) => labels.slice(index).join('.'));
}

export const portRange: ValueKind<PortRange> = {
  placeholder: 'PORTS',
  separator: /,|(?<=\d)\s+(?=\d)/,
  parse(text) {
    const [, first, last = first] = /^(\d+)(?:\s*[-–]\s*(\d+))?$/.exec(text) ?? [];
    const range = [Number(first), Number(last)] as const;
    if (range[0] >= 1 && range[0] <= range[1] && range[1] <= MAX_PORT) return range;
    throw new InputError('it must be a port such as 443, or a range such as 8000-8999');
  },
};

export const domainName: ValueKind<string> = {
  placeholder: 'NAME',
  parse(text) {
    const name = normaliseHost(text.replace(/^\*?\./, ''));
    if (typeof name !== 'string') throw new InputError('it must be a name such as example.org');
    return name;
  },
};
