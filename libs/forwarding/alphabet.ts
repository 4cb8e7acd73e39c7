/** No two of these look alike, even when distorted. With 16 of them, each carries four bits in full. */
export const ALPHABET = '236ACEHJKLMPSTWY';
export const BITS_PER_CHARACTER = 4;

/** What people type for a character: its look-alikes in the Latin, Cyrillic and Greek scripts, and digits. */
const ALSO_TYPED = {
  '2': 'Z\u0662\u06f2',
  '3': '\u0417\u0663\u06f3',
  '6': 'G\u0411\u0666\u06f6',
  A: '4\u0410\u0391',
  C: '\u0421',
  E: '\u0415\u0395',
  H: '\u041d\u0397',
  K: '\u041a\u039a',
  M: '\u041c\u039c',
  P: '\u0420\u03a1',
  S: '5\u0405',
  T: '7\u0422\u03a4',
  Y: '\u0423\u03a5',
};

const MEANT = new Map(
  Object.entries(ALSO_TYPED).flatMap(([meant, typed]) => Array.from(typed, (one) => [one, meant] as const)),
);

export type Answer =
  | { readonly bytes: Buffer }
  | { readonly fault: 'character'; readonly character: string }
  | { readonly fault: 'length'; readonly length: number };

export function captchaText(bytes: Buffer): string {
  return bytes.toString('hex').replace(/./g, (digit) => ALPHABET.charAt(parseInt(digit, 16)));
}

/** Reads a captcha's text as a person typed it. Case, spaces and dashes do not matter. */
export function readAnswer(typed: string, captchaBits: number): Answer {
  const bare = typed
    .normalize('NFKC')
    .toUpperCase()
    .replace(/[\s\p{Pd}\p{Cf}]/gu, '');
  const characters = Array.from(bare, (character) => MEANT.get(character) ?? character);
  const character = characters.find((candidate) => !ALPHABET.includes(candidate));
  if (character !== undefined) return { fault: 'character', character };
  const { length } = characters;
  if (length * BITS_PER_CHARACTER !== captchaBits) return { fault: 'length', length };
  return { bytes: Buffer.from(characters.map((one) => ALPHABET.indexOf(one).toString(16)).join(''), 'hex') };
}
