import type { Catalogue } from '#libs/presentation';

interface Messages {
  readonly noAnonymity: string;
  readonly ready: (mixes: number, strategy: string) => string;
  readonly labels: Record<'proxy' | 'try' | 'status' | 'captcha' | 'trust' | 'control', string>;
  readonly howToStop: string;
  readonly restarted: (name: string, pid: string) => string;
  readonly otherPort: string;
  readonly folderInUse: string;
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
      trust: 'Trust store',
      control: 'Look inside',
    },
    howToStop: 'Ctrl-C stops everything.',
    restarted: (name, pid) => `${name} had ended, and now runs as process ${pid}.`,
    otherPort: 'Take another port: --proxy-port 9050, or make run ARGS="--proxy-port 9050".',
    folderInUse: 'another `mixcascade up` is using this folder',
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
      trust: 'Wurzelzertifikate',
      control: 'Blick ins Innere',
    },
    howToStop: 'Strg-C beendet alles.',
    restarted: (name, pid) => `${name} war beendet und läuft nun als Prozess ${pid}.`,
    otherPort: 'Wählen Sie einen anderen Port: --proxy-port 9050, oder make run ARGS="--proxy-port 9050".',
    folderInUse: 'ein anderes `mixcascade up` nutzt diesen Ordner',
  },
};
