// What `make model` searches for. docs/model.md explains the rules and the properties.

const POSITIONS = [{ HONEST: 1 }, { HONEST: 2 }, { HONEST: 3 }];
const TWO = { USERS: 2 };
// Three users cannot be split into two groups of two, so regrouping needs a least crowd of one.
const SPLIT = { ...TWO, MIN_USERS: 1, ANY_KEPT: 1 };

/**
 * For each model: the settings under which all its properties must hold, the goals that it must reach, and
 * for each rule the property that must break without it. Goals and rules may have further settings.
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
    goals: [['answer_after_resuming']],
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
      ['hang_up', 'same_lanes'],
      ['rehearsal', 'same_lanes'],
      ['pack_again', 'same_lanes', { WITHOUT_TOO: 'rehearsal', PER_READ: 0 }],
    ],
  },
  slices: {
    holds: [
      { DRAINS: 1 },
      { ...SPLIT, DRAINS: 1 },
      { ...TWO, SLICES: 4 },
      // Each of these two rules prevents regrouping without the other.
      { ...SPLIT, WITHOUT: 'empty_previous' },
      { ...SPLIT, WITHOUT: 'no_restart', ONLY: 'no_regrouping' },
    ],
    goals: [
      ['resumed_twice'],
      ['newcomer_hidden'],
      ['resumed_after_seed', TWO],
      ['resumed_while_draining', { ...TWO, DRAINS: 1 }],
    ],
    rules: [
      ['generations', 'true_crowd'],
      ['rosters_in_common', 'true_crowd'],
      ['least_crowd', 'enough_suspects'],
      ['own_generation', 'true_crowd', TWO],
      ['confirmations', 'true_crowd', TWO],
      ['own_commitments', 'true_crowd', TWO],
      ['named_newcomers', 'true_crowd', TWO],
      ['own_newcomer_bit', 'true_crowd', TWO],
      ['own_previous', 'true_crowd', TWO],
      ['no_restart', 'true_crowd', TWO],
      ['terms_at_round_1', 'true_crowd', TWO],
      ['rehearsed_terms', 'true_crowd', TWO],
      ['signed_draining', 'true_crowd', TWO],
      ['lasting_draining', 'true_crowd', { ...TWO, DRAINS: 1 }],
      ['one_successor', 'no_regrouping', SPLIT],
      ['last_previous', 'no_regrouping', SPLIT],
      ['empty_previous', 'no_regrouping', { ...SPLIT, WITHOUT_TOO: 'no_restart' }],
      ['seed_or_round', 'secret_lanes'],
    ],
  },
  lineage: {
    holds: [{}],
    goals: [['room_again']],
    rules: [
      ['keep_youngest', 'no_stream_lost'],
      ['stated_backlog', 'no_stream_lost'],
      ['spent_from_round_1', 'no_stream_lost'],
      ['room_first', 'within_bound'],
      ['fresh_until_broadcast', 'newcomer_served'],
    ],
  },
  cascade: {
    holds: [{}],
    goals: [['resent_twice']],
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
    goals: [['traced_from_last']],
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
