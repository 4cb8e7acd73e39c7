/*
 * Rosters, tokens and round 0, with one honest mix at the position HONEST.
 *
 * Every user always has a stream open, so it resumes whenever it may. Slices follow each other. For each,
 * the adversary picks the terms, whose lane to replace, and how far each member gets. Of the rounds only
 * round 1 is left, which shows the tokens, and one broadcast after it.
 */
#include "common.pml"

mtype = {
  confirmations, own_commitments, rosters_in_common, small_roster, one_successor, last_previous,
  leave_on_gap, reset_on_broadcast, leave_if_unlisted, seed_or_round,
  enough_suspects, resume_together, no_regrouping, secret_lanes,
  resumed_twice, named_by_age
};

#ifndef HONEST
#define HONEST 2
#endif
#define HOSTILE_BEFORE (HONEST != 1)
#define HOSTILE_BEHIND (HONEST != 3)
#ifndef MIN_USERS
#define MIN_USERS 2
#endif

#define USERS 3
#define SLICES 3
#define ALL 7

/* Sets of users and of slices are bits. Slices count from 1, and the hash 0 is an empty `previous`. */
#define within(set, n) ((set) >> (n) & 1)
#define size(set) (within(set, 0) + within(set, 1) + within(set, 2))
#define hash(s, broadcasts) (2 * (s) + (broadcasts) - 1)

/* The honest mix. */
byte slice, roster[SLICES + 1], previous[SLICES + 1], signed_in[SLICES + 1];
byte succeeded;  /* a bit for each hash that has a successor */
byte lanes;      /* members whose own lanes it holds */
byte listed;     /* members whose commitments are in broadcast 0 */
byte offered, confirmed, revealed;

/* The clients. */
byte last[USERS];    /* its own last history */
byte born[USERS];    /* the slice in which its token was first sent, or 0 */
byte common[USERS];
byte gone;           /* those who have given up their keys */

/* What the first and the last mix know together, of the token that each user last showed. */
byte shown_born[USERS], shown_in[USERS], suspects[USERS];
byte continued;  /* slices whose tokens have come again */

/* Scratch, cleared after each step so that it tells no states apart. */
byte a, b, c, old;
#define forget a = 0; b = 0; c = 0; old = 0

#define resumed(u) (born[u] != 0 && born[u] == shown_born[u])

inline drop_token_unless_resuming(s) {
  if
  :: previous[s] != last[c] || has(rosters_in_common) && size(common[c] & roster[s]) < MIN_USERS ->
    born[c] = 0;
    common[c] = 0
  :: else
  fi
}

inline leave() {
  printf("user %d gives up its key\n", c);
  gone = gone | 1 << c;
  last[c] = 0; born[c] = 0; common[c] = 0; shown_born[c] = 0; shown_in[c] = 0; suspects[c] = 0
}

inline take_offer(s) {
  printf("user %d takes the offer of slice %d\n", c, s);
  if
  :: has(leave_on_gap) && last[c] != 0 && previous[s] != 0 && previous[s] != last[c] -> leave()
  :: else ->
    if
    :: !has(reset_on_broadcast) -> drop_token_unless_resuming(s)
    :: else
    fi
  fi
}

inline take_first_broadcast(s, is_listed) {
  printf("user %d takes broadcast 0 of slice %d (listed: %d)\n", c, s, is_listed);
  drop_token_unless_resuming(s);
  last[c] = hash(s, 1);
  if
  :: !is_listed && has(leave_if_unlisted) -> leave()
  :: else
  fi
}

inline send_round_1() {
  confirmed = confirmed | 1 << c;
  if
  :: born[c] != 0 -> common[c] = common[c] & roster[slice]
  :: born[c] == 0 && (size(roster[slice]) >= MIN_USERS || !has(small_roster)) ->
    born[c] = slice;
    common[c] = roster[slice]
  :: else
  fi
}

inline choose_terms() {
  slice++;
  select (a : 1 .. ALL);
  roster[slice] = a;
  a = 0;
  for (old : 1 .. slice - 1) {
    if
    :: signed_in[old] > 0 -> b = hash(old, signed_in[old])
    :: signed_in[old] > 1 && !has(last_previous) -> b = hash(old, 1)
    :: b = a
    fi;
    a = (has(one_successor) && within(succeeded, b) -> a : b)
  }
  previous[slice] = a;
  printf("slice %d has the roster %d and follows hash %d\n", slice, roster[slice], previous[slice])
}

/* A mix in front can put a lane of its own in a member's place. One behind can alter the lists. */
inline build_lanes() {
  lanes = offered;
  for (a : 0 .. USERS - 1) {
    if
    :: HOSTILE_BEFORE && within(lanes, a) -> printf("lane %d is replaced\n", a); lanes = lanes ^ 1 << a
    :: true
    fi
  }
  if
  :: listed = lanes
  :: HOSTILE_BEHIND && !has(own_commitments) -> listed = offered
  :: HOSTILE_BEHIND -> select (a : 0 .. ALL); listed = lanes & a
  fi;
  signed_in[slice] = 1;
  succeeded = succeeded | (previous[slice] != 0) << previous[slice]
}

inline show_tokens() {
  printf("round 1 passes, with tokens from the slices %d, %d and %d\n",
         within(lanes, 0) * born[0], within(lanes, 1) * born[1], within(lanes, 2) * born[2]);
  check(secret_lanes, (revealed & lanes) == 0);
  old = continued;
  for (a : 0 .. USERS - 1) {
    for (b : 0 .. USERS - 1) {
      check(resume_together, !within(lanes, a) || !within(lanes, b) || shown_born[a] != shown_born[b] ||
            shown_in[a] != shown_in[b] || resumed(a) == resumed(b))
    }
    if
    :: within(lanes, a) && resumed(a) ->
      check(no_regrouping, !within(old, shown_in[a]));
      goal(resumed_twice, born[a] == 1 && shown_in[a] == 2 && roster[1] != roster[3]);
      continued = continued | 1 << shown_in[a]
    :: else
    fi
  }
  /* Not a property, since the design does not keep it: the only new token is the newcomer's. */
  goal(named_by_age, lanes == ALL && resumed(0) && resumed(1) && born[2] == slice);
  for (a : 0 .. USERS - 1) {
    if
    :: within(lanes, a) ->
      suspects[a] = (resumed(a) -> suspects[a] & lanes : lanes);
      check(enough_suspects, born[a] == 0 || size(suspects[a]) >= MIN_USERS);
      shown_born[a] = born[a];
      shown_in[a] = slice
    :: else
    fi
  }
  skip
}

#define each_user for (c : 0 .. USERS - 1)

active proctype adversary() {
  do
  :: slice == SLICES -> break
  :: else ->
    /* A member draws a new seed for a replayed offer, so the old broadcast 0 does not list it. */
    atomic {
      if
      :: HOSTILE_BEFORE && slice > 0 ->
        select (c : 0 .. USERS - 1);
        select (old : 1 .. slice);
        if
        :: within(roster[old] & ~gone, c) ->
          take_offer(old);
          if
          :: !within(gone, c) && signed_in[old] > 0 -> take_first_broadcast(old, 0)
          :: true
          fi
        :: else
        fi
      :: true
      fi;
      forget
    }
    atomic { choose_terms(); forget }
    atomic {
      each_user {
        if
        :: within(roster[slice] & ~gone, c) -> take_offer(slice); offered = offered | (1 << c & ~gone)
        :: true
        fi
      }
      forget
    }
    if
    :: atomic { HOSTILE_BEFORE || offered == roster[slice] -> build_lanes(); forget }
      atomic {
        each_user {
          if
          :: within(offered, c) ->
            take_first_broadcast(slice, within(listed, c));
            if
            :: within(listed, c) -> send_round_1()
            :: else
            fi
          :: true
          fi;
          /* The first mix says that round 0 failed, before or after it has shown broadcast 0. */
          if
          :: HOSTILE_BEFORE && within(offered, c) && !(has(seed_or_round) && within(confirmed, c)) ->
            printf("user %d reveals its seed\n", c);
            revealed = revealed | 1 << c & lanes
          :: true
          fi
        }
        offered = 0; listed = 0; forget
      }
      atomic {
        if
        :: (lanes & ~confirmed) == 0 && (confirmed == roster[slice] || !has(confirmations)) ->
          show_tokens();
          if
          :: signed_in[slice] = 2;
            each_user {
              if
              :: within(confirmed, c) ->
                printf("user %d takes the last broadcast\n", c);
                last[c] = hash(slice, 2)
              :: true
              fi
            }
          :: true
          fi
        :: true
        fi;
        lanes = 0; confirmed = 0; revealed = 0; forget
      }
    :: atomic { printf("the slice ends before its first broadcast\n"); offered = 0 }
    fi
  od
}
