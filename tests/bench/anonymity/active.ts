// The active attacks. Each runs on a stage, which is a cascade with its users: `live/` or `simulated/`.
import { seededRandom } from '#tests/support/seeded';
import { markScores, oddnessScores, silenceScores } from './attacker/answers';
import { pair } from './attacker/pairing';
import { PROGRAMS, startConversation } from './conversation';
import { drawUsers, judge, range, USERS } from './statistics';

/** Meddles with one user after another, for as long as any site has a connection. */
async function inTurns(stage, { isAlive }, meddle) {
  const turns = [];
  for (const user of range(USERS)) {
    const from = stage.now();
    if (isAlive()) await meddle(user);
    turns.push({ from, to: stage.now() });
    if (isAlive()) await stage.sleep(stage.holdMs);
    stage.onTurn?.();
  }
  return turns;
}

function byTurns(scoresOf, meddle) {
  return async (stage, conversation) => {
    const turns = await inTurns(stage, conversation, (user) => meddle(stage, user));
    await stage.sleep(stage.holdMs);
    return scoresOf(conversation.heard, turns);
  };
}

const delay = (direction) =>
  byTurns(oddnessScores, (stage, user) => {
    stage.hold(user, direction, stage.holdMs);
    return stage.sleep(stage.holdMs);
  });

const regroup = byTurns(silenceScores, (stage, user) => stage.replace(user));

const falseUsers = (count) => ({
  falseCount: count,
  keepsStage: true,
  scores: async (_stage, { heard }) => markScores(heard),
});

/** `scores` does the meddling, and is given only what the attacker has. */
export const ACTIVE = {
  'delay-down': { scores: delay('down') },
  'delay-up': { scores: delay('up') },
  'other-replies': {
    async scores(stage, { heard }) {
      stage.forgeReplies();
      await stage.sleep(2 * stage.holdMs);
      return markScores(heard);
    },
  },
  cut: {
    scores: byTurns(oddnessScores, async (stage, user) => {
      stage.hold(user, 'down', stage.holdMs);
      await stage.sleep(stage.holdMs / 2);
      await stage.endSlice();
    }),
  },
  regroup: { scores: regroup, minUsers: USERS },
  order: { scores: async (stage) => stage.placeScores() },
  'throw-out': { scores: byTurns(silenceScores, (stage, user) => stage.drop(user)) },
  'regroup-1': { scores: regroup },
  'false-8': falseUsers(8),
  'false-15': falseUsers(15),
  thinking: { scores: delay('down'), program: PROGRAMS.thinking },
  slow: { scores: delay('down'), program: PROGRAMS.slow },
  clock: { scores: delay('down'), program: PROGRAMS.clock },
};

/** Gives, for each honest user's site, whether the attacker named that user. */
export async function runActiveTrial(stage, name, seed) {
  const { scores, program = PROGRAMS.prompt, falseCount = 0 } = ACTIVE[name];
  const isFalse = (user) => user < falseCount;
  const userAt = drawUsers(seed);
  const programOf = (user) => (isFalse(user) ? PROGRAMS.telltale : program);
  const conversation = await startConversation(stage, userAt, programOf, seededRandom(`${seed} programs`));
  try {
    await stage.sleep(stage.holdMs);
    const guess = pair(await scores(stage, conversation));
    return judge(guess, userAt).filter((_, site) => !isFalse(userAt[site]));
  } finally {
    conversation.end();
  }
}
