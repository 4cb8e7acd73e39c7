import { join } from 'node:path';
import { PNG } from 'pngjs';
import type { Challenge, Invitation } from '#libs/forwarding';
import { ALPHABET, BITS_PER_CHARACTER, readAnswer, unlock } from '#libs/forwarding';
import { printable, replaceFile } from '#libs/input';
import { temporaryFolder } from '../temporary-folder';
import type { Dialogue } from './dialogue';
import type { Messages } from './messages';
import { decodePicture, drawInTerminal } from './picture';

const DEFAULT_COLUMNS = 80;

/** One challenge in front of one user. */
export class Solver {
  constructor(
    private readonly challenge: Challenge,
    private readonly dialogue: Dialogue,
    private readonly text: Messages,
  ) {}

  /** Shows the image and asks until the answer is right or the input ends. */
  async askUser(imageFile: string | undefined): Promise<Invitation | undefined> {
    const { challenge, dialogue, text } = this;
    const picture = decodePicture(challenge.image);
    // An image that nobody asked to keep would be a trace of this on the user's computer.
    const file = imageFile ?? join(temporaryFolder('image-'), 'image.png');
    // Encoding it anew leaves a viewer nothing but pixels to read.
    await replaceFile(file, PNG.sync.write(picture), 0o600);
    const { isTTY, columns } = process.stderr;
    dialogue.say(
      drawInTerminal(picture, (isTTY && columns) || DEFAULT_COLUMNS, isTTY && process.stderr.hasColors()),
    );
    dialogue.say(text.savedAs(file));
    for (;;) {
      const typed = await dialogue.ask(text.ask(challenge.captchaBits / BITS_PER_CHARACTER));
      if (typed === undefined) return undefined;
      const invitation = await this.tryAnswer(typed);
      if (invitation !== undefined) return invitation;
    }
  }

  /** Tells the user why, if the answer is wrong. */
  async tryAnswer(typed: string): Promise<Invitation | undefined> {
    const { challenge, dialogue, text } = this;
    const answer = readAnswer(typed, challenge.captchaBits);
    if ('fault' in answer) {
      dialogue.say(
        answer.fault === 'character'
          ? text.badCharacter(printable(answer.character), ALPHABET)
          : text.badLength(answer.length, challenge.captchaBits / BITS_PER_CHARACTER),
      );
      return undefined;
    }
    const startedAt = performance.now();
    const invitation = await unlock(challenge, answer.bytes, (fraction) => {
      if (dialogue.interrupted) throw new Error(text.noAnswer);
      const secondsLeft = ((performance.now() - startedAt) * (1 / fraction - 1)) / 1000;
      dialogue.showProgress(text.searching(Math.floor(100 * fraction), Math.ceil(secondsLeft)));
    });
    if (invitation === undefined) dialogue.say(text.wrong);
    return invitation;
  }
}
