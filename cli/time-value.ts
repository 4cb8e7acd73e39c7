import { InputError } from '#libs/input';
import type { ValueKind } from '#libs/settings';

const ISO_8601 =
  /^(\d{4})-?(\d\d)-?(\d\d)(?:(?:T|\s*)(\d\d):?(\d\d)(?::?(\d\d)(?:[.,]\d+)?)?)?\s*(?:Z|UTC|GMT|([+-]\d\d)(?::?(\d\d))?)?$/i;

/** ISO 8601, in UTC unless it names an offset; or seconds since 1970; or `now`. */
export const time: ValueKind<Date> = {
  placeholder: 'TIME',
  parse(text) {
    if (text.toLowerCase() === 'now') return new Date();
    if (/^(@\d{1,11}|\d{9,10})$/.test(text)) return new Date(Number(text.replace('@', '')) * 1000);
    const [
      ,
      year,
      month = '',
      day = '',
      hour = '00',
      minute = '00',
      second = '00',
      zone = '+00',
      zoneMinute = '00',
    ] = ISO_8601.exec(text) ?? [];
    const date = `${year ?? ''}-${month}-${day}`;
    const parsed = new Date(`${date}T${hour}:${minute}:${second}${zone}:${zoneMinute}`);
    // Date carries 30 February over into March.
    if (!Number.isNaN(parsed.getTime()) && new Date(date).toISOString().startsWith(date)) return parsed;
    throw new InputError('it must be a time such as 2030-01-31 or 2030-01-31T12:00:00Z');
  },
};
