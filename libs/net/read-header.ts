import type { Readable } from 'node:stream';

/**
 * Reads from the start of a stream until `parse`, which gets everything so far, gives a result. The `rest`
 * that it did not use goes back into the stream. `parse` bounds the read, by throwing.
 */
export function readHeader<Header extends { readonly rest: Buffer }>(
  stream: Readable,
  parse: (bytes: Buffer) => Header | undefined,
): Promise<Header> {
  return new Promise((resolve, reject) => {
    let bytes = Buffer.alloc(0);
    const stop = (): void => void stream.off('readable', onReadable).off('end', onEnd).off('close', onEnd);
    const fail = (error: Error): void => {
      stop();
      reject(error);
    };
    const onEnd = (): void => fail(new Error('the connection ended in a header'));
    const onReadable = (): void => {
      try {
        for (let chunk: unknown; Buffer.isBuffer((chunk = stream.read()));) {
          bytes = Buffer.concat([bytes, chunk]);
          const header = parse(bytes);
          if (header === undefined) continue;
          stop();
          if (header.rest.length > 0) stream.unshift(header.rest);
          return resolve(header);
        }
      } catch (error) {
        fail(error as Error);
      }
    };
    if (!stream.readable) return onEnd();
    stream.on('readable', onReadable).on('end', onEnd).on('close', onEnd);
  });
}
