/*
 * One lane's cell on its way through the cascade, and the accusation on its way back, for every choice of
 * honest mixes. A dishonest owner may spoil any seal and any signature. A hostile mix may spoil or replace
 * the cell, and may accuse the lane with any secrets that it can know or make up.
 */
#include "common.pml"

mtype = {
  proof, signature_first, signed_round, lane_commitment, innermost_unsigned, later_rounds_only,
  bad_signature_proves,
  honest_untraced, culprit_found,
  traced_from_last
};

#define MIXES 5
#define ALL 31

/* Sets of mixes, or of their layers, are bits. Mixes count from 0. */
#define within(set, n) ((set) >> (n) & 1)

byte honest;
byte bad_seals, bad_signatures;  /* as the owner made them */
byte revealed;                   /* honest mixes that have given their secrets away */
#define owner_honest (bad_seals == 0 && bad_signatures == 0)

/* The accusation, as the mix `at` gets it. It has the secrets of the `secrets` mixes behind that one. */
bool accused, of_round_0;
byte at, secrets;
byte foreign;  /* those among them that are another lane's: in the mix's list, but not this lane's own */

bool opens, signed_well, proved;
byte layer;

inline reveal() {
  printf("mix %d reveals its secret\n", at + 1);
  check(honest_untraced, !owner_honest);
  revealed = revealed | 1 << at;
  secrets++
}

inline take_cell() {
  opens = !within(bad_seals, at);
  signed_well = !within(bad_signatures, at);
  if
  :: at > 0 && !within(honest, at - 1) ->
    if
    :: printf("the seal is altered, or the cell is another lane's\n"); opens = false; signed_well = false
    :: printf("the signature is altered\n"); signed_well = false
    :: printf("the cell is an earlier round's\n"); opens = false; signed_well = !has(signed_round)
    :: true
    fi
  :: else
  fi
}

inline make_up_accusation() {
  accused = true;
  secrets = 0;
  foreign = 0;
  do
  :: at + secrets < MIXES ->
    if
    :: !within(honest & ~revealed, at + secrets)
    :: foreign = foreign | 1 << (at + secrets)
    fi;
    secrets++
  :: break
  od;
  if
  :: of_round_0 = true
  :: of_round_0 = false
  fi;
  printf("mix %d accuses with %d secrets (foreign: %d, round 0: %d)\n", at + 1, secrets, foreign, of_round_0)
}

/* Works on the cell that this mix passed on, which is as the owner made it, since its own layer opened. */
inline weigh_proof() {
  layer = at + 1;
  do
  :: layer <= at + secrets && !within(foreign, layer) && (of_round_0 || !within(bad_seals, layer)) -> layer++
  :: else -> break
  od;
  if
  :: layer <= at + secrets -> proved = layer == at + secrets
  /* Neither the innermost text nor a cell of round 0 has a signature that could verify. */
  :: layer > at + secrets && layer == MIXES -> proved = !has(innermost_unsigned)
  :: else -> proved = has(bad_signature_proves) && (of_round_0 || within(bad_signatures, layer))
  fi;
  proved = proved && !(has(lane_commitment) && foreign != 0) && !(has(later_rounds_only) && of_round_0);
  layer = 0
}

active proctype lane() {
  atomic {
    select (honest : 1 .. ALL);
    /* A hostile mix can always shield a culprit, so nothing is claimed of one that meets any. */
    if
    :: honest == ALL -> select (bad_seals : 0 .. ALL); select (bad_signatures : 0 .. ALL)
    :: else
    fi;
    printf("honest mixes: %d, bad seals: %d, bad signatures: %d\n", honest, bad_seals, bad_signatures)
  }

  do
  :: atomic {
      at < MIXES && within(honest, at) ->
      take_cell();
      if
      :: opens -> at++
      :: else ->
        printf("the cell does not open at mix %d\n", at + 1);
        accused = true;
        if
        :: signed_well || !has(signature_first) -> reveal()
        :: else
        fi;
        break
      fi
    }
  :: at < MIXES && !within(honest, at) -> at++
  :: at == MIXES -> break
  od;

  do
  :: atomic {
      at > 0 ->
      at--;
      if
      :: !within(honest, at) ->
        if
        :: make_up_accusation()
        :: true
        fi
      :: within(honest, at) && accused ->
        weigh_proof();
        if
        :: proved || !has(proof) -> reveal()
        :: else -> accused = false; secrets = 0; foreign = 0; of_round_0 = false
        fi
      :: else
      fi
    }
  :: at == 0 -> break
  od;

  check(honest_untraced, !(accused && within(honest, 0) && owner_honest));
  check(culprit_found, honest != ALL || bad_seals == 0 || accused);
  goal(traced_from_last, honest == ALL && accused && secrets == MIXES)
}
