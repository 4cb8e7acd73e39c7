// What `make model` searches for. docs/model.md explains the rules and the properties.

const POSITIONS = [{ HONEST: 1 }, { HONEST: 2 }, { HONEST: 3 }];

/**
 * For each model: the settings under which all its properties must hold, the goals that it must reach, and
 * for each rule the property that must break without it, with any further settings.
 */
export const MODELS = {
  rounds: {
    holds: [
      ...POSITIONS,
      // Each of these two rules keeps the lanes alike without the other.
      { WITHOUT: 'covered_history' },
      { WITHOUT: 'signed_history', ONLY: 'same_lanes' },
      // The program that cannot tell how replies were grouped needs no rehearsal.
      { PER_READ: 0 },
      { WITHOUT: 'rehearsal', PER_READ: 0 },
    ],
    goals: ['answer_after_resuming'],
    rules: [
      ['whole_rounds', 'same_lanes'],
      ['numbered_cells', 'same_lanes'],
      ['signed_history', 'one_history'],
      ['covered_history', 'same_lanes', { WITHOUT_TOO: 'signed_history' }],
      ['late_hand_over', 'same_lanes'],
      ['next_request', 'no_deadlock'],
      ['answer_after_request', 'same_lanes', { WITHOUT_TOO: 'rehearsal', PER_READ: 0 }],
      ['own_previous', 'one_history'],
      ['last_previous', 'one_history'],
      ['leave_on_gap', 'same_lanes'],
      ['rehearsal', 'same_lanes'],
      ['pack_again', 'same_lanes', { WITHOUT_TOO: 'rehearsal', PER_READ: 0 }],
    ],
  },
  slices: {
    holds: [...POSITIONS, { MIN_USERS: 1 }],
    goals: ['resumed_twice', 'named_by_age'],
    rules: [
      ['confirmations', 'enough_suspects'],
      ['own_commitments', 'enough_suspects'],
      ['rosters_in_common', 'enough_suspects'],
      ['small_roster', 'enough_suspects'],
      // Three users cannot be split into two groups of two.
      ['one_successor', 'no_regrouping', { MIN_USERS: 1 }],
      ['last_previous', 'no_regrouping', { MIN_USERS: 1 }],
      ['leave_on_gap', 'resume_together'],
      ['reset_on_broadcast', 'resume_together'],
      ['leave_if_unlisted', 'resume_together'],
      ['seed_or_round', 'secret_lanes'],
    ],
  },
  cascade: {
    holds: [{}],
    goals: ['resent_twice'],
    rules: [
      ['next_request', 'no_deadlock'],
      ['send_again', 'exactly_once'],
      ['nothing_after_end', 'exactly_once'],
      ['tail_hand_over', 'exactly_once'],
      ['offer_after_end', 'always_resumes'],
      ['void_slice', 'always_resumes'],
    ],
  },
  blame: {
    holds: [{}],
    goals: ['traced_from_last'],
    rules: [
      ['proof', 'honest_untraced'],
      ['signature_first', 'honest_untraced'],
      ['signed_round', 'honest_untraced'],
      ['lane_commitment', 'honest_untraced'],
      ['innermost_unsigned', 'honest_untraced'],
      ['later_rounds_only', 'honest_untraced'],
      ['bad_signature_proves', 'culprit_found'],
    ],
  },
};
