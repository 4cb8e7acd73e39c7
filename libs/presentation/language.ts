export const LANGUAGES = ['en', 'de'] as const;
export type Language = (typeof LANGUAGES)[number];

/** Text for end users: the same messages in each language. */
export type Catalogue<Messages> = Readonly<Record<Language, Messages>>;

/** Picks from an `Accept-Language` header or a locale such as `de_AT.UTF-8`. English is the fallback. */
export function pickLanguage(preferences = ''): Language {
  let best: { language: Language; weight: number } = { language: 'en', weight: 0 };
  for (const preference of preferences.toLowerCase().split(',')) {
    const code = /^\s*([a-z]+)/.exec(preference)?.[1];
    const language = LANGUAGES.find((known) => known === code);
    const weight = Number(/;\s*q=([\d.]+)/.exec(preference)?.[1] ?? 1);
    if (language !== undefined && weight > best.weight) best = { language, weight };
  }
  return best.language;
}

export function terminalLanguage({ LC_ALL, LC_MESSAGES, LANG } = process.env): Language {
  return pickLanguage([LC_ALL, LC_MESSAGES, LANG].find((locale) => locale !== undefined && locale !== ''));
}
