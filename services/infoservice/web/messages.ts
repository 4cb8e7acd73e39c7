import type { Catalogue } from '#libs/presentation';

const en = {
  languageName: 'English',
  title: 'Cascades',
  intro:
    'A cascade is a fixed chain of mixes. Each mix removes one layer of encryption and reorders the ' +
    'traffic of all its users. The more operators and users a cascade has, the better it protects them.',
  cascades: (count: number): string => (count === 1 ? 'cascade' : 'cascades'),
  mixes: (count: number): string => (count === 1 ? 'mix' : 'mixes'),
  operators: (count: number): string => (count === 1 ? 'operator' : 'operators'),
  noCascade: 'No cascade is listed at the moment. Mixes announce themselves as soon as they are linked.',
  more: (count: string): string => `${count} more are listed in the API.`,
  online: 'Online',
  silent: 'No recent report',
  oneOperator: 'One operator runs every mix of this cascade, so it hides nothing from that operator.',
  you: 'You',
  internet: 'Internet',
  chain: (operators: string): string => `From you through ${operators} to the Internet`,
  certificateUntil: (date: string): string => `Certificate until ${date}`,
  expiresSoon: 'expires soon',
  strategy: 'Strategy',
  users: 'Users',
  fewerThan: (count: number): string => `fewer than ${count}`,
  atLeast: (count: string): string => `${count} or more`,
  cells: 'Cells a minute',
  withheld: 'not shown',
  unknown: 'unknown',
  exitAddresses: 'Exit addresses',
  load: 'Users in the last hour',
  peak: (users: string): string => `peak: ${users}`,
  hourAgo: '60 min ago',
  now: 'now',
  connect: 'Connect',
  infoServices: 'InfoServices',
  trustNote:
    'ROOTS stands for your file or folder of trusted roots. Get it from a source that you trust: the ' +
    'client checks every cascade against it, and relies on nothing on this page.',
  roundingNote: 'Figures are reported by each first mix, and rounded down to hide single users.',
};

export type Messages = typeof en;

const de: Messages = {
  languageName: 'Deutsch',
  title: 'Kaskaden',
  intro:
    'Eine Kaskade ist eine feste Kette von Mixen. Jeder Mix entfernt eine Schicht der Verschlüsselung und ' +
    'sortiert den Verkehr aller Nutzer um. Je mehr Betreiber und Nutzer eine Kaskade hat, ' +
    'desto besser schützt sie.',
  cascades: (count) => (count === 1 ? 'Kaskade' : 'Kaskaden'),
  mixes: (count) => (count === 1 ? 'Mix' : 'Mixe'),
  operators: () => 'Betreiber',
  noCascade: 'Zurzeit ist keine Kaskade verzeichnet. Mixe melden sich an, sobald sie verbunden sind.',
  more: (count) => `${count} weitere stehen in der API.`,
  online: 'In Betrieb',
  silent: 'Keine aktuelle Meldung',
  oneOperator: 'Alle Mixe dieser Kaskade gehören einem Betreiber. Vor ihm verbirgt sie nichts.',
  you: 'Sie',
  internet: 'Internet',
  chain: (operators) => `Von Ihnen über ${operators} ins Internet`,
  certificateUntil: (date) => `Zertifikat bis ${date}`,
  expiresSoon: 'läuft bald ab',
  strategy: 'Strategie',
  users: 'Nutzer',
  fewerThan: (count) => `weniger als ${count}`,
  atLeast: (count) => `mindestens ${count}`,
  cells: 'Zellen pro Minute',
  withheld: 'nicht angezeigt',
  unknown: 'unbekannt',
  exitAddresses: 'Ausgangsadressen',
  load: 'Nutzer in der letzten Stunde',
  peak: (users) => `Spitze: ${users}`,
  hourAgo: 'vor 60 Min.',
  now: 'jetzt',
  connect: 'Verbinden',
  infoServices: 'InfoServices',
  trustNote:
    'ROOTS steht für Ihre Datei oder Ihren Ordner mit Wurzelzertifikaten. Beziehen Sie diese aus einer ' +
    'Quelle, der Sie vertrauen: Der Client prüft jede Kaskade daran und verlässt sich auf nichts ' +
    'auf dieser Seite.',
  roundingNote:
    'Die Zahlen meldet der jeweils erste Mix. Sie sind abgerundet, damit kein einzelner Nutzer auffällt.',
};

export const MESSAGES: Catalogue<Messages> = { en, de };
