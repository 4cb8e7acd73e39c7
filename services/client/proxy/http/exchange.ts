// One request and its answer. Both move at once, since an origin may answer before it has read the body.
import { BodyReader, chunkOf, joined } from './body';
import { Fault } from './error-page';
import { answerFraming, type Framing, isInterim } from './framing';
import type { AnswerHead, RequestHead } from './head';
import { answerReader, asksForUpgrade, keepsAlive, namesUpgrade } from './head';
import type { Peer } from './peer';
import { answerToProgram, connectionOption, requestToOrigin } from './rewrite';
import type { Target } from './target';
import type { TimeLimits } from './time-limits';

export interface Request {
  readonly head: RequestHead;
  readonly body: BodyReader;
}

/** Which connections can serve another request, unless the two have become a tunnel. */
export type Outcome = 'tunnel' | { readonly keepsProgram: boolean; readonly keepsOrigin: boolean };

const SWITCHING_PROTOCOLS = 101;
const NOTHING = Buffer.alloc(0);

export class Exchange {
  /** Once the answer has begun, it is too late for an error page. */
  answer: 'awaited' | 'begun' | 'whole' = 'awaited';
  /** Why the request did not arrive whole, if that explains a failure of the answer. */
  private requestFault: Fault | undefined;

  constructor(
    private readonly request: Request,
    private readonly program: Peer,
    private readonly origin: Peer,
    private readonly limits: TimeLimits,
  ) {}

  async run(target: Target): Promise<Outcome> {
    const sending = this.sendRequest(target);
    try {
      const answer = await this.finalHead();
      return await (answer.status === SWITCHING_PROTOCOLS
        ? this.switchProtocols(answer, sending)
        : this.sendAnswer(answer, sending));
    } catch (error) {
      throw this.requestFault ?? error;
    }
  }

  /** Says whether all of it went on. */
  private async sendRequest(target: Target): Promise<boolean> {
    const { head, body } = this.request;
    try {
      await this.origin.write(requestToOrigin(head, target));
      while (!body.isDone) {
        const parts = await this.program.read(body, this.limits.stallMs);
        if (parts === undefined) throw this.program.gone();
        await this.origin.write(joined(parts));
      }
      return true;
    } catch (error) {
      // An origin that no longer listens may still have answered.
      if (!this.origin.stream.writable) return false;
      if (error instanceof Fault) this.requestFault = error;
      // A program may stop sending once it expects a refusal, and still want to read it.
      if (this.answer !== 'awaited' || this.program.stream.readableEnded) this.origin.stream.end();
      else this.origin.stream.destroy();
      return false;
    }
  }

  /** Passes interim answers on, the origin's `100 Continue` among them. */
  private async finalHead(): Promise<AnswerHead> {
    const { head } = this.request;
    for (;;) {
      const answer = await this.origin.read(answerReader(), this.limits.answerMs);
      if (answer === undefined) throw this.origin.gone();
      if (!isInterim(answer) || answer.status === SWITCHING_PROTOCOLS) return answer;
      this.framingOf(answer);
      if (head.version === '1.1') await this.program.write(answerToProgram(answer, head));
    }
  }

  private async switchProtocols(answer: AnswerHead, sending: Promise<boolean>): Promise<Outcome> {
    const { head } = this.request;
    this.framingOf(answer);
    if (!asksForUpgrade(head) || !namesUpgrade(answer)) throw new Fault('bad-answer');
    this.answer = 'begun';
    await this.program.write(answerToProgram(answer, head, { connection: 'Upgrade' }));
    if (!(await sending)) throw this.origin.gone();
    return 'tunnel';
  }

  private async sendAnswer(answer: AnswerHead, sending: Promise<boolean>): Promise<Outcome> {
    const { head, body } = this.request;
    const framing = this.framingOf(answer);
    const originStays = keepsAlive(head) && keepsAlive(answer) && framing !== 'until-close';
    const programSeesEnd = head.version === '1.1' || typeof framing === 'number';
    const programStays = keepsAlive(head) && programSeesEnd && (body.isDone || originStays);
    // In chunks, a cut body shows even to a program that takes a reset for an end.
    const addsChunks = framing === 'until-close' && head.version === '1.1';

    this.answer = 'begun';
    const connection = connectionOption(head, programStays);
    await this.program.write(answerToProgram(answer, head, { connection, addsChunks }));
    await this.sendAnswerBody(new BodyReader('answer', framing), addsChunks);
    await this.program.flush();
    this.answer = 'whole';
    // The program may be waiting for this end rather than send the rest of its body.
    if (!programStays) this.program.stream.end();
    const isSent = await sending;
    return { keepsProgram: programStays && body.isDone, keepsOrigin: originStays && isSent };
  }

  private async sendAnswerBody(body: BodyReader, addsChunks: boolean): Promise<void> {
    const dropsChunks = this.request.head.version === '1.0';
    while (!body.isDone) {
      const parts = await this.origin.read(body, this.limits.answerMs);
      if (parts === undefined) {
        if (body.framing !== 'until-close') throw this.origin.gone();
        if (addsChunks) await this.program.write(chunkOf(NOTHING));
        return;
      }
      const bytes = joined(dropsChunks ? parts.filter(({ isContent }) => isContent) : parts);
      await this.program.write(addsChunks ? chunkOf(bytes) : bytes);
    }
  }

  private framingOf(answer: AnswerHead): Framing {
    return this.origin.checked(() => answerFraming(answer, this.request.head.method));
  }
}
