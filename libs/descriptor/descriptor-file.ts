import { z } from 'zod';
import type { SignedCascade } from '#gen/mixcascade/directory/v1/statement';
import { InputError, messageOf, printable, readTextFile } from '#libs/input';

const FORMAT = 'mixcascade-descriptor/1';
/** The largest descriptor, in base64 and UTF-16, with room to spare. */
const MAX_FILE_BYTES = 512 * 1024;

const bytes = z.base64().transform((text) => Buffer.from(text, 'base64'));
const descriptor = z.object({
  format: z.literal(FORMAT),
  statements: z.array(z.object({ body: bytes, signature: bytes, certificates: z.array(bytes) })),
});

export function formatDescriptor({ statements }: SignedCascade): string {
  const encoded = statements.map(({ body, signature, certificates }) => ({
    body: body.toString('base64'),
    signature: signature.toString('base64'),
    certificates: certificates.map((certificate) => certificate.toString('base64')),
  }));
  return `${JSON.stringify({ format: FORMAT, statements: encoded }, undefined, 2)}\n`;
}

/** Reads the file's form only. Nothing in it is to be believed until `verifyCascade` has passed it. */
export function parseDescriptor(text: string, source = 'the text'): SignedCascade {
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch (error) {
    const cause = printable(messageOf(error).replace(/\s+/g, ' '));
    throw new InputError(`${source} is not a descriptor: it must be JSON and nothing else (${cause})`);
  }
  const result = descriptor.safeParse(json);
  if (result.success) return { statements: result.data.statements };
  const [fault] = result.error.issues.map(
    ({ path, message }) => `${path.join('.') || 'top level'}: ${message}`,
  );
  throw new InputError(`${source} is not a descriptor: ${fault ?? 'it is malformed'}`);
}

export async function readDescriptorFile(path: string): Promise<SignedCascade> {
  return parseDescriptor(await readTextFile(path, MAX_FILE_BYTES), path);
}
