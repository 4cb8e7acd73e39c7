/*
 * Three honest mixes and two clients on links that keep their order. Any mix may end a slice at any round,
 * the last slice apart, and the last mix picks any pace. The destination echoes each unit of a stream.
 *
 * Units carry their numbers only so that the model can miss one. The protocol acknowledges nothing.
 */
#include "common.pml"

mtype = {
  next_request, send_again, nothing_after_end, offer_after_end, void_slice, tail_hand_over,
  exactly_once, always_resumes, no_deadlock,
  resent_twice
};
mtype:Kind = { Offer, Round, Broadcast, End };

#define SLICES 3
#define ROUNDS 5  /* enough for the last slice to carry everything */
#define WINDOW 2
#define UNITS 2

#define hash(s, broadcasts) ((s) * 8 + (broadcasts))
#define may_end (slice < SLICES)

/* Kind, slice, `previous` or `requests`, and a unit or 0 for each lane. No link ever fills. */
#define ROOM (WINDOW + 3)
chan onward[2] = [ROOM] of { mtype:Kind, byte, byte, byte, byte };
chan back[2] = [ROOM] of { mtype:Kind, byte, byte, byte, byte };
chan to_client[2] = [ROOM] of { mtype:Kind, byte, byte, byte, byte };
chan from_client[2] = [ROOM] of { byte, byte };

byte taken[2], echoed[2];
bool over;

#define MIX_STATE mtype:Kind kind; byte s, value, unit[2], slice, last; bool ended, spent
#define receive(link) link?kind, s, value, unit[0], unit[1]
#define pass(link) link!kind, s, value, unit[0], unit[1]
#define forget kind = 0; s = 0; value = 0; unit[0] = 0; unit[1] = 0

inline take_terms() {
  check(always_resumes, value == last && !spent);
  spent = !has(void_slice) && last != 0;
  slice = s;
  ended = false
}

inline sign() {
  last = (last / 8 == slice -> last + 1 : hash(slice, 1));
  spent = false
}

inline end_slice(link) {
  printf("mix %d ends slice %d\n", _pid + 1, slice);
  link!End, slice, 0, 0, 0;
  ended = true
}

inline offer() {
  s = slice + 1;
  value = last;
  take_terms();
  onward[0]!Offer, slice, last, 0, 0
}

active proctype first_mix() {
  MIX_STATE;
  atomic { offer(); forget }
  do
  :: atomic {
      receive(back[0]) ->
      if
      :: s == slice && kind == End -> offer()
      :: s == slice && kind == Broadcast -> sign(); pass(to_client[0]); pass(to_client[1])
      :: s == slice && kind == Offer ->
        pass(to_client[0]);
        pass(to_client[1]);
        if
        :: may_end -> end_slice(onward[0])
        :: true
        fi
      :: else
      fi;
      forget
    }
  :: atomic { from_client[0]?[s, value] && !from_client[0]?[eval(slice), value] -> from_client[0]?_, _ }
  :: atomic { from_client[1]?[s, value] && !from_client[1]?[eval(slice), value] -> from_client[1]?_, _ }
  :: atomic {
      from_client[0]?[eval(slice), value] && from_client[1]?[eval(slice), value] ->
      from_client[0]?_, unit[0];
      from_client[1]?_, unit[1];
      if
      :: ended
      :: !ended ->
        onward[0]!Round, slice, 0, unit[0], unit[1];
        if
        :: may_end ->
          end_slice(onward[0]);
          if
          :: !has(offer_after_end) -> offer()
          :: else
          fi
        :: true
        fi
      fi;
      forget
    }
  od
}

active proctype middle_mix() {
  MIX_STATE;
  do
  :: atomic {
      receive(onward[0]) ->
      if
      :: kind == Offer -> take_terms(); pass(onward[1])
      :: kind == Round && !ended -> pass(onward[1])
      :: kind != Offer && !ended && may_end -> end_slice(onward[1])
      :: else
      fi;
      forget
    }
  :: atomic {
      receive(back[1]) ->
      if
      :: kind == Broadcast -> sign()
      :: kind == End && s == slice -> ended = true
      :: else
      fi;
      pass(back[0]);
      forget
    }
  od
}

inline deliver(c) {
  if
  :: unit[c] != 0 -> check(exactly_once, unit[c] == taken[c] + 1); taken[c]++
  :: else
  fi
}

active proctype last_mix() {
  MIX_STATE;
  byte round, unanswered;
  do
  :: atomic {
      receive(onward[1]) ->
      if
      :: kind == Offer -> take_terms(); round = 0; unanswered = 1; pass(back[1])
      :: kind == Round && ended && !has(nothing_after_end) -> deliver(0); deliver(1)
      :: kind == Round && !ended && round < ROUNDS - 1 ->
        deliver(0);
        deliver(1);
        unanswered--;
        do
        :: unanswered < WINDOW -> unanswered++; value++
        :: unanswered > 0 || !has(next_request) -> break
        od;
        printf("broadcast %d of slice %d schedules %d requests\n", round, slice, value);
        sign();
        back[1]!Broadcast, slice, value, unit[0], unit[1];
        round++
      :: kind == Round && !ended && round == ROUNDS - 1 && !may_end -> over = true
      :: kind != Offer && !ended && may_end -> end_slice(back[1]); round = 0; unanswered = 0
      :: else
      fi;
      forget
    }
  od
}

inline hand_over(count) {
  do
  :: handed < count ->
    if
    :: held[handed] != 0 -> check(exactly_once, held[handed] == echoed[c] + 1); echoed[c]++
    :: else
    fi;
    held[handed] = 0;
    handed++
  :: else -> break
  od;
  skip
}

active [2] proctype client() {
  mtype:Kind kind;
  bit c = _pid - 3;
  byte s, value, unit[2], slice, last, got, handed, packed, answered, resent;
  byte held[ROUNDS];
  chan due = [WINDOW] of { byte };       /* for each scheduled request, the broadcasts that it covers */
  chan under_way = [WINDOW] of { byte }; /* for each unanswered one, `packed` after it */
  do
  :: atomic {
      receive(to_client[c]) ->
      if
      :: kind == Offer ->
        check(always_resumes, value == last);
        if
        :: has(tail_hand_over) -> hand_over(got)
        :: else
        fi;
        resent = resent + (ONLY == resent_twice && packed > answered);
        packed = (has(send_again) -> answered : packed);
        do
        :: due?_
        :: under_way?_
        :: empty(due) && empty(under_way) -> break
        od;
        slice = s; got = 0; handed = 0;
        under_way!packed;
        from_client[c]!slice, 0
      :: kind == Broadcast ->
        under_way?answered;
        held[got] = unit[c];
        got++;
        last = hash(slice, got);
        do
        :: value > 0 -> due!got; value--
        :: else -> break
        od
      fi;
      forget
    }
  :: atomic {
      due?value ->
      unit[c] = (packed < UNITS -> packed + 1 : 0);
      packed = least(packed + 1, UNITS);
      printf("client %d sends unit %d in slice %d\n", c, unit[c], slice);
      under_way!packed;
      from_client[c]!slice, unit[c];
      hand_over(value);
      goal(resent_twice, resent == 2 && echoed[c] == UNITS);
      forget
    }
  od
}

active proctype at_rest() {
  atomic {
    timeout ->
    check(no_deadlock, over);
    check(exactly_once, !over || echoed[0] == UNITS && echoed[1] == UNITS)
  }
}
