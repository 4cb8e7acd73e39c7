import type { LineFault } from '#libs/forwarding';
import type { Catalogue } from '#libs/presentation';

export interface Messages {
  readonly paste: string;
  readonly lineFaults: Readonly<Record<LineFault, string>>;
  readonly damaged: string;
  readonly alreadySolved: string;
  readonly needsScheme: string;
  readonly badAddress: string;
  readonly unencrypted: string;
  readonly unreachable: (cause: string) => string;
  readonly notTheService: (status: number) => string;
  readonly noneAvailable: string;
  readonly rateLimited: (minutes: number) => string;
  readonly savedAs: (file: string) => string;
  readonly ask: (characters: number) => string;
  readonly badCharacter: (character: string, alphabet: string) => string;
  readonly badLength: (typed: number, wanted: number) => string;
  readonly searching: (percent: number, secondsLeft: number) => string;
  readonly wrong: string;
  readonly noAnswer: string;
  readonly solved: string;
}

export const MESSAGES: Catalogue<Messages> = {
  en: {
    paste: 'Paste the challenge, from "mixcascade" to ":end", and press Enter.',
    lineFaults: {
      missing: 'there is no challenge in it; one starts with "mixcascade-challenge:"',
      cut: 'the challenge is cut short; copy all of it, up to ":end"',
      damaged: 'the challenge is damaged; copy it again',
      newer: 'the challenge needs a newer version of mixcascade',
    },
    damaged: 'the challenge is damaged; fetch another',
    alreadySolved: 'this is a forwarder line already; give it to `mixcascade client --forwarder`',
    needsScheme: '; a web address starts with https://',
    badAddress: 'the address must look like https://forwarders.example.org',
    unencrypted: 'Warning: this address is not https, so your network can read and replace the challenge.',
    unreachable: (cause) =>
      `the service cannot be reached (${cause}); if it is blocked, ask by mail and paste the answer here`,
    notTheService: (status) => `this address gives no challenge (HTTP status ${status})`,
    noneAvailable: 'there is no forwarder for you just now; try again later',
    rateLimited: (minutes) => `your network has asked too often; try again in ${minutes} min`,
    savedAs: (file) => `The image is also in ${file}`,
    ask: (characters) => `Type the ${characters} characters, row by row: `,
    badCharacter: (character, alphabet) =>
      `That is wrong: there is no "${character}". Each is one of ${alphabet}.`,
    badLength: (typed, wanted) => `That is wrong: you typed ${typed} characters, and there are ${wanted}.`,
    searching: (percent, secondsLeft) => `Searching: ${percent}%, at most ${secondsLeft} s to go`,
    wrong: 'That is wrong. Look at the image again.',
    noAnswer: 'No right answer was given.',
    solved: 'Right. Start the client with the line below: mixcascade client --trust ROOTS --forwarder LINE',
  },
  de: {
    paste: 'Fügen Sie die Aufgabe ein, von "mixcascade" bis ":end", und drücken Sie die Eingabetaste.',
    lineFaults: {
      missing: 'darin steht keine Aufgabe; eine solche beginnt mit "mixcascade-challenge:"',
      cut: 'die Aufgabe ist unvollständig; kopieren Sie alles bis ":end"',
      damaged: 'die Aufgabe ist beschädigt; kopieren Sie sie noch einmal',
      newer: 'die Aufgabe braucht eine neuere Version von mixcascade',
    },
    damaged: 'die Aufgabe ist beschädigt; holen Sie eine neue',
    alreadySolved: 'das ist schon eine Forwarder-Zeile; geben Sie sie an `mixcascade client --forwarder`',
    needsScheme: '; eine Webadresse beginnt mit https://',
    badAddress: 'die Adresse muss so aussehen: https://forwarders.example.org',
    unencrypted: 'Warnung: Diese Adresse nutzt kein https. Ihr Netz kann die Aufgabe lesen und austauschen.',
    unreachable: (cause) =>
      `der Dienst ist nicht erreichbar (${cause}); ` +
      'ist er gesperrt, fragen Sie per Mail und fügen Sie die Antwort hier ein',
    notTheService: (status) => `diese Adresse liefert keine Aufgabe (HTTP-Status ${status})`,
    noneAvailable: 'im Moment gibt es keinen Forwarder für Sie; versuchen Sie es später wieder',
    rateLimited: (minutes) => `Ihr Netz hat zu oft gefragt; versuchen Sie es in ${minutes} Min. wieder`,
    savedAs: (file) => `Das Bild liegt auch in ${file}`,
    ask: (characters) => `Tippen Sie die ${characters} Zeichen ab, Reihe für Reihe: `,
    badCharacter: (character, alphabet) =>
      `Das ist falsch: "${character}" kommt nicht vor. Möglich sind ${alphabet}.`,
    badLength: (typed, wanted) =>
      `Das ist falsch: Sie haben ${typed} Zeichen getippt, es sind aber ${wanted}.`,
    searching: (percent, secondsLeft) => `Suche: ${percent} %, noch höchstens ${secondsLeft} s`,
    wrong: 'Das ist falsch. Sehen Sie sich das Bild noch einmal an.',
    noAnswer: 'Es kam keine richtige Antwort.',
    solved:
      'Richtig. Starten Sie den Client mit dieser Zeile: mixcascade client --trust WURZELN --forwarder ZEILE',
  },
};
