/*
 * The protocol as it is built: a gang that runs two loans, the scheduler, and a second owner. The
 * operations are those of engine/gang/{gang,segment,worker}.cpp and wave_board.hpp, under
 * sequential consistency. tests/protocol/run checks the model, and puts each BREAK_ fault in.
 *
 * The limit on a stall is left out, so that it hides no deadlock. So are sleeping and waking: a
 * worker here waits for the condition itself.
 */
#ifndef WORKERS
#define WORKERS 2
#endif
#ifndef WAVES
#define WAVES 2 /* in a step */
#endif
#ifndef LOANS
#define LOANS 2
#endif
#ifndef RECALLS
#define RECALLS 0
#endif
#ifndef RIVAL
#define RIVAL 0 /* the second owner */
#endif
#ifndef LEASE
#define LEASE 0
#endif
#ifndef DEATH
#define DEATH 0
#endif
#define STEPS 2
#define CHUNKS 2

#include "region.pml"

#define BIT(slot) (1 << (slot))
#define COUNT(mask) (((mask) & 1) + ((mask) >> 1 & 1) + ((mask) >> 2 & 1))
#define STEP_OF(wave) (((wave) + WAVES - 1) / WAVES)

mtype = { unused, calling, running, over };

/* The gang's own memory for one loan. A late worker keeps it, and so never touches a later one. */
typedef Segment {
  mtype state = unused;
  bool lost;
  byte held;
  byte wave, lanes, finished; /* the open wave, counted from 1 */
  byte tag[WORKERS], taken[WORKERS];
  /* Ghosts, which the real code does not have. */
  byte runs[CHUNKS];
  byte members;
  byte joined;
  byte first_step[WORKERS];
}

Segment segments[LOANS];
byte handed_out, away;
bool done, dead;

#define S segments[loan]

inline lose() {
  atomic { S.lost = true; CAS(S.state, calling, over) }
}

inline open_wave(count) {
  atomic {
    for (index : 0 .. CHUNKS - 1) {
      assert(S.wave == 0 || S.runs[index] == 1); /* each chunk of the last wave ran once */
      S.runs[index] = 0
    }
#ifdef BREAK_TAGS
    for (index : 0 .. WORKERS - 1) { S.taken[index] = 0 }
#endif
    S.finished = 0; S.lanes = count; S.wave++; index = 0
  }
}

inline close() {
  atomic {
    for (index : 0 .. CHUNKS - 1) {
      assert(S.wave == 0 || S.runs[index] == 1);
      S.runs[index] = 0
    }
    /* Nothing reads these any more, and clearing them keeps the search small. */
    S.members = 0; S.finished = 0; S.state = over; index = 0
  }
}

/* Reads each ack in an operation of its own. Any set may be requested. */
inline publish_latch() {
  mask = 0;
  for (index : 0 .. WORKERS - 1) {
    if
#ifdef BREAK_ACK_EPOCH
    :: atomic { ack[index] != 0 -> mask = mask | BIT(index) }
#else
    :: atomic { ack[index] == S.held -> mask = mask | BIT(index) }
#endif
    :: skip
    fi
  }
  atomic {
    mask = (mask -> mask : BIT(slot));
    latch_step = STEP_OF(S.wave) + 1; latch_mask = mask; S.members = mask;
#ifndef BREAK_ACK_EPOCH /* so that the search goes on to the deadlock */
    for (index : 0 .. WORKERS - 1) {
      /* I2, I3, I5: whoever is latched has joined this loan, in time for this step. */
      assert(!(mask & BIT(index)) ||
             ((S.joined & BIT(index)) && S.first_step[index] <= latch_step))
    }
#endif
    index = 0
  }
}

inline start_step() {
  if
  :: S.lost || S.wave == STEPS * WAVES -> close()
  :: else ->
     if
     :: epoch == S.held -> publish_latch()
     :: else -> lose(); mask = BIT(slot)
     fi;
     open_wave(COUNT(mask))
  fi
}

inline resync() {
  atomic { S.first_step[slot] = STEP_OF(S.wave) + 1; S.joined = S.joined | BIT(slot) }
}

inline claim() {
  atomic {
    if
#ifdef BREAK_TAGS
    :: false
#else
    :: S.tag[lane] < wave -> S.tag[lane] = wave; S.taken[lane] = 0
#endif
    :: else
    fi;
    chunk = lane * CHUNKS / lanes + S.taken[lane];
    if
    :: S.tag[lane] <= wave && chunk < (lane + 1) * CHUNKS / lanes -> S.taken[lane]++
    :: else -> chunk = CHUNKS
    fi
  }
}

inline run_chunk() {
  atomic {
    assert(wave == S.wave && S.runs[chunk] == 0); /* once, and in its own wave */
    assert((S.members & BIT(slot)) || S.lost);    /* I1, I4 */
    S.runs[chunk]++; count++; chunk = 0
  }
}

#ifdef BREAK_COUNT_CHUNKS
/* The barrier of the paper, which waits for every latched worker. */
#define WAVE_IS_DONE (S.finished == lanes)
#define REPORTS(last_lane) (last_lane)
#define REPORT 1
#else
#define WAVE_IS_DONE (S.finished == CHUNKS)
#define REPORTS(last_lane) (count > 0)
#define REPORT count
#endif

/* Drains each lane in turn, from the worker's own on. */
inline work() {
  for (turn : 0 .. lanes - 1) {
    lane = (COUNT(mask & (BIT(slot) - 1)) + turn) % lanes;
    do
    :: claim();
       if :: chunk < CHUNKS -> run_chunk() :: else -> break fi
    od;
    atomic {
      if
      :: REPORTS(turn == lanes - 1) -> S.finished = S.finished + REPORT; last = WAVE_IS_DONE
      :: else
      fi;
      count = 0; chunk = 0
    }
    if
    :: last && wave % WAVES -> open_wave(lanes); break
    :: last && !(wave % WAVES) -> start_step(); break
    :: else
    fi
  }
  atomic { last = false; turn = 0; lane = 0; mask = 0 }
}

/*
 * A recalled worker steps aside. Any slow schedule already covers a worker that is soon back, so
 * here the worker stays away for as long as another latched worker is left.
 */
inline step_aside() {
  away = away | BIT(slot);
  atomic { S.state == over || S.lost || !(S.members & ~away) -> away = away & ~BIT(slot) }
}

inline serve() {
  grant[slot] == S.held || S.lost || S.state == over;
#ifdef BREAK_RESYNC_FIRST
  ack[slot] = S.held; resync();
#else
  resync();
  if :: !S.lost && grant[slot] == S.held -> ack[slot] = S.held :: else fi;
#endif
  /* The worker on the lent core starts the first step. */
  if
  :: atomic { slot == 0 && S.state == calling -> S.state = running }; start_step()
  :: atomic { slot != 0 || S.state != calling }
  fi;
  do
  :: S.state == over -> break
  :: atomic {
       S.state != over && (S.wave != wave || S.lost != was_lost) ->
       wave = S.wave; lanes = S.lanes; was_lost = S.lost
     };
     if :: slot == WORKERS - 1 && RECALLS -> step_aside() :: skip fi;
#ifdef BREAK_TAGS
     mask = latch_mask;
#else
     mask = (latch_step == STEP_OF(wave) -> latch_mask : 0);
#endif
     if
     :: wave && (was_lost || (STEP_OF(wave) >= S.first_step[slot] && (mask & BIT(slot)))) -> work()
     :: else -> mask = 0
     fi
  od;
  atomic { wave = 0; lanes = 0; was_lost = false }
}

proctype worker(byte slot) {
  byte loan, wave, lanes, lane, turn, chunk, count, mask, index;
  bool was_lost, last;
  {
    do
    :: atomic { handed_out > loan -> loan = handed_out - 1 }; serve(); loan++
    :: done && handed_out <= loan -> break
    od
  } unless { dead }
}

/* The scheduler always grants slot 0's lent core. The other slots may never get a grant. */
proctype granter(byte slot) {
  byte seen;
end:
  do
  :: atomic {
       loan_owner == FIRST && loan_epoch != seen -> seen = loan_epoch;
       if :: grant[slot] = seen :: slot > 0 fi
     }
  od
}

proctype first_owner() {
  byte loan, held;
  {
    for (loan : 0 .. LOANS - 1) {
      borrow(FIRST, true, held);
      if
      :: held ->
         atomic { S.held = held; S.state = calling; handed_out = loan + 1 };
         S.state == over || epoch != held;
         if :: S.state != over -> lose() :: else fi;
         give_back(FIRST, held);
         S.state == over;
         assert(S.lost || S.wave == STEPS * WAVES)
      :: else
      fi
    }
    done = true
  } unless { dead }
}

/*
 * A worker dies with its process, at any operation outside the scheduler's own code, and the exit
 * hook ends the loan.
 */
proctype death() {
  if
  :: skip
  :: atomic { !done && loan_owner != CHANGING -> dead = true; troubled = true; holds[FIRST] = 0 };
     end_loan(FIRST)
  fi
}

init {
  byte slot;
  atomic {
    run first_owner();
    for (slot : 0 .. WORKERS - 1) { run worker(slot); run granter(slot) }
    if :: LEASE -> run lease() :: else fi;
    if :: DEATH -> run death() :: else fi;
    if :: RIVAL -> run second_owner() :: else fi
  }
  timeout;
  /* I7: the loan is released. Only a reclaim or a death may leave the region's owner word set, for
   * the scheduler to clear when it finds an owner with no loan. */
  assert(loan_owner == NOBODY && (troubled || (owner == NOBODY && active_epoch == 0)))
}
