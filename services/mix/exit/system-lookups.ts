// The process in which the system's resolver is asked. It ends with the mix that started it.
import { lookup } from 'node:dns';

export interface LookupQuestion {
  readonly id: number;
  readonly name: string;
}

export interface LookupAnswer {
  readonly id: number;
  readonly addresses?: string[];
  readonly code?: string;
}

process.on('message', ({ id, name }: LookupQuestion) => {
  lookup(name, { all: true }, (error, found) => {
    const answer: LookupAnswer = error
      ? { id, code: error.code }
      : { id, addresses: found.map(({ address }) => address) };
    process.send?.(answer);
  });
});
// An ordinary exit would wait for the look-ups that are still running.
process.once('disconnect', () => process.kill(process.pid, 'SIGKILL'));
