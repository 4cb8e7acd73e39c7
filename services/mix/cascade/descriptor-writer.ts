import { access, constants } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { SignedCascade } from '#gen/mixcascade/directory/v1/statement';
import { formatDescriptor } from '#libs/descriptor';
import { fileError, messageOf, replaceFile } from '#libs/input';
import type { Logger } from '#libs/telemetry';

/**
 * Gives a function that keeps the file up to date: one write at a time, and only of the newest descriptor.
 */
export async function descriptorWriter(path: string, log: Logger): Promise<(cascade: SignedCascade) => void> {
  await access(dirname(path), constants.W_OK).catch((error: unknown) => {
    throw fileError('write', path, error);
  });
  let newest: SignedCascade | undefined;
  let writing = Promise.resolve();
  return (cascade) => {
    newest = cascade;
    writing = writing
      .then(() => (cascade === newest ? replaceFile(path, formatDescriptor(cascade)) : undefined))
      .catch((error: unknown) => log.error({ cause: messageOf(error) }, 'the descriptor was not written'));
  };
}
