import { XMLParser } from 'fast-xml-parser';
import { z } from 'zod';
import { InputError, messageOf, printable } from '#libs/input';
import { markup } from '#libs/presentation';
import type { Entry } from './database';

const FORMAT_VERSION = 1;
export const EXPORT_FORMATS = ['json', 'xml'] as const;
export type ExportFormat = (typeof EXPORT_FORMATS)[number];

export interface ImportReport {
  changed: number;
  unchanged: number;
  readonly refused: { readonly id: string; readonly cause: string }[];
}

const exportSchema = z.object({
  formatVersion: z.coerce.number('is missing, or is no number').pipe(z.literal(FORMAT_VERSION)),
  kind: z.string(),
  entries: z.array(z.object({ id: z.string(), data: z.string() })),
});

/** Only `data` is read back. The other fields are there for people. */
export function exportEntries<T extends Omit<Entry, 'updatedAtMs'>>(
  kind: { readonly name: string; readonly encode: (entry: T) => Uint8Array },
  source: readonly T[],
  format: ExportFormat,
): string {
  const entries = source.map((entry) => ({
    id: entry.id,
    version: entry.version,
    expiresAt: new Date(entry.expiresAtMs).toISOString(),
    data: Buffer.from(kind.encode(entry)).toString('base64'),
  }));
  if (format === 'json') {
    return `${JSON.stringify({ formatVersion: FORMAT_VERSION, kind: kind.name, entries }, undefined, 2)}\n`;
  }
  const elements = entries.map(
    ({ id, version, expiresAt, data }) =>
      markup`  <Entry id="${id}" version="${version}" expiresAt="${expiresAt}">${data}</Entry>\n`,
  );
  return markup`<?xml version="1.0" encoding="UTF-8"?>
<Entries formatVersion="${FORMAT_VERSION}" kind="${kind.name}">\n${elements}</Entries>\n`.toString();
}

/**
 * Reads an export in either format and hands each entry's bytes to `admit`, which verifies and stores them
 * and says whether that changed anything. An entry that it refuses does not hold up the others.
 */
export async function importEntries(
  kindNames: readonly string[],
  text: string,
  admit: (data: Buffer) => Promise<boolean>,
): Promise<ImportReport> {
  const { kind, entries } = parseExport(text.trim());
  if (!kindNames.includes(kind)) {
    throw new InputError(`it is an export of ${printable(kind)}, not of ${kindNames.join(', ')}`);
  }
  const report: ImportReport = { changed: 0, unchanged: 0, refused: [] };
  for (const { id, data } of entries) {
    try {
      if (!/^[\w+/=\s-]+$/.test(data)) throw new InputError('its data is not base64');
      report[(await admit(Buffer.from(data, 'base64'))) ? 'changed' : 'unchanged']++;
    } catch (error) {
      report.refused.push({ id, cause: messageOf(error) });
    }
  }
  return report;
}

function parseExport(text: string): z.infer<typeof exportSchema> {
  if (!/^[<{]/.test(text)) throw new InputError('it is neither a JSON nor an XML export');
  const isXml = text.startsWith('<');
  let content: unknown;
  try {
    content = isXml ? parseXml(text) : JSON.parse(text);
  } catch (error) {
    throw new InputError(`it is not well-formed ${isXml ? 'XML' : 'JSON'}: ${printable(messageOf(error))}`);
  }
  const { data, error } = exportSchema.safeParse(content);
  if (data !== undefined) return data;
  const [fault] = error.issues;
  const place = fault?.path.join('.') ?? '';
  throw new InputError(`it is not an export that this version reads: ${place} ${fault?.message ?? ''}`);
}

function parseXml(text: string): unknown {
  if (/<!DOCTYPE/i.test(text)) throw new InputError('a DOCTYPE is not allowed');
  const parser = new XMLParser({
    ignoreAttributes: false,
    attributeNamePrefix: '',
    textNodeName: 'data',
    parseTagValue: false,
    removeNSPrefix: true,
    isArray: (name) => name === 'Entry',
  });
  // Without the check that `true` asks for, a file that was cut short would import as if it were whole.
  const { Entries: root } = parser.parse(text, true) as { Entries?: { Entry?: unknown } };
  return root && { ...root, entries: root.Entry ?? [] };
}
