/* The region and the scheduler's side of a loan: shared/contract/protocol.hpp and bpf/loan.h. */

#define NOBODY 0
#define FIRST 1
#define SECOND 2
#define CHANGING 3

byte epoch = 1, active_epoch, owner;
byte latch_step, latch_mask;
byte grant[WORKERS], ack[WORKERS];

/* The scheduler's own record of the loan that it has accepted. */
byte loan_owner, loan_epoch;

/* Ghosts, which only assertions read. */
byte holds[3];  /* each owner's epoch, from its doorbell to its end */
bool troubled;  /* a loan was reclaimed, or its owner died */

#define CAS(word, from, to) word = (word == from -> to : word)

inline gang_begin(me, lendable, held) {
  atomic {
    if
#ifdef BREAK_NOTHING_TO_LEND
    :: false
#else
    :: !lendable -> held = 0
#endif
    :: else -> held = (owner == NOBODY); CAS(owner, NOBODY, me)
    fi;
    assert(lendable || owner != me) /* I8 */
  }
  if
  :: held -> atomic { epoch++; held = epoch }; active_epoch = held
  :: else
  fi
}

inline gang_end(me, held) {
  if
  :: atomic { epoch == held -> holds[me] = 0; epoch++ };
     CAS(active_epoch, held, 0);
     CAS(owner, me, NOBODY)
  :: atomic { epoch != held -> holds[me] = 0 }
#ifdef BREAK_KEYED_END
     ; owner = NOBODY
#endif
  fi
}

inline end_loan(whose) {
  if
  :: atomic { loan_owner == whose -> loan_owner = CHANGING };
     CAS(epoch, loan_epoch, loan_epoch + 1);
     CAS(active_epoch, loan_epoch, 0);
     CAS(owner, whose, NOBODY);
     atomic { loan_owner = NOBODY; loan_epoch = 0 }
  :: atomic { loan_owner != whose }
  fi
}

/* gang_begin, and the doorbell with which the scheduler accepts or refuses the loan. */
inline borrow(me, lendable, held) {
  gang_begin(me, lendable, held);
  if
  :: held ->
     if
     :: atomic {
          owner == me && active_epoch && loan_owner == NOBODY ->
          loan_owner = me; loan_epoch = active_epoch; holds[me] = held
        }
     :: atomic { !(owner == me && active_epoch && loan_owner == NOBODY) };
        gang_end(me, held);
        held = 0
     fi
  :: else
  fi
}

inline give_back(me, held) {
  /* I6: nobody else holds the gang, and while this loan lasts its owner word is intact. */
  assert(epoch != held || (owner == me && holds[FIRST + SECOND - me] != epoch));
  gang_end(me, held);
  end_loan(me)
}

/* A lease may run out at any time, or never. */
proctype lease() {
  byte whose;
  if
  :: skip
  :: atomic { loan_owner == FIRST || loan_owner == SECOND -> whose = loan_owner; troubled = true };
     end_loan(whose)
  fi
}

/* Another daemon, whose workers are not modelled. */
proctype second_owner() {
  byte held;
  bool lendable;
  if :: lendable = true :: skip fi;
  borrow(SECOND, lendable, held);
  if :: held -> give_back(SECOND, held) :: else fi
}
