/*
 * Rosters, generations, tokens and round 0, with hostile mixes on both sides of the honest one. They can do
 * all that those on one side can.
 *
 * Every user keeps a stream open in every lane that it may use, so all who could own a lane should show one
 * just like it. Slices follow each other. For each, the adversary picks the terms, whose lanes to replace,
 * and how far each member gets. Of the rounds only round 1 is left, which shows the tokens, and one
 * broadcast after it.
 *
 * A member who would hang up ignores the offer instead, which leaves the adversary more to do.
 */
#include "common.pml"

mtype = {
  generations, rosters_in_common, least_crowd, own_generation, confirmations, own_commitments,
  named_newcomers, own_newcomer_bit, own_previous, no_restart, empty_previous, last_previous, one_successor,
  terms_at_round_1, rehearsed_terms, signed_draining, lasting_draining, seed_or_round,
  true_crowd, enough_suspects, no_regrouping, secret_lanes,
  resumed_twice, newcomer_hidden, resumed_after_seed, resumed_while_draining
};

#ifndef MIN_USERS
#define MIN_USERS 2
#endif
#ifndef USERS
#define USERS 3
#endif
#ifndef SLICES
#define SLICES 3
#endif
#ifndef GENERATIONS
#define GENERATIONS 2
#endif
/* Whether terms may say `draining`. */
#ifndef DRAINS
#define DRAINS 0
#endif
/* Whether `kept` may have bits for generations that the slice before did not have. */
#ifndef ANY_KEPT
#define ANY_KEPT 0
#endif

#define ALL ((1 << USERS) - 1)

/* Sets of users, slices and generations are bits. Slices count from 1, and the hash 0 is the empty one. */
#define within(set, n) ((set) >> (n) & 1)
#define size(set) (within(set, 0) + within(set, 1) + within(set, 2))
#define hash(s, broadcasts) (2 * (s) + (broadcasts) - 1)
#define slice_of(h) ((h) / 2)

/* The honest mix. */
typedef Terms { byte roster, previous, kept, lane_count, newcomers; bit fresh, draining };
Terms terms[SLICES + 1];
byte slice, signed_in[SLICES + 1];
short succeeded;  /* hashes that have a successor */
byte lanes;       /* members whose own lanes it holds */
byte crossed;     /* members whose two lanes it holds in each other's generation */
byte confirmed, revealed;
bool doomed;      /* round 1 cannot pass any more */
#define latest terms[slice]

/* The clients. A lane's look is all that the last mix knows of it: IN_USE, and the slices with its token. */
#define IN_USE 1
byte head[USERS];
byte crowds[USERS * GENERATIONS], looks[USERS * GENERATIONS];
#define crowd(u, g) crowds[(u) * GENERATIONS + (g)]
#define look(u, g) looks[(u) * GENERATIONS + (g)]
byte retired;  /* those who open no more streams */
byte misled;   /* those whom the first mix tells of draining, whatever the others hear */
#define says_draining(s) (terms[s].draining || within(misled, c))

/* For the properties and goals. */
byte continued;  /* slices whose tokens have come again */
byte unlisted;

/* Scratch, cleared after each step so that it tells no states apart. */
byte a, g, n, old, alike;
bool listed;
#define forget a = 0; g = 0; n = 0; old = 0; alike = 0; listed = false

byte c;  /* the member whose turn it is */

inline apply_terms(s) {
  d_step {
    n = 0;
    for (g : 0 .. GENERATIONS - 1) {
      if
      :: within(terms[s].kept, g) ->
        a = (terms[s].previous == 0 && has(empty_previous) -> 0 : crowd(c, g));
        look(c, n) = (a == 0 -> 0 : look(c, g));
        if
        :: a == 0 && !has(generations) || a != 0 && !has(rosters_in_common) -> a = ALL
        :: else
        fi;
        crowd(c, n) = a & terms[s].roster & ~terms[s].newcomers;
        n++
      :: else
      fi
    }
    for (g : n .. GENERATIONS - 1) {
      crowd(c, g) = (g == n && terms[s].fresh -> terms[s].roster : 0);
      look(c, g) = 0
    }
    retired = retired | says_draining(s) << c;
    g = terms[s].lane_count - 1;
    look(c, g) = look(c, g) | !within(retired, c);
    for (g : 0 .. GENERATIONS - 1) {
      look(c, g) = (size(crowd(c, g)) < (has(least_crowd) -> MIN_USERS : 1) -> 0 : look(c, g))
    }
    a = 0; g = 0; n = 0
  }
}

#define is_new (head[c] == 0)
#define follows(s) (is_new || head[c] == terms[s].previous || \
  (terms[s].previous == 0 -> !has(no_restart) : !has(own_previous)))
#define named_rightly(s) (terms[s].previous == 0 || within(terms[s].newcomers, c) == is_new || \
  !has(named_newcomers) || !has(own_newcomer_bit))
#define still_drains(s) (!within(retired, c) || says_draining(s) || !has(lasting_draining))
#define takes(s) (within(terms[s].roster, c) && follows(s) && named_rightly(s) && still_drains(s))

inline take_offer(s) {
  printf("user %d takes the offer of slice %d\n", c, s);
  if
  :: !has(terms_at_round_1) -> apply_terms(s)
  :: else
  fi
}

/* A member that does not send round 1 rehearses it before it sends another, so it may as well do so now. */
inline take_first_broadcast(s, sends_round_1) {
  printf("user %d takes broadcast 0 of slice %d (sends round 1: %d)\n", c, s, sends_round_1);
  head[c] = hash(s, 1);
  if
  :: has(terms_at_round_1) && (sends_round_1 || has(rehearsed_terms)) -> apply_terms(s)
  :: else
  fi
}

/*
 * A slice that ends before its first broadcast leaves `previous` free for another. Its offer changes nothing
 * while the terms wait for round 1, so it is tried only without that rule.
 */
#define upcoming terms[slice + 1]
inline take_void_offer() {
  printf("user %d takes an offer that keeps no generation, and that slice gets no broadcast\n", c);
  upcoming.roster = latest.roster; upcoming.previous = head[c]; upcoming.fresh = 1; upcoming.lane_count = 1;
  apply_terms(slice + 1);
  upcoming.roster = 0; upcoming.previous = 0; upcoming.fresh = 0; upcoming.lane_count = 0
}

/* A member draws a new seed for a replayed offer, so the old broadcast 0 does not list it. */
inline replay() {
  select (c : 0 .. USERS - 1);
  select (old : 1 .. slice);
  if
  :: takes(old) ->
    take_offer(old);
    if
    :: take_first_broadcast(old, 0)
    :: true
    fi
  :: !has(terms_at_round_1) && head[c] == hash(slice, signed_in[slice]) -> take_void_offer()
  :: !has(signed_draining) -> printf("user %d is told of draining from now on\n", c); misled = misled | 1 << c
  :: else
  fi;
  c = 0
}

inline choose_terms() {
  slice++;
  if
  /* The users are still alike, so only their number matters. */
  :: slice == 1 -> select (a : 1 .. USERS); latest.roster = (1 << a) - 1
  :: else -> select (a : 1 .. ALL); latest.roster = a
  fi;
  select (old : 0 .. slice - 1);
  a = (old == 0 -> 0 : hash(old, signed_in[old]));
  if
  :: signed_in[old] > 1 && !has(last_previous) -> a = hash(old, 1)
  :: true
  fi;
  latest.previous = (has(one_successor) && within(succeeded, a) -> 0 : a);
  succeeded = succeeded | (latest.previous != 0) << latest.previous;
  n = (ANY_KEPT -> GENERATIONS : terms[slice_of(latest.previous)].lane_count);
  select (a : 0 .. (1 << n) - 1);
  latest.kept = a;
  if
  :: size(latest.kept) < GENERATIONS -> latest.fresh = 1
  :: latest.kept != 0
  fi;
  latest.lane_count = size(latest.kept) + latest.fresh;
  if
  :: DRAINS -> latest.draining = 1
  :: true
  fi;
  if
  :: has(named_newcomers) && latest.previous != 0 ->
    select (a : 0 .. ALL);
    latest.newcomers = a & latest.roster
  :: else
  fi;
  signed_in[slice] = 1;
  printf("slice %d: roster %d, newcomers %d, after hash %d, kept %d, fresh %d, draining %d\n",
         slice, latest.roster, latest.newcomers, latest.previous, latest.kept, latest.fresh, latest.draining)
}

/* A mix in front can put a lane of its own in a member's place. One behind can alter the lists. */
inline build_lanes() {
  if
  :: lanes = lanes | 1 << c; listed = true
  :: lanes = lanes | 1 << c; printf("a later mix leaves user %d out of its list\n", c)
  :: printf("a lane of user %d is replaced\n", c); listed = !has(own_commitments)
  :: !has(own_generation) && latest.lane_count == 2 ->
    printf("the lanes of user %d change places\n", c);
    lanes = lanes | 1 << c; crossed = crossed | 1 << c; listed = true
  fi
}

inline treat_member() {
  if
  :: takes(slice) ->
    take_offer(slice);
    build_lanes();
    if
    :: take_first_broadcast(slice, listed);
      confirmed = confirmed | listed << c;
      unlisted = unlisted | (ONLY == resumed_after_seed && !listed && slice == 2) << c
    :: true
    fi;
    /* It misses a commitment, or the first mix says that round 0 has failed. */
    if
    :: !(has(seed_or_round) && within(confirmed, c)) ->
      printf("user %d reveals its seed\n", c);
      revealed = revealed | 1 << c & lanes
    :: true
    fi
  :: true
  fi;
  doomed = doomed || within((has(confirmations) -> latest.roster : lanes) & ~confirmed, c);
  if
  :: doomed -> lanes = 0; crossed = 0; confirmed = 0; revealed = 0
  :: else
  fi
}

#define shown(u, g) (within(lanes, u) -> look(u, (g) ^ within(crossed, u)) : 0)

/* The last mix knows that the lane belongs to one of those whose lanes look the same. */
inline weigh_lane() {
  alike = 0;
  for (a : 0 .. USERS - 1) {
    n = shown(a, g ^ within(crossed, c));
    alike = alike | (n == look(c, g)) << a
  }
  printf("user %d counts the users %d for generation %d, and could be %d\n", c, crowd(c, g), g, alike);
  check(true_crowd, (crowd(c, g) & ~alike) == 0);
  check(enough_suspects, size(alike) >= MIN_USERS);
  goal(resumed_twice, look(c, g) == 7 && terms[1].roster != terms[3].roster);
  goal(newcomer_hidden, g == 1 && alike == ALL && look(c, 0) > IN_USE && crowd(c, 0) != ALL);
  goal(resumed_after_seed, within(unlisted, c) && look(c, g) == 3);
  goal(resumed_while_draining, latest.draining && look(c, g) == 7)
}

#define each_user for (c : 0 .. USERS - 1)

inline show_tokens() {
  printf("round 1 passes\n");
  check(secret_lanes, (revealed & lanes) == 0);
  each_user {
    for (g : 0 .. GENERATIONS - 1) {
      if
      :: within(lanes, c) && look(c, g) != 0 -> weigh_lane()
      :: else
      fi
    }
  }
  old = continued;
  each_user {
    for (g : 0 .. GENERATIONS - 1) {
      if
      :: within(lanes, c) && look(c, g) != 0 ->
        /* The last slice that had this token. */
        n = 0;
        for (a : 1 .. SLICES) { n = (within(look(c, g), a) -> a : n) }
        check(no_regrouping, !within(old, n));
        continued = continued | (n != 0) << n;
        look(c, g) = look(c, g) | 1 << slice
      :: else
      fi
    }
  }
  skip
}

/* Nothing is replayed after the last slice, so forgetting the earlier terms keeps the search small. */
inline forget_terms() {
  for (old : 1 .. SLICES - 1) {
    terms[old].previous = 0; terms[old].kept = 0; terms[old].newcomers = 0;
    terms[old].fresh = 0; terms[old].draining = 0
  }
  skip
}

active proctype adversary() {
  do
  :: atomic { slice > 0 && slice < SLICES -> replay(); forget }
  :: d_step { slice == SLICES - 1 -> forget_terms(); forget };
    goto next_slice
  :: slice < SLICES - 1 ->
next_slice:
    atomic { choose_terms(); forget };
    do
    :: atomic { c < USERS && !(doomed && slice == SLICES) -> treat_member(); c++; forget }
    :: c == USERS -> break
    od;
    atomic {
      if
      :: !doomed ->
        show_tokens();
        if
        :: slice < SLICES ->
          signed_in[slice] = 2;
          each_user {
            if
            :: within(confirmed, c) -> printf("user %d takes broadcast 1\n", c); head[c] = hash(slice, 2)
            :: true
            fi
          }
        :: true
        fi
      :: true
      fi;
      lanes = 0; crossed = 0; confirmed = 0; revealed = 0; doomed = false; c = 0; forget
    }
  od
}
