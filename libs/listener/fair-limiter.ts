interface Member {
  readonly party: string;
  readonly drop: () => void;
}

/** A bounded number of places, shared evenly among parties once they are scarce. */
export class Crowd {
  /** Each party's members, oldest first. */
  private readonly parties = new Map<string, Set<Member>>();
  private members = 0;

  constructor(private readonly capacity: number) {}

  get size(): number {
    return this.members;
  }

  /**
   * Gives the function that frees the place, or undefined if there is none. When all are taken, the party
   * that holds the most loses its newest through `drop`, provided that it then still holds as many as this
   * one.
   */
  join(party: string, drop: () => void): (() => void) | undefined {
    if (this.members >= this.capacity && !this.makeRoom((this.parties.get(party)?.size ?? 0) + 2)) {
      return undefined;
    }
    const member = { party, drop };
    this.parties.set(party, (this.parties.get(party) ?? new Set<Member>()).add(member));
    this.members++;
    return () => this.leave(member);
  }

  dropAll(): void {
    for (const member of [...this.parties.values()].flatMap((members) => [...members])) this.expel(member);
  }

  private makeRoom(leastHeld: number): boolean {
    let largest = new Set<Member>();
    for (const members of this.parties.values()) if (members.size > largest.size) largest = members;
    const newest = largest.size >= leastHeld ? [...largest].at(-1) : undefined;
    if (newest !== undefined) this.expel(newest);
    return newest !== undefined;
  }

  private expel(member: Member): void {
    this.leave(member);
    member.drop();
  }

  private leave(member: Member): void {
    const members = this.parties.get(member.party);
    if (members?.delete(member) !== true) return;
    this.members--;
    if (members.size === 0) this.parties.delete(member.party);
  }
}
