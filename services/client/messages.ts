import { KickReason } from '#gen/mixcascade/entry/v1/entry';
import type { Refusal } from '#libs/onion';
import type { Catalogue } from '#libs/presentation';

/** Why a connection was not made, or did not last: the last mix's refusals, and the client's own causes. */
export type Failure = Refusal | 'no-cascade' | 'too-few-users' | 'bad-address' | 'channel-lost';

/** What the program or the destination did wrong, as the HTTP proxy sees it. */
export type HttpFailure =
  | 'not-a-web-server'
  | 'bad-request'
  | 'request-too-large'
  | 'request-cut'
  | 'request-stalled'
  | 'bad-answer'
  | 'answer-too-large'
  | 'no-answer'
  | 'origin-stalled';

export interface Messages {
  readonly failures: Record<Failure, string>;
  readonly httpFailures: Record<HttpFailure, string>;
  readonly kicks: Partial<Record<KickReason, string>>;
  readonly kicked: (reason: string) => string;
  readonly connected: (name: string, mixes: number, strategy: string) => string;
  readonly users: (users: number) => string;
  readonly cohort: (users: number, inCommon: number) => string;
  readonly alone: string;
  readonly spending: (kilobytes: number, maxKilobytes: number) => string;
  readonly disturbed: string;
  readonly constantCost: (upKilobytes: number, downKilobytes: number) => string;
  readonly tooCostly: (kilobytes: number, limitKilobytes: number) => string;
  readonly classTooCostly: (kilobytes: number, limitKilobytes: number) => string;
  readonly cohortsTooSmall: (most: number, wanted: number) => string;
  readonly overspent: string;
  readonly waitingForUsers: (wanted: number) => string;
  readonly notConnected: (cause: string) => string;
  readonly listening: (address: string) => string;
}

export const MESSAGES: Catalogue<Messages> = {
  en: {
    failures: {
      failed: 'the last mix could not connect',
      'not-allowed': "the last mix's exit policy does not allow this destination",
      'name-not-found': "the destination's name was not found",
      'connection-refused': 'the destination refused the connection',
      'host-unreachable': 'the destination cannot be reached',
      'network-unreachable': "the destination's network cannot be reached",
      'timed-out': 'connecting took too long',
      busy: 'the cascade takes no new connections just now',
      'no-cascade': 'there is no connection to a cascade',
      'too-few-users': 'the cascade has fewer users than you asked for, so nothing is sent',
      'bad-address': 'the destination is not a host and port',
      'channel-lost': 'the channel broke off, in the cascade or because the destination reset it',
    },
    httpFailures: {
      'not-a-web-server':
        "this is a proxy; enter its address in your browser's proxy settings, not in the address bar",
      'bad-request': "your program's request is not valid HTTP, or could be read in two ways",
      'request-too-large': "the headers of your program's request are too large",
      'request-cut': 'your program broke off its request',
      'request-stalled': 'your program took too long to send its request',
      'bad-answer': "the destination's answer is not valid HTTP, or could be read in two ways",
      'answer-too-large': "the headers of the destination's answer are too large",
      'no-answer': 'the destination closed the connection without an answer',
      'origin-stalled': 'the destination took too long to answer',
    },
    kicks: {
      [KickReason.PROTOCOL_ERROR]: 'the client broke the protocol',
      [KickReason.UNSUPPORTED_VERSION]: "it does not speak this client's protocol version",
      [KickReason.OTHER_CASCADE]: 'it now belongs to another cascade, so a new descriptor is needed',
      [KickReason.CASCADE_DOWN]: 'the cascade is not whole',
      [KickReason.DRAINING]: 'the cascade is being stopped',
      [KickReason.FULL]: 'it has no room for more users',
      [KickReason.TOO_MANY_CONNECTIONS]: 'there are too many connections from your address',
      [KickReason.LOGIN_TIMEOUT]: 'logging in took too long',
      [KickReason.IDLE]: 'it heard nothing from the client for too long',
      [KickReason.FLOODING]: 'the client asked for too many channels',
      [KickReason.NOT_READING]: 'the client did not take its replies',
      [KickReason.OPERATOR]: 'its operator ended the connection',
      [KickReason.LATE]: 'the client held its cohort up; a lower --max-cover-rate suits a slow line',
      [KickReason.BARRED]: 'someone in your network has held a cohort up, so the network has to wait',
    },
    kicked: (reason) => `the first mix sent the client away: ${reason}`,
    connected: (name, mixes, strategy) => `Connected to "${name}": ${mixes} mixes, strategy ${strategy}.`,
    users: (users) => `Users, by the first mix's count: ${users}.`,
    cohort: (users, inCommon) =>
      `Users in your cohort, as every mix has signed: ${users}` +
      (inCommon < users ? `, of whom ${inCommon} since your open connections began.` : '.'),
    alone: 'You are alone, so nothing hides you. A cohort has only users of one class of --max-cover-rate.',
    spending: (now, most) => `Spending ${now} kB/s, and at most ${most} kB/s.`,
    disturbed:
      'Warning: rounds often stall, or members often drop out. That may be a bad line, or an attempt to single users out.',
    constantCost: (up, down) => `Constant cost, even when idle: ${up} kB/s up and ${down} kB/s down.`,
    tooCostly: (cost, limit) =>
      `the cascade costs ${cost} kB/s even when idle, and --max-cover-rate allows ${limit} kB/s`,
    classTooCostly: (cost, limit) =>
      `the cascade's class of rate may cost ${cost} kB/s, and --max-cover-rate allows ${limit} kB/s`,
    cohortsTooSmall: (most, wanted) =>
      `the cascade's cohorts have at most ${most} users, and --min-users asks for ${wanted}`,
    overspent: 'the cascade sent more padding than it had announced, so it is avoided for a while',
    waitingForUsers: (wanted) => `Nothing is sent until there are ${wanted}.`,
    notConnected: (cause) => `Not connected: ${cause}`,
    listening: (address) => `SOCKS and HTTP proxy at ${address}`,
  },
  de: {
    failures: {
      failed: 'der letzte Mix konnte keine Verbindung herstellen',
      'not-allowed': 'die Ausgangsregeln des letzten Mixes erlauben dieses Ziel nicht',
      'name-not-found': 'der Name des Ziels wurde nicht gefunden',
      'connection-refused': 'das Ziel hat die Verbindung abgelehnt',
      'host-unreachable': 'das Ziel ist nicht erreichbar',
      'network-unreachable': 'das Netz des Ziels ist nicht erreichbar',
      'timed-out': 'der Verbindungsaufbau hat zu lange gedauert',
      busy: 'die Kaskade nimmt gerade keine neuen Verbindungen an',
      'no-cascade': 'es besteht keine Verbindung zu einer Kaskade',
      'too-few-users': 'die Kaskade hat weniger Nutzer als verlangt, daher wird nichts gesendet',
      'bad-address': 'das Ziel ist kein Host mit Port',
      'channel-lost': 'der Kanal ist abgebrochen, in der Kaskade oder weil das Ziel ihn zurückgesetzt hat',
    },
    httpFailures: {
      'not-a-web-server':
        'dies ist ein Proxy; seine Adresse gehört in die Proxy-Einstellungen, nicht in die Adresszeile',
      'bad-request': 'die Anfrage Ihres Programms ist kein gültiges HTTP oder ist mehrdeutig',
      'request-too-large': 'die Kopfzeilen der Anfrage Ihres Programms sind zu groß',
      'request-cut': 'Ihr Programm hat seine Anfrage abgebrochen',
      'request-stalled': 'Ihr Programm hat für seine Anfrage zu lange gebraucht',
      'bad-answer': 'die Antwort des Ziels ist kein gültiges HTTP oder ist mehrdeutig',
      'answer-too-large': 'die Kopfzeilen der Antwort des Ziels sind zu groß',
      'no-answer': 'das Ziel hat die Verbindung ohne Antwort geschlossen',
      'origin-stalled': 'das Ziel hat für seine Antwort zu lange gebraucht',
    },
    kicks: {
      [KickReason.PROTOCOL_ERROR]: 'der Client hat das Protokoll verletzt',
      [KickReason.UNSUPPORTED_VERSION]: 'er spricht die Protokollversion dieses Clients nicht',
      [KickReason.OTHER_CASCADE]: 'er gehört nun zu einer anderen Kaskade; ein neuer Deskriptor ist nötig',
      [KickReason.CASCADE_DOWN]: 'die Kaskade ist nicht vollständig',
      [KickReason.DRAINING]: 'die Kaskade wird angehalten',
      [KickReason.FULL]: 'er hat keinen Platz für weitere Nutzer',
      [KickReason.TOO_MANY_CONNECTIONS]: 'von Ihrer Adresse kommen zu viele Verbindungen',
      [KickReason.LOGIN_TIMEOUT]: 'die Anmeldung hat zu lange gedauert',
      [KickReason.IDLE]: 'er hat zu lange nichts vom Client gehört',
      [KickReason.FLOODING]: 'der Client hat zu viele Kanäle verlangt',
      [KickReason.NOT_READING]: 'der Client hat seine Antworten nicht abgeholt',
      [KickReason.OPERATOR]: 'sein Betreiber hat die Verbindung beendet',
      [KickReason.LATE]:
        'der Client hat seine Kohorte aufgehalten; zu einer langsamen Leitung passt ein kleineres --max-cover-rate',
      [KickReason.BARRED]: 'jemand in Ihrem Netz hat eine Kohorte aufgehalten, daher muss das Netz warten',
    },
    kicked: (reason) => `der erste Mix hat den Client abgewiesen: ${reason}`,
    connected: (name, mixes, strategy) => `Verbunden mit „${name}“: ${mixes} Mixe, Strategie ${strategy}.`,
    users: (users) => `Nutzer laut erstem Mix: ${users}.`,
    cohort: (users, inCommon) =>
      `Nutzer in Ihrer Kohorte, von jedem Mix signiert: ${users}` +
      (inCommon < users ? `, davon ${inCommon} seit Beginn Ihrer offenen Verbindungen.` : '.'),
    alone:
      'Sie sind allein, also verbirgt Sie nichts. Eine Kohorte hat nur Nutzer einer Klasse von --max-cover-rate.',
    spending: (now, most) => `Verbrauch: ${now} kB/s, höchstens ${most} kB/s.`,
    disturbed:
      'Warnung: Runden stocken oft, oder Mitglieder fallen oft aus. Das kann an einer schlechten Leitung liegen oder ein Versuch sein, Nutzer zu erkennen.',
    constantCost: (up, down) =>
      `Ständige Last, auch im Leerlauf: ${up} kB/s gesendet, ${down} kB/s empfangen.`,
    tooCostly: (cost, limit) =>
      `die Kaskade kostet auch im Leerlauf ${cost} kB/s, und --max-cover-rate erlaubt ${limit} kB/s`,
    classTooCostly: (cost, limit) =>
      `die Ratenklasse der Kaskade kann ${cost} kB/s kosten, und --max-cover-rate erlaubt ${limit} kB/s`,
    cohortsTooSmall: (most, wanted) =>
      `die Kohorten der Kaskade haben höchstens ${most} Nutzer, und --min-users verlangt ${wanted}`,
    overspent: 'die Kaskade hat mehr Fülldaten gesendet als angekündigt und wird eine Weile gemieden',
    waitingForUsers: (wanted) => `Es wird nichts gesendet, bis es ${wanted} sind.`,
    notConnected: (cause) => `Nicht verbunden: ${cause}`,
    listening: (address) => `SOCKS- und HTTP-Proxy unter ${address}`,
  },
};
