interface Deadline {
  readonly key: string;
  readonly at: number;
}

/** One deadline for each key, earliest first: a binary heap that knows where each key stands. */
export class Deadlines {
  private readonly heap: Deadline[] = [];
  private readonly places = new Map<string, number>();

  set(key: string, at: number): void {
    this.settle({ key, at }, this.places.get(key) ?? this.heap.length);
  }

  delete(key: string): void {
    const place = this.places.get(key);
    if (place === undefined) return;
    this.places.delete(key);
    const last = this.heap.pop();
    if (last !== undefined && place < this.heap.length) this.settle(last, place);
  }

  /** Removes and gives the earliest key, if its time has come. */
  takeDue(now: number): string | undefined {
    const first = this.heap[0];
    if (first === undefined || first.at > now) return undefined;
    this.delete(first.key);
    return first.key;
  }

  private settle(deadline: Deadline, start: number): void {
    let place = start;
    for (;;) {
      const next = this.laterParent(place, deadline.at) ?? this.earlierChild(place, deadline.at);
      const other = next === undefined ? undefined : this.heap[next];
      if (next === undefined || other === undefined) return this.put(deadline, place);
      this.put(other, place);
      this.put(deadline, next);
      place = next;
    }
  }

  private laterParent(place: number, at: number): number | undefined {
    const parent = (place - 1) >> 1;
    return place > 0 && this.timeAt(parent) > at ? parent : undefined;
  }

  private earlierChild(place: number, at: number): number | undefined {
    const left = 2 * place + 1;
    const child = this.timeAt(left + 1) < this.timeAt(left) ? left + 1 : left;
    return this.timeAt(child) < at ? child : undefined;
  }

  private timeAt(place: number): number {
    return this.heap[place]?.at ?? Infinity;
  }

  private put(deadline: Deadline, place: number): void {
    this.heap[place] = deadline;
    this.places.set(deadline.key, place);
  }
}
