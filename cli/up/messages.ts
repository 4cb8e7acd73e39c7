import type { Catalogue } from '../../libs/runtime/language';

interface Messages {
  readonly noAnonymity: string;
  readonly ready: (mixes: number, strategy: string) => string;
  readonly labels: Record<'proxy' | 'try' | 'status' | 'captcha' | 'folder', string>;
  readonly howToStop: string;
  readonly restarted: (name: string, pid: string) => string;
}

export const MESSAGES: Catalogue<Messages> = {
  en: {
    noAnonymity:
      'Every mix runs on this one machine, so this gives no anonymity. It is for trying and testing.',
    ready: (mixes, strategy) => `A cascade of ${mixes} mixes is running, with the strategy ${strategy}.`,
    labels: {
      proxy: 'SOCKS and HTTP proxy',
      try: 'Try it',
      status: 'Status page',
      captcha: 'Captcha page',
      folder: 'Keys and roots',
    },
    howToStop: 'Ctrl-C stops everything.',
    restarted: (name, pid) => `${name} had ended, and now runs as process ${pid}.`,
  },
  de: {
    noAnonymity:
      'Alle Mixe laufen auf diesem Rechner; das bietet keine Anonymität. Es dient zum Ausprobieren.',
    ready: (mixes, strategy) => `Eine Kaskade aus ${mixes} Mixen läuft, mit der Strategie ${strategy}.`,
    labels: {
      proxy: 'SOCKS- und HTTP-Proxy',
      try: 'Zum Testen',
      status: 'Statusseite',
      captcha: 'Captcha-Seite',
      folder: 'Schlüssel und Wurzeln',
    },
    howToStop: 'Strg-C beendet alles.',
    restarted: (name, pid) => `${name} war beendet und läuft nun als Prozess ${pid}.`,
  },
};
