// For each attack, how to take out the rule that stops it. That lasts for as long as the process.
import { bigEndian, hashOf, History } from '#libs/lockstep';
import { Continuity } from '#services/client/lockstep/continuity';
import { Member } from '#services/client/lockstep/member';
import { OwnSlice } from '#services/client/lockstep/own-slice';
import { Slice } from '#services/mix/lockstep/slice';

function replace({ prototype }, name, method) {
  const original = prototype[name];
  if (original === undefined) throw new Error(`there is no method ${name} to replace`);
  prototype[name] = function (...given) {
    return method(this, (...passed) => original.apply(this, passed), ...given);
  };
}

export const TAKE_OUT = {
  /** Programs get each broadcast as it comes. */
  'delay-down': () =>
    replace(OwnSlice, 'follow', (slice, follow, ...given) => {
      follow(...given);
      slice.handOver(slice.history.steps);
    }),

  /** Neither signatures nor requests cover what a broadcast holds. */
  'other-replies'() {
    replace(History, 'checkSignatures', () => {});
    replace(History, 'follow', (history, follow, ...given) => {
      follow(...given);
      const { hash } = history;
      history.hash = hashOf('step', history.offered, bigEndian(history.steps, 4));
      for (const slot of history.slots) if (slot.covered === hash) slot.covered = history.hash;
    });
  },

  /** A slice that has ended is not rehearsed. */
  cut: () =>
    replace(Member, 'rehearse', (member) => ({
      finish(now) {
        member.steppedAt = now;
        member.ended.shift().end();
      },
    })),

  /** Streams go on in any roster that is large enough, whoever is in it. */
  regroup() {
    replace(Continuity, 'resume', (_, resume, terms) => resume({ ...terms, newcomers: 0 }));
    replace(Continuity, 'carryOn', (_, carryOn, generation, roster) =>
      carryOn({ ...generation, crowd: roster }, roster),
    );
  },

  /** Lanes leave a mix in the order in which they came. */
  order: () =>
    replace(Slice, 'build', (slice, build, ...given) => {
      const { round } = build(...given);
      slice.lanes.sort((a, b) => a.from - b.from);
      return { round: { ...round, cells: Buffer.concat(slice.lanes.map(({ setup }) => setup)) } };
    }),
};
