import { existsSync } from 'node:fs';
import { type Challenge, DamagedChallengeError, formatInvitation, LineError } from '#libs/forwarding';
import { codeOf, InputError, messageOf, readFileBounded } from '#libs/input';
import { terminalLanguage } from '#libs/presentation';
import { optional, path, secret, type SettingsOf } from '#libs/settings';
import { defineCommand, EXIT_NO, EXIT_YES, print } from '../command';
import { Dialogue } from '../unblock/dialogue';
import { MESSAGES, type Messages } from '../unblock/messages';
import { Solver } from '../unblock/solve';
import {
  challengeUrl,
  fetchChallenge,
  findChallenge,
  isOnLoopback,
  MAX_SOURCE_BYTES,
} from '../unblock/source';

const HOST_AND_PORT = /^(\[[\da-f:.]+\]|[\p{L}\p{N}.-]+):\d+(\/|$)/iu;

const settings = {
  answer: optional(
    { ...secret, placeholder: 'TEXT' },
    "the image's characters, for a challenge that you have seen",
  ),
  image: optional(path, 'where to save the image; without it, a temporary file that is deleted at the end'),
};

export const command = defineCommand({
  usage: 'unblock [source]',
  summary:
    'Solve a challenge from a web address, a file or a paste, and print a line for `client --forwarder`',
  example:
    'mixcascade unblock https://forwarders.example.org\n' +
    '  mixcascade unblock answer.eml\n  mixcascade unblock',
  settings,
  async run(given, [source = '']) {
    const text = MESSAGES[terminalLanguage()];
    const dialogue = new Dialogue();
    try {
      return await unblock(given, source.trim(), dialogue, text);
    } catch (error) {
      if (error instanceof LineError) throw new InputError(text.lineFaults[error.fault]);
      if (error instanceof DamagedChallengeError) throw new InputError(text.damaged);
      throw error;
    } finally {
      dialogue.close();
    }
  },
});

async function unblock(
  { answer, image }: SettingsOf<typeof settings>,
  source: string,
  dialogue: Dialogue,
  text: Messages,
): Promise<number> {
  const solver = new Solver(await obtain(source, dialogue, text), dialogue, text);
  const invitation = await (answer === undefined ? solver.askUser(image) : solver.tryAnswer(answer));
  dialogue.say(invitation === undefined ? text.noAnswer : text.solved);
  if (invitation === undefined) return EXIT_NO;
  print(formatInvitation(invitation));
  return EXIT_YES;
}

async function obtain(source: string, dialogue: Dialogue, text: Messages): Promise<Challenge> {
  if (source === '' || source === '-') {
    if (process.stdin.isTTY) dialogue.say(text.paste);
    return findChallenge(Buffer.from(await dialogue.readPaste()), text);
  }
  if (/mixcascade-(challenge|forwarder):/i.test(source)) return findChallenge(Buffer.from(source), text);
  // A mistyped file name must not turn into a request, so an address needs its scheme or its port.
  if (!source.includes('://') && (!HOST_AND_PORT.test(source) || existsSync(source))) {
    const bytes = await readFileBounded(source, MAX_SOURCE_BYTES).catch((error: unknown) => {
      throw new InputError(
        `${messageOf(error)}${codeOf((error as Error).cause) === 'ENOENT' ? text.needsScheme : ''}`,
      );
    });
    return findChallenge(bytes, text);
  }
  const url = challengeUrl(source, text);
  if (url.protocol === 'http:' && !isOnLoopback(url)) dialogue.say(text.unencrypted);
  return fetchChallenge(url, text);
}
