import type { Catalogue } from '#libs/presentation';

/** What the page and the mails say. */
export interface Messages {
  readonly languageName: string;
  readonly title: string;
  readonly lead: string;
  readonly imageText: string;
  readonly stepCopy: string;
  readonly stepRun: string;
  readonly stepType: (characters: number) => string;
  readonly stepConnect: string;
  readonly lineHint: string;
  readonly anotherTitle: string;
  readonly another: string;
  readonly noImageTitle: string;
  readonly noImage: string;
  readonly byMailTitle: string;
  readonly byMail: (address: string) => string;
  readonly noneAvailable: string;
  readonly rateLimited: (minutes: number) => string;
  readonly tryLater: string;
  readonly mailSubject: string;
  readonly mailSteps: (characters: number) => string;
  readonly helpSubject: string;
  readonly help: string;
}

export const MESSAGES: Catalogue<Messages> = {
  en: {
    languageName: 'English',
    title: 'Get a forwarder',
    lead:
      'If your network blocks mixcascade, a volunteer can pass your encrypted connection on. ' +
      "The volunteer's address is locked with the characters in this image.",
    imageText: 'Distorted letters and digits. If you cannot see them, read "Cannot read the image?" below.',
    stepCopy: 'Copy this line.',
    stepRun: 'Run this command on your computer, and paste the line into it.',
    stepType: (characters) =>
      `Type the ${characters} characters when it asks, row by row. Case and spaces do not matter. ` +
      'Your answer stays on your computer.',
    stepConnect: 'It prints a forwarder line. Start the client with that, and with your trust roots.',
    lineHint: 'One click selects all of it.',
    anotherTitle: 'The forwarder does not answer?',
    another: 'Load this page again. Your network is shown up to three forwarders, and others after a while.',
    noImageTitle: 'Cannot read the image?',
    noImage:
      'Ask someone who runs a forwarder for an invitation line. The client takes it as it is, with no image.',
    byMailTitle: 'This page gets blocked?',
    byMail: (address) => `Send a mail with the subject GetForwarder to ${address}.`,
    noneAvailable: 'There is no forwarder for you just now. Please try again later.',
    rateLimited: (minutes) =>
      `Your network has asked too often. Please try again in ${minutes} minute${minutes === 1 ? '' : 's'}.`,
    tryLater: 'The service cannot answer just now. Please try again in a few minutes.',
    mailSubject: 'Your request',
    mailSteps: (characters) => `A volunteer's address is locked with the characters in the attached image.

1. Run this command on your computer:  mixcascade unblock
2. Paste the long line below into it, from "mixcascade" to ":end".
3. Type the ${characters} characters of the image, row by row.
   Case and spaces do not matter. Do not send them to us.
4. It prints a forwarder line. Start the client with that:
   mixcascade client --forwarder LINE --trust ROOTS`,
    helpSubject: 'How to ask',
    help: `To get a forwarder, send a mail with this subject:

    GetForwarder en

Its text does not matter. You get an image and a line for "mixcascade unblock".
If you cannot read images, ask someone who runs a forwarder for an invitation.`,
  },
  de: {
    languageName: 'Deutsch',
    title: 'Einen Forwarder erhalten',
    lead:
      'Wenn Ihr Netz mixcascade sperrt, können Freiwillige Ihre verschlüsselte Verbindung weiterleiten. ' +
      'Die Adresse eines solchen Forwarders ist mit den Zeichen in diesem Bild verschlüsselt.',
    imageText: 'Verzerrte Buchstaben und Ziffern. Hilfe steht unten bei „Sie können das Bild nicht lesen?“.',
    stepCopy: 'Kopieren Sie diese Zeile.',
    stepRun: 'Starten Sie diesen Befehl auf Ihrem Rechner und fügen Sie die Zeile dort ein.',
    stepType: (characters) =>
      `Tippen Sie dann die ${characters} Zeichen ab, Reihe für Reihe. Groß- und Kleinschreibung und ` +
      'Leerzeichen sind egal. Ihre Antwort bleibt auf Ihrem Rechner.',
    stepConnect:
      'Sie erhalten eine Forwarder-Zeile. Starten Sie den Client damit und mit Ihren Wurzelzertifikaten.',
    lineHint: 'Ein Klick markiert sie ganz.',
    anotherTitle: 'Der Forwarder antwortet nicht?',
    another:
      'Laden Sie diese Seite neu. Ihr Netz bekommt bis zu drei Forwarder und nach einiger Zeit andere.',
    noImageTitle: 'Sie können das Bild nicht lesen?',
    noImage:
      'Bitten Sie jemanden, der einen Forwarder betreibt, um eine Einladungszeile. ' +
      'Der Client nimmt sie ohne Bild an.',
    byMailTitle: 'Diese Seite wird gesperrt?',
    byMail: (address) => `Senden Sie eine Mail mit dem Betreff „GetForwarder de“ an ${address}.`,
    noneAvailable: 'Im Moment gibt es keinen Forwarder für Sie. Bitte versuchen Sie es später noch einmal.',
    rateLimited: (minutes) =>
      'Ihr Netz hat zu oft gefragt. ' +
      `Bitte versuchen Sie es in ${minutes} Minute${minutes === 1 ? '' : 'n'} wieder.`,
    tryLater: 'Der Dienst kann gerade nicht antworten. Bitte versuchen Sie es in einigen Minuten wieder.',
    mailSubject: 'Ihre Anfrage',
    mailSteps: (characters) => `Die Adresse eines Forwarders ist mit den Zeichen im Bild verschlüsselt.

1. Starten Sie auf Ihrem Rechner diesen Befehl:  mixcascade unblock
2. Fügen Sie dort die lange Zeile unten ein, von "mixcascade" bis ":end".
3. Tippen Sie die ${characters} Zeichen des angehängten Bildes ab, Reihe für Reihe.
   Großschreibung und Leerzeichen sind egal. Senden Sie sie nicht an uns.
4. Sie erhalten eine Forwarder-Zeile. Starten Sie damit den Client:
   mixcascade client --forwarder ZEILE --trust WURZELN`,
    helpSubject: 'So fragen Sie an',
    help: `Um einen Forwarder zu erhalten, senden Sie eine Mail mit diesem Betreff:

    GetForwarder de

Der Text ist egal. Sie erhalten ein Bild und eine Zeile für "mixcascade unblock".
Wenn Sie keine Bilder lesen können, bitten Sie jemanden, der einen Forwarder
betreibt, um eine Einladung.`,
  },
};
