/** HTML or XML that is safe to send as it is. Only `markup` makes one. */
class Markup {
  constructor(private readonly text: string) {}

  toString(): string {
    return this.text;
  }
}

export type { Markup };

type Part = Markup | string | number | false | undefined | readonly Part[];

/** XML 1.0 cannot hold these in any spelling. */
const FORBIDDEN = /[^\t\n\r\u0020-\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;

const ENTITIES: Partial<Record<string, string>> = {
  '&': 'amp',
  '<': 'lt',
  '>': 'gt',
  '"': 'quot',
  "'": 'apos',
};

/** A template for HTML and XML in which every value stays text, also within a quoted attribute. */
export function markup(literals: TemplateStringsArray, ...parts: Part[]): Markup {
  return new Markup(literals.map((literal, index) => literal + render(parts[index])).join(''));
}

function render(part: Part): string {
  if (part === undefined || part === false) return '';
  if (part instanceof Markup) return part.toString();
  if (typeof part === 'object') return part.map(render).join('');
  return String(part)
    .replace(FORBIDDEN, '\ufffd')
    .replace(/[&<>"']/g, (character) => `&${ENTITIES[character] ?? ''};`);
}

/** A `<style>` element. Its text is not escaped, so it must be the program's own. */
export function styleElement(style: string): Markup {
  return new Markup(`<style>${style}</style>`);
}
