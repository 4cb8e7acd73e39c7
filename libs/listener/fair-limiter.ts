interface Member {
  readonly network: string;
  readonly drop: () => void;
}

/** A bounded number of places, shared evenly among networks once they are scarce. */
export class FairLimiter {
  /** Each network's members, oldest first. */
  private readonly networks = new Map<string, Set<Member>>();
  private members = 0;

  constructor(private readonly capacity: number) {}

  get size(): number {
    return this.members;
  }

  /**
   * Gives the function that frees the place, or undefined if there is none. When all are taken, the network
   * that holds the most loses its newest through `drop`, provided that it then still holds as many as this
   * one.
   */
  join(network: string, drop: () => void): (() => void) | undefined {
    if (this.members >= this.capacity && !this.makeRoom((this.networks.get(network)?.size ?? 0) + 2)) {
      return undefined;
    }
    const member = { network, drop };
    this.networks.set(network, (this.networks.get(network) ?? new Set<Member>()).add(member));
    this.members++;
    return () => this.leave(member);
  }

  dropAll(): void {
    for (const member of [...this.networks.values()].flatMap((members) => [...members])) this.expel(member);
  }

  private makeRoom(leastHeld: number): boolean {
    let largest = new Set<Member>();
    for (const members of this.networks.values()) if (members.size > largest.size) largest = members;
    const newest = largest.size >= leastHeld ? [...largest].at(-1) : undefined;
    if (newest !== undefined) this.expel(newest);
    return newest !== undefined;
  }

  private expel(member: Member): void {
    this.leave(member);
    member.drop();
  }

  private leave(member: Member): void {
    const members = this.networks.get(member.network);
    if (members?.delete(member) !== true) return;
    this.members--;
    if (members.size === 0) this.networks.delete(member.network);
  }
}
