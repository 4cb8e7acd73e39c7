/*
 * How an honest cascade adds and drops generations, through any number of slices. One member opens and closes
 * streams at any time, others join at any time, and a slice may end at any point.
 *
 * The mixes act as one, and the member has each broadcast as it is signed: cascade.pml covers the links.
 */
#include "common.pml"

mtype = {
  keep_youngest, stated_backlog, spent_from_round_1, room_first, fresh_until_broadcast,
  no_stream_lost, within_bound, newcomer_served,
  room_again
};

#define GENERATIONS 3  /* stands for 8 */

/* Sets of generations are bits. */
#define within(set, n) ((set) >> (n) & 1)
#define size(set) (within(set, 0) + within(set, 1) + within(set, 2))
#define youngest(count) (1 << ((count) - 1))
#define older(count) (youngest(count) - 1)

/* The cascade. `count` and `spent` are of the last slice that has had a broadcast. */
mtype:Stage = { Ended, Offered, Built };
mtype:Stage stage = Ended;
byte count = 1, spent, kept;
bool fresh;
bool knocking;  /* a user waits for a roster */
bool admitted;  /* a user has been in one, but in no slice with a broadcast */
bool was_full;

/* The member. */
byte own_count = 1;
byte waiting, open;  /* generations with a stream that the last mix has yet to hear of, and with one it has */
bool applied = true;

/* Scratch, cleared after each step so that it tells no states apart. */
byte g, n, moved[2];
#define forget g = 0; n = 0; moved[0] = 0; moved[1] = 0

inline offer() {
  kept = (older(count) | youngest(count)) & ~spent | (has(keep_youngest) -> youngest(count) : 0);
  was_full = was_full || size(kept) == GENERATIONS;
  fresh = admitted && has(fresh_until_broadcast) || kept == 0;
  if
  :: knocking && (size(kept) < GENERATIONS || !has(room_first)) ->
    knocking = false; admitted = true; fresh = true
  :: true
  fi;
  printf("an offer keeps %d of %d generations (fresh: %d)\n", kept, count, fresh);
  check(within_bound, size(kept) + fresh <= GENERATIONS);
  stage = Offered
}

inline answer_round_0() {
  printf("broadcast 0 is signed\n");
  check(newcomer_served, fresh || !admitted);
  goal(room_again, was_full && admitted && open != 0);
  count = size(kept) + fresh;
  /* No token has come yet, so every lane seems empty. */
  spent = (has(spent_from_round_1) -> 0 : older(count));
  admitted = false;
  applied = false;
  stage = Built
}

inline apply_terms() {
  printf("the member packs round 1, with streams waiting in %d and open in %d\n", waiting, open);
  check(no_stream_lost, ((waiting | open) & ~kept) == 0);
  for (g : 0 .. GENERATIONS - 1) {
    moved[0] = moved[0] | within(waiting & kept, g) << n;
    moved[1] = moved[1] | within(open & kept, g) << n;
    n = n + within(kept, g)
  }
  waiting = moved[0];
  open = moved[1];
  own_count = count;
  applied = true
}

/* Any of the opens may not fit, and any of the streams may end. */
inline answer_round() {
  select (n : 0 .. (1 << GENERATIONS) - 1);
  open = open | waiting & n;
  waiting = waiting & ~n;
  select (n : 0 .. (1 << GENERATIONS) - 1);
  open = open & n;
  n = older(count) | (has(keep_youngest) -> 0 : youngest(count));
  spent = spent | n & ~open & ~(has(stated_backlog) -> waiting : 0);
  printf("a round leaves streams waiting in %d and open in %d, and %d spent\n", waiting, open, spent)
}

active proctype cohort() {
  do
  :: knocking = true
  :: atomic { waiting = waiting | youngest(own_count); printf("a program opens a stream\n") }
  :: atomic { !applied -> apply_terms(); forget }
  /* The rehearsal is over before the next round 1, and an offer changes nothing for the member. */
  :: atomic { stage == Ended && applied -> offer() }
  :: atomic { stage == Offered -> answer_round_0() }
  :: atomic { stage == Built && applied -> answer_round(); forget }
  :: atomic { stage != Ended -> printf("the slice ends\n"); stage = Ended }
  od
}
