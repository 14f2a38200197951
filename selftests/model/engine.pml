/* SPDX-License-Identifier: MIT */
/* kmod/core, for one signal. It runs on the CPU of whoever has the domain's lock. */

/* The calls that can wait. Emit blocks a read always, and a present while absent. */
#define PRESENT 1
#define READ 2

#define OP_WITHDRAW 1
#define OP_TOUCH 2
#define OP_FORK 3
#define OP_WAIT(call) (4 + (call))
/* With the first call of the next tick, or 0. */
#define OP_PAUSE(call) (8 + (call))

/* An event is never 0. With this bit, nobody concurrent holds emit. */
#define EVENT_GO 1
#define EVENT_CLEAR 2

/* The state word of a signal that is present in this tick. */
#define PRESENT_IN(tick) ((tick) + 1)

#define RUNNING 0
#define READY 1
#define BLOCKED 2
#define PAUSED 3

typedef engine_thread {
	byte state;
	byte call;
	byte event;
	byte op_head;
	bool predicted;
	bool held
};

engine_thread threads[MAX_THREADS];
byte tick, holders, nr_taken, to_drain;
bool to_check;
/* Each carrier's own copy. */
byte op_tails[MAX_THREADS];

#define any_is(wanted) \
	(threads[0].state == wanted || threads[1].state == wanted || threads[2].state == wanted)
#define drain_bit(t) ((threads[t].held && threads[t].state == RUNNING) << t)

/* psm_booking_hold() */
inline hold(t, wanted)
{
	if
	:: wanted && !threads[t].held ->
		holders++;
		store(HOLDERS, holders)
	:: !wanted && threads[t].held ->
		holders--;
		store_release(HOLDERS, holders);
		to_check = to_check || any_is(BLOCKED)
	:: else
	fi;
	threads[t].held = wanted
}

/* psm_op_withdraw(), with PSM_OP_F_SPENT */
inline withdraw(t)
{
	nr_taken++;
	if
	:: does(TAKEN_FIRST) ->
		store(TAKEN, nr_taken);
		hold(t, false)
	:: else ->
		hold(t, false);
		store(TAKEN, nr_taken)
	fi
}

/* psm_var_state() */
inline read_state()
{
	load(STATE, seen);
	seen = (does(FRESH_STATE) -> seen == PRESENT_IN(tick) : seen != 0)
}

inline wake(t, with)
{
	threads[t].state = READY;
	threads[t].event = with;
	threads[t].call = 0
}

/* psm_wait_try(), for the state in @seen. */
inline wait_try(t)
{
	if
	:: threads[t].call == PRESENT && seen ->
		require(NO_EARLY_ENABLING, emitted == PRESENT_IN(tick));
		wake(t, EVENT_GO)
	:: !(threads[t].call == PRESENT && seen) && holders <= threads[t].held ->
		require(NO_EARLY_ENABLING, !other_may_emit(t, tick));
		wake(t, EVENT_GO | EVENT_CLEAR)
	:: else
	fi
}

/* psm_wait() */
inline wait(t)
{
	read_state();
	wait_try(t);
	seen = 0;
	if
	:: threads[t].state != READY && !any_is(BLOCKED) ->
		if
		:: does(WAITER_FLAG) -> store(WAITERS, 1)
		:: else
		fi;
		fence_if(does(ENGINE_FENCE));
		if
		:: does(ENGINE_DRAIN) -> to_drain = to_drain | drain_bit(0) | drain_bit(1) | drain_bit(2)
		:: else
		fi;
		to_check = to_check || does(ENGINE_RECHECK)
	:: else
	fi;
	threads[t].state = (threads[t].state == READY -> READY : BLOCKED)
}

/* psm_wait_check() */
inline wait_check()
{
	read_state();
	for (other : 0 .. MAX_THREADS - 1) {
		if
		:: threads[other].state == BLOCKED -> wait_try(other)
		:: else
		fi
	}
	if
	:: !any_is(BLOCKED) || (!does(LAST_WAITER) && any_is(READY)) -> store(WAITERS, 0)
	:: else
	fi;
	seen = 0;
	other = 0
}

/* The thread goes on as its only child, which is granted what it held. */
inline fork(t)
{
	if
	:: does(CHILD_FIRST) -> store(HOLDERS, holders + 1)
	:: else -> store_release(HOLDERS, holders - 1)
	fi;
	store_release(HOLDERS, holders);
	wake(t, EVENT_GO)
}

/* psm_drain(). A slot is zeroed once it is read, so that an old one shows. */
inline drain(t)
{
	if
	:: t != me -> yield_until(true)
	:: else
	fi;
	load_now(OP_TAIL(t), limit);
	do
	:: threads[t].op_head != limit ->
		load_now(OP(t, threads[t].op_head), op);
		require(NO_STALE_SLOT, op);
		reset(OP(t, threads[t].op_head));
		threads[t].op_head++;
		if
		:: op == OP_WITHDRAW -> withdraw(t)
		:: op == OP_TOUCH -> to_check = true
		:: op == OP_FORK -> fork(t)
		:: op >= OP_WAIT(0) && op < OP_PAUSE(0) ->
			threads[t].call = op - OP_WAIT(0);
			wait(t)
		:: op >= OP_PAUSE(0) ->
			threads[t].call = op - OP_PAUSE(0);
			threads[t].state = PAUSED;
			hold(t, false)
		:: else
		fi;
		op = 0
	:: else -> break
	od;
	/* An empty ring starts again, so that states differ less. */
	if
	:: limit == op_tails[t] ->
		op_tails[t] = 0;
		threads[t].op_head = 0;
		reset(OP_TAIL(t))
	:: else
	fi;
	limit = 0
}

/* psm_deliver(). With one thread to a carrier, one slot is enough. The carrier zeroes both words. */
inline deliver(t)
{
	store(EVENT(t), threads[t].event);
	buffer_store(EVENT_TAIL(t), 1, does(EVENT_RELEASE));
	threads[t].state = RUNNING;
	threads[t].event = 0;
	host_wake(t)
}

/* psm_tick_begin() */
inline tick_begin()
{
	tick++;
	for (other : 0 .. nr_threads - 1) {
		hold(other, threads[other].predicted);
		if
		:: !does(EVENTS_LAST) && !threads[other].call ->
			wake(other, EVENT_GO);
			deliver(other)
		:: else
		fi
	}
	for (other : 0 .. nr_threads - 1) {
		if
		:: threads[other].state == PAUSED && threads[other].call -> wait(other)
		:: threads[other].state == PAUSED && !threads[other].call -> wake(other, EVENT_GO)
		:: else
		fi
	}
	other = 0
}

/* psm_domain_enter() and psm_settle() */
inline domain_enter()
{
	/* psm_gather() may take the others along. */
	if
	:: to_drain = 1 << me
	:: host == MODULE -> to_drain = (1 << nr_threads) - 1
	fi;
	do
	:: to_drain ->
		other = (to_drain & 1 -> 0 : (to_drain & 2 -> 1 : 2));
		to_drain = to_drain & ~(1 << other);
		drain(other);
		other = 0
	:: !to_drain && to_check ->
		to_check = false;
		wait_check()
	:: !to_drain && !to_check ->
		if
		:: over || any_is(RUNNING) || any_is(READY) -> break
		:: else
		fi;
		require(NO_FALSE_DEADLOCK, !(is_held_up(0) || is_held_up(1) || is_held_up(2)));
		if
		:: any_is(BLOCKED) || tick + 1 == nr_ticks -> over = true
		:: else -> tick_begin()
		fi
	od;
	for (other : 0 .. nr_threads - 1) {
		if
		:: threads[other].state == READY -> deliver(other)
		:: else
		fi
	}
	other = 0
}
