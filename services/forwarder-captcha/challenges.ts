import { type Challenge, type KeyBits, lock, type RandomBytes } from '#libs/forwarding';
import { networkOf } from '#libs/listener';
import type { IpAddress } from '#libs/net';
import type { Distribution } from './distribution';
import type { Limiter } from './limits';

export interface ChallengesOptions {
  readonly distribution: Pick<Distribution, 'pick'>;
  readonly limit: Limiter;
  readonly maxPerNetwork: number;
  readonly bits: KeyBits;
  readonly random: RandomBytes;
  readonly draw: (text: string) => Buffer;
}

/** Makes challenges. It keeps neither their keys nor their texts. */
export class Challenges {
  constructor(private readonly options: ChallengesOptions) {}

  async forAddress(caller: IpAddress): Promise<Challenge> {
    const network = networkOf(caller);
    await this.options.limit('challenge', network, this.options.maxPerNetwork);
    return this.make(`network ${network}`);
  }

  /** The caller has folded the mailbox, and limited its rate. */
  forMailbox(mailbox: string): Promise<Challenge> {
    return this.make(`mailbox ${mailbox}`);
  }

  private async make(requester: string): Promise<Challenge> {
    const { distribution, bits, random, draw } = this.options;
    const { locked, text } = lock(await distribution.pick(requester), bits, random);
    return { ...locked, image: draw(text) };
  }
}
