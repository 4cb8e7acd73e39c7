/*
 * Rounds, the pace and one change of slice, with one honest mix at the position HONEST.
 *
 * The two clients run the same program and get the same replies. Any difference between their lanes behind
 * the honest mix therefore comes from how they were treated, and tells the last mix which is which.
 *
 * There are no links. Whatever was sent stays with the adversary, who delivers it when it likes, again, or
 * never. That also stands for every spacing.
 */
#include "common.pml"

mtype = {
  whole_rounds, numbered_cells, signed_history, covered_history, late_hand_over, next_request,
  answer_after_request, own_previous, hang_up, last_previous, rehearsal, pack_again,
  same_lanes, one_history, no_deadlock,
  answer_after_resuming
};

#ifndef HONEST
#define HONEST 2
#endif
#define HOSTILE_BEFORE (HONEST != 1)
#define HOSTILE_BEHIND (HONEST != 3)

/* A program answers once for all that it reads at a time, or else once for each reply. */
#ifndef PER_READ
#define PER_READ 1
#endif

#define ROUNDS 5        /* in the first slice, with round 0 */
#define LATER_ROUNDS 4  /* in the second */
#define WINDOW 3        /* stands for the 32 requests that may be unanswered */
#define GREETING 2      /* units that a program writes unasked */
#define FILLER 255

#define rounds_in(s) (s == 0 -> ROUNDS : LATER_ROUNDS)
#define at(s, r) (s * ROUNDS + r)

/* What the honest mix has signed, by slice and round. A hash is a place in this, so none collide. */
byte scheduled[2 * ROUNDS];  /* requests in all, after this broadcast */
bit large[2 * ROUNDS];       /* the requests that it schedules hold two units, not one */
bit reply[2 * ROUNDS];
byte signed_in[2];
byte slice, passed, previous;
bool over;

typedef Client {
  byte slice, got, sent, handed;
  byte position;         /* broadcasts handed over, in all slices */
  byte forged;           /* a bit for each broadcast that it took with another reply than the signed one */
  byte written, packed;  /* units of its stream */
  byte cuts;             /* a bit for each offset at which an unanswered request ended */
  bool new_token, gone;
  byte upto[ROUNDS];     /* `packed` after each request */
  byte text[ROUNDS];     /* all that the last mix can read in it */
  byte astray            /* a bit for each request that covers a forged history */
};
Client client[2];
#define me client[c]

/* Scratch, cleared after each step so that it tells no states apart. */
byte i, covered, units, lane[2];
#define forget i = 0; covered = 0; units = 0; lane[0] = 0; lane[1] = 0

inline hand_over(count) {
  units = 0;
  do
  :: me.handed < count ->
    check(one_history, !(me.forged >> me.handed & 1) && me.position == me.slice * signed_in[0] + me.handed);
    units = units + (reply[at(me.slice, me.handed)] ^ (me.forged >> me.handed & 1));
    me.handed++;
    me.position++
  :: else -> break
  od;
  me.written = me.written + (PER_READ -> least(units, 1) : units)
}

inline take_broadcast(is_forged) {
  printf("client %d takes broadcast %d (forged: %d)\n", c, me.got, is_forged);
  me.forged = me.forged | is_forged << me.got;
  me.got++;
  if
  :: !has(late_hand_over) -> hand_over(me.got)
  :: else
  fi
}

#define request_due (me.got > 0 && me.sent < scheduled[at(me.slice, me.got - 1)])

inline pack_request() {
  covered = 0;
  do
  :: scheduled[at(me.slice, covered)] <= me.sent -> covered++
  :: else -> break
  od;
  units = least(1 + large[at(me.slice, covered)], me.written - me.packed);
  if
  :: units == 2 && (me.cuts >> (me.packed + 1) & 1) -> units = 1
  :: else
  fi;
  me.packed = me.packed + units;
  me.upto[me.sent] = me.packed;
  me.text[me.sent] = (me.new_token -> FILLER - 1 : (me.packed * 3 + units) * 8 + me.written - me.packed);
  me.astray = me.astray | (me.forged % (2 << covered) != 0) << me.sent;
  printf("client %d packs request %d: %d units, %d wait\n", c, me.sent, units, me.written - me.packed);
  me.sent++;
  hand_over(covered + 1)
}

/* Rehearses the first slice and sends round 0 of the second, or hangs up. */
inline take_offer() {
  printf("client %d, with %d broadcasts, is offered a slice that follows %d\n", c, me.got, previous);
  if
  :: has(own_previous) && (me.got != previous || me.forged) ->
    if
    :: has(hang_up) -> me.gone = true
    :: else -> me.new_token = true; me.position = signed_in[0]
    fi
  :: else ->
    do
    :: has(rehearsal) && request_due -> pack_request()
    :: else -> break
    od;
    hand_over(me.got)
  fi;
  me.packed = me.upto[least(me.sent, (me.got > 0 -> me.got : 1)) - 1];
  for (i : 0 .. ROUNDS - 1) {
    if
    :: !has(pack_again) && me.upto[i] > me.packed -> me.cuts = me.cuts | 1 << me.upto[i]
    :: else
    fi;
    me.upto[i] = 0;
    me.text[i] = 0
  }
  me.slice = 1; me.got = 0; me.sent = 1; me.handed = 0; me.forged = 0; me.astray = 0;
  /* Forgetting what nobody can use any more keeps the search small. */
  if
  :: client[1 - c].slice == 1 ->
    for (i : 0 .. ROUNDS - 1) { scheduled[i] = 0; large[i] = 0; reply[i] = 0 }
  :: else
  fi
}

#define broadcast_waits (me.got < signed_in[me.slice] && (me.got < me.sent || !has(answer_after_request)))

proctype member(bit c) {
  do
  :: d_step { !me.gone && broadcast_waits -> take_broadcast(0); forget }
  /* A broadcast that is altered, out of order or from another slice lacks the honest mix's signature. */
  :: d_step {
      HOSTILE_BEFORE && !has(signed_history) && !me.gone && broadcast_waits && me.got > 0 ->
      take_broadcast(1);
      forget
    }
  :: d_step { !me.gone && request_due -> pack_request(); forget }
  :: d_step { me.slice < slice -> take_offer(); forget }
  od
}

#define has_sent(c, r) (client[c].slice == slice && !client[c].gone && client[c].sent > (r))
#define opens(c, r) (has_sent(c, r) && !(has(covered_history) && (client[c].astray >> (r) & 1)))

inline open_cell(c) {
  if
  :: opens(c, passed) -> lane[c] = client[c].text[passed]
  :: HOSTILE_BEFORE && !has(numbered_cells) && passed > 1 && opens(c, passed - 1) &&
     scheduled[at(slice, 0)] > passed ->
    printf("request %d of client %d is replayed\n", passed - 1, c);
    lane[c] = client[c].text[passed - 1]
  :: else -> lane[c] = FILLER
  fi
}

#define unanswered(r) (scheduled[at(slice, r)] - (r) - 1)

/* Any pace and reply that pass the checks. One that does not ends the slice, which may happen anyway. */
inline sign() {
  i = at(slice, signed_in[slice]);
  scheduled[i] = (signed_in[slice] == 0 -> 1 : scheduled[i - 1]);
  units = 0;
  do
  :: unanswered(signed_in[slice]) < WINDOW && scheduled[i] < rounds_in(slice) -> scheduled[i]++; units++
  :: unanswered(signed_in[slice]) > 0 || scheduled[i] == rounds_in(slice) || !has(next_request) -> break
  od;
  if
  :: units > 0 -> large[i] = 1
  :: true
  fi;
  if
  :: signed_in[slice] > 0 && units > 0 -> reply[i] = 1
  :: true
  fi;
  printf("the mix signs broadcast %d: reply %d, %d more requests of %d units\n",
         signed_in[slice], reply[i], units, 1 + large[i]);
  signed_in[slice]++
}

/* Only the mix's own steps decide this. Were it always possible, it would hide every deadlock. */
inline perhaps_end() {
  if
  :: slice == 0 && signed_in[0] > 0 ->
    previous = signed_in[0];
    do
    :: HOSTILE_BEFORE && !has(last_previous) && previous > 1 -> previous--
    :: break
    od;
    printf("the slice ends\n");
    slice = 1;
    passed = 0
  :: slice == 1 && signed_in[1] == LATER_ROUNDS -> over = true
  :: signed_in[slice] < rounds_in(slice)
  fi
}

#define round_due (passed < rounds_in(slice) && \
  (passed == 0 || signed_in[slice] > 0 && passed < scheduled[at(slice, signed_in[slice] - 1)]))
#define round_there (opens(0, passed) && opens(1, passed) || \
  !has(whole_rounds) && (opens(0, passed) || opens(1, passed)))
#define answer_due (signed_in[slice] < passed || \
  HOSTILE_BEHIND && !has(answer_after_request) && signed_in[slice] == passed && round_due)

proctype mix() {
  do
  :: atomic {
      round_due && round_there ->
      open_cell(0);
      open_cell(1);
      printf("the mix passes round %d on: %d and %d\n", passed, lane[0], lane[1]);
      check(same_lanes, lane[0] == lane[1]);
      goal(answer_after_resuming, slice == 1 && previous > 2 && client[0].upto[passed] > GREETING + 1);
      passed++;
      if
      :: !HOSTILE_BEHIND -> sign()
      :: else
      fi;
      forget;
      perhaps_end()
    }
  :: atomic { answer_due -> sign(); forget; perhaps_end() }
  od
}

init {
  atomic {
    client[0].sent = 1; client[0].written = GREETING;
    client[1].sent = 1; client[1].written = GREETING;
    run member(0); run member(1); run mix()
  }
  /* The adversary has nothing left to deliver. A member who has left would be dropped by a further slice. */
  timeout -> check(no_deadlock, over || client[0].gone || client[1].gone)
}
