import { SignedDocument } from '#gen/mixcascade/directory/v1/statement';
import type { Entry } from '#gen/mixcascade/infoservice/v1/infoservice';
import { exportEntries, type ExportFormat, importEntries, type ImportReport } from '#libs/database';
import type { InfoServiceConnection, KindName } from '#libs/infoservice-client';
import { InfoServiceError, KIND_NAMES } from '#libs/infoservice-client';
import { InputError } from '#libs/input';

/** Each entry's data is its signed announcement, so an export can be imported only while that is recent. */
export function exportAnnouncements(kind: KindName, entries: readonly Entry[], format: ExportFormat): string {
  const encode = ({ announcement = SignedDocument.create() }: Entry): Uint8Array =>
    SignedDocument.encode(announcement).finish();
  return exportEntries({ name: kind, encode }, entries, format);
}

/** Announces each entry of an export of any kind. It throws if the InfoService cannot be reached. */
export async function importAnnouncements(
  connection: InfoServiceConnection,
  text: string,
): Promise<ImportReport> {
  let outage: InfoServiceError | undefined;
  const report = await importEntries(KIND_NAMES, text, async (data) => {
    if (outage !== undefined) throw outage;
    try {
      return await connection.announce({ announcement: decode(data), relay: undefined });
    } catch (error) {
      if (error instanceof InfoServiceError && error.isOutage) outage = error;
      throw error;
    }
  });
  if (outage !== undefined) throw outage;
  return report;
}

function decode(data: Buffer): SignedDocument {
  try {
    return SignedDocument.decode(data);
  } catch {
    throw new InputError('its data is not a signed announcement');
  }
}
