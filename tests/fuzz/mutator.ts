import { concat, MAX_INPUT_BYTES } from './target';

const AWKWARD = [
  ...'\0\x01\x7f\x80\xff%.:/@[]<>"&=-,;0 \n',
  ...['%41', '\r\n', '99999999999', '\xff\xff\xff\xff\x0f', '\xef\xbb\xbf', '\xe3\x80\x82', '\xc4\xb0'],
].map((text) => Buffer.from(text, 'latin1'));

/** Makes new inputs from old ones, the same for the same seed. */
export class Mutator {
  private readonly words: Buffer[] = [];
  private readonly known = new Set<string>();
  private state: number;

  constructor(seed: number) {
    this.state = seed | 0 || 1;
  }

  /** Coverage gives no hint about what a comparison wants, so the code's own literals are tried. */
  learn(source: string) {
    const code = source.replace(/\/\*[^]*?\*\/|^\s*\/\/.*|require\(.*?\)/gm, '');
    for (const [literal, , text] of code.matchAll(
      /(['"])((?:\\.|[^\\\n])*?)\1|\b(?:0x[\da-f_]+|\d[\d_]*)\b/gi,
    )) {
      if (this.known.has(literal) || literal.length > 32) continue;
      this.known.add(literal);
      if (text !== undefined) this.words.push(Buffer.from(text));
      else this.words.push(...spellingsOf(Number(literal.replaceAll('_', ''))));
    }
  }

  next(corpus: Buffer[]): Buffer {
    // What was found last has been tried least.
    let data = this.pick(this.below(2) === 0 ? corpus : corpus.slice(-4));
    for (let edits = this.pick([1, 1, 1, 2, 3, 6]); edits > 0; edits--) data = this.edit(data, corpus);
    return data;
  }

  private edit(data: Buffer, corpus: Buffer[]): Buffer {
    // Headers are at the start.
    const at = this.below(this.below(4) === 0 ? Math.min(32, data.length + 1) : data.length + 1);
    let added = this.fragment(data[at] ?? 0, corpus);
    // A long run of one thing is what makes a parser slow.
    if (added.length > 0 && this.below(200) === 0) added = Buffer.alloc(this.below(MAX_INPUT_BYTES), added);
    // Overwriting keeps the lengths in a binary format true.
    const removed =
      this.below(3) > 0 ? added.length : this.pick([0, 0, 0, 1, 2, this.below(64), data.length]);
    return concat(data.subarray(0, at), added, data.subarray(at + removed)).subarray(0, MAX_INPUT_BYTES);
  }

  private fragment(old: number, corpus: Buffer[]): Buffer {
    const choice = this.below(8);
    if (choice === 0) return Buffer.alloc(0);
    if (choice === 1) return Buffer.of(old ^ (1 << this.below(8)));
    if (choice === 2) return Buffer.of(old + this.below(9) - 4);
    if (choice === 3) return this.pick(AWKWARD);
    if (choice === 4 && this.words.length > 0) return this.pick(this.words);
    if (choice !== 5) return Buffer.of(this.below(256));
    const other = this.pick(corpus);
    return other.subarray(this.below(other.length)).subarray(0, 1 + this.below(64));
  }

  private pick<T>(items: T[]): T {
    return items[this.below(items.length)];
  }

  /** Marsaglia's xorshift. */
  private below(limit: number): number {
    this.state ^= this.state << 13;
    this.state ^= this.state >>> 17;
    this.state ^= this.state << 5;
    return Math.floor(((this.state >>> 0) / 2 ** 32) * limit);
  }
}

function spellingsOf(number: number): Buffer[] {
  const digits = number.toString(16);
  const bytes = Buffer.from(digits.length % 2 === 0 ? digits : `0${digits}`, 'hex');
  return [Buffer.from(`${number}`), bytes, Buffer.from(bytes).reverse()];
}
