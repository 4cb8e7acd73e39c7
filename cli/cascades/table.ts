import { holderOf } from '#libs/descriptor';
import { type ListedCascade, SHORT_ID_LENGTH, USER_STEP } from '#libs/infoservice-client';
import { printable } from '#libs/input';
import type { Catalogue, Language } from '#libs/presentation';

const MAX_NAME_LENGTH = 64;

const HEADINGS: Catalogue<readonly string[]> = {
  en: ['ID', 'STRATEGY', 'USERS', 'OPERATORS', 'NAME', 'MIXES'],
  de: ['ID', 'STRATEGIE', 'NUTZER', 'BETREIBER', 'NAME', 'MIXE'],
};

/** For a terminal. Names come last, since their width on a screen cannot be known. */
export function cascadeTable(cascades: readonly ListedCascade[], language: Language): string {
  const rows = [HEADINGS[language], ...cascades.map(rowOf)];
  const widths = HEADINGS[language].map((_, column) =>
    rows.reduce((widest, row) => Math.max(widest, row[column]?.length ?? 0), 0),
  );
  const lineOf = (row: readonly string[]): string =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd();
  return rows.map(lineOf).join('\n');
}

function rowOf({ cascade, operators, load }: ListedCascade): string[] {
  const users = load === undefined ? '?' : load.users < USER_STEP ? `<${USER_STEP}` : `${load.users}+`;
  const mixes = cascade.mixes.map(({ path }) => {
    const { operatorName, country } = holderOf(path);
    return printable(operatorName, MAX_NAME_LENGTH) + (country === '' ? '' : ` (${printable(country, 2)})`);
  });
  const id = cascade.id.slice(0, SHORT_ID_LENGTH);
  return [id, cascade.strategy, users, String(operators), cascade.name, mixes.join(' > ')];
}
