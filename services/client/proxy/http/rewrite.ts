// All that the proxy changes in a head. Every other line goes on as it came, and in its place.
import { type Field, HOP_BY_HOP, membersOf, valueOf } from './fields';
import { type AnswerHead, asksForUpgrade, type Head, keepsAlive, type RequestHead } from './head';
import { bytesOf } from './lines';
import type { Target } from './target';

/** Fields to which the proxy gives a value of its own, or none. */
type OwnFields = Record<string, string | undefined>;

export function requestToOrigin(request: RequestHead, { authority, path }: Target): Buffer {
  const { method, version, fields } = request;
  const isUpgrade = asksForUpgrade(request);
  const hasHost = fields.some(({ name }) => name === 'host');
  const own = {
    Host: hasHost ? authority : undefined,
    'Transfer-Encoding': codingOf(request),
    Connection: isUpgrade ? 'Upgrade' : connectionOption(request, keepsAlive(request)),
  };
  // The program's version goes on, so that the origin sends nothing that the program cannot read.
  return bytesOf([
    `${method} ${path} HTTP/${version}`,
    ...(hasHost ? [] : [`Host: ${authority}`]),
    ...fieldLines(request, own, isUpgrade),
    '',
  ]);
}

/** `addsChunks` is for a body that came without any framing. */
export function answerToProgram(
  answer: AnswerHead,
  request: RequestHead,
  { connection, addsChunks = false }: { connection?: string; addsChunks?: boolean } = {},
): Buffer {
  const coding = addsChunks ? 'chunked' : codingOf(answer);
  const own = { 'Transfer-Encoding': request.version === '1.0' ? undefined : coding, Connection: connection };
  return bytesOf([
    `HTTP/1.1 ${answer.status}${answer.reason}`,
    ...fieldLines(answer, own, connection === 'Upgrade'),
    '',
  ]);
}

/** What `Connection` must say, where the request's version does not imply it. */
export function connectionOption(request: Head | undefined, staysOpen: boolean): string | undefined {
  if (!staysOpen) return 'close';
  return request?.version === '1.0' ? 'keep-alive' : undefined;
}

function codingOf({ fields }: Head): string | undefined {
  return membersOf(fields, 'transfer-encoding')[0];
}

function fieldLines({ fields }: Head, ownFields: OwnFields, keepsUpgrade: boolean): string[] {
  // A length is never dropped, whatever `Connection` lists, or the body would pass for another message.
  const own = { ...ownFields, 'Content-Length': membersOf(fields, 'content-length')[0] };
  const unwritten = new Map(
    Object.entries<string | undefined>(own).map(([name, value]) => [name.toLowerCase(), { name, value }]),
  );
  const dropped = new Set([...HOP_BY_HOP, ...membersOf(fields, 'connection'), ...unwritten.keys()]);
  if (keepsUpgrade) dropped.delete('upgrade');

  const lines: string[] = [];
  for (const field of fields) {
    const value = unwritten.get(field.name)?.value;
    unwritten.delete(field.name);
    if (value !== undefined) lines.push(withValue(field, value));
    else if (!dropped.has(field.name)) lines.push(field.line);
  }
  for (const { name, value } of unwritten.values()) if (value !== undefined) lines.push(`${name}: ${value}`);
  return lines;
}

function withValue(field: Field, value: string): string {
  // Servers have been known to overlook a coding with odd spacing.
  const stays = valueOf(field) === value && field.name !== 'transfer-encoding';
  return stays ? field.line : `${field.line.slice(0, field.name.length)}: ${value}`;
}
