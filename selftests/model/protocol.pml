/* SPDX-License-Identifier: MIT */
/*
 * The lock-free protocol between carriers and the engine. Each thread has a carrier
 * and a CPU of its own, and makes any calls that it may on one signal. This file has
 * the library's side: runtime/var/call.c, runtime/thread/carrier.h, runtime/wait/poll.c
 * and direct/call.c.
 */
#include "steps.pml"
#include "memory.pml"

/* The truth, which only the properties look at: the ticks that each has given up emit in. */
byte given_up[MAX_THREADS];
/* The last tick with an emit, as PRESENT_IN(). */
byte emitted;
/* It computes for ever, so that nobody can count on its next operation. */
bool busy[MAX_THREADS];

#define may_emit(t, in) (threads[t].predicted && given_up[t] <= (in))
#define other_may_emit(t, in) \
	((t != 0 && may_emit(0, in)) || (t != 1 && may_emit(1, in)) || (t != 2 && may_emit(2, in)))
#define is_held_up(t) \
	(threads[t].state == BLOCKED && \
	 (!other_may_emit(t, tick) || (threads[t].call == PRESENT && emitted == PRESENT_IN(tick))))

#include "hosts.pml"
#include "engine.pml"

/* carrier_post() */
inline post(operation)
{
	store(OP(me, op_tails[me]), operation);
	op_tails[me]++;
	buffer_store(OP_TAIL(me), op_tails[me], does(OP_RELEASE))
}

/* var_spend() and var_announce() */
inline announce(withdraws, changed)
{
	if
	:: withdraws ->
		held = false;
		post(OP_WITHDRAW);
		nr_spent++;
		store_release(SPENT(me), nr_spent)
	:: else
	fi;
	fence_if(does(CARRIER_FENCE));
	load_now(WAITERS, seen);
	if
	:: seen && changed && does(CARRIER_TOUCH) -> post(OP_TOUCH)
	:: else
	fi;
	urgent = seen && does(CARRIER_SUBMIT);
	seen = 0
}

/* The body of emit, and var_publish(). Leaves in @changed whether the state has. */
inline emit()
{
	lock(VAR_MUTEX);
	emitted = PRESENT_IN(my_tick);
	store(VALUE, emitted);
	load_now(STATE, seen);
	changed = seen != emitted;
	if
	:: changed -> store_release(STATE, emitted)
	:: else
	fi;
	seen = 0;
	unlock(VAR_MUTEX)
}

/* var_is_clear() */
inline look_at_holders()
{
	load(HOLDERS, seen);
	clear = seen <= (does(OWN_BOOKING) -> held : threads[me].predicted);
	seen = 0
}

/* look_at_counters() in poll.c. One that fails changes nothing, so one try stands for many. */
inline poll_counters()
{
	yield_until(true);
	for (other : 0 .. nr_threads - 1) {
		load_now(SPENT(other), seen);
		limit = limit + seen
	}
	other = 0;
	load((does(TAKEN_LAST) -> HOLDERS : TAKEN), seen);
	load((does(TAKEN_LAST) -> TAKEN : HOLDERS), op);
	clear = seen + op - held == limit;
	seen = 0;
	op = 0;
	limit = 0
}

inline try_with_lock()
{
	lock(VAR_MUTEX);
	load_now(STATE, seen);
	present = seen == PRESENT_IN(my_tick);
	if
	:: does(VAR_LOCK)
	:: else -> unlock(VAR_MUTEX)
	fi;
	if
	:: !clear && !(call == PRESENT && present) -> look_at_holders()
	:: else
	fi;
	if
	:: call == PRESENT && present ->
		call = 0
	:: !(call == PRESENT && present) && clear ->
		load_now(VALUE, seen);
		require(NO_EARLY_ENABLING, !other_may_emit(me, my_tick) && seen == emitted &&
					   present == (emitted == PRESENT_IN(my_tick)));
		call = 0
	:: else
	fi;
	seen = 0;
	present = false;
	if
	:: does(VAR_LOCK) -> unlock(VAR_MUTEX)
	:: else
	fi
}

/* var_try(). Clears @call if that has run. An emit blocks a read in every state. */
inline try_call()
{
	if
	:: call == READ && !clear -> look_at_holders()
	:: else
	fi;
	if
	:: call == READ && !clear
	:: true -> try_with_lock()
	fi
}

/* One step of the thread. It may set @urgent, or @expects if it has to wait for an event. */
inline act()
{
	if
	:: call ->
		try_call();
		if
		:: call && !clear ->
			poll_counters();
			if
			:: clear -> try_with_lock()
			:: else
			fi
		:: skip
		fi;
		if
		:: call ->
			post(OP_WAIT(call));
			expects = true
		:: else
		fi
	:: !call && calls_left ->
		calls_left--;
		if
		:: call = PRESENT
		:: call = READ
		:: held ->
			post(OP_FORK);
			clear = false;
			expects = true
		:: held ->
			if
			:: true -> emit()
			:: skip
			fi;
			if
			:: given_up[me] = my_tick + 1
			:: changed
			fi;
			announce(given_up[me] > my_tick, changed);
			changed = false
		:: held && !does(BODY_FIRST) ->
			announce(true, false);
			emit();
			given_up[me] = my_tick + 1
		fi
	:: !call ->
		my_tick++;
		given_up[me] = my_tick;
		held = threads[me].predicted;
		clear = false;
		calls_left = (my_tick < nr_ticks -> nr_calls : 0);
		if
		:: calls_left ->
			calls_left--;
			call = PRESENT
		:: skip
		fi;
		post(OP_PAUSE(call));
		expects = true
	:: !call && calls_left < nr_calls ->
		busy[me] = true;
		yield_until(false)
	fi
}

proctype carrier(byte me)
{
	byte my_tick, calls_left, call, nr_spent;
	bool held, clear, present, changed, urgent, expects, has_event;
	/* Scratch, also for the engine while it runs on this CPU. */
	byte seen, other, limit, op, to_wake;

	atomic {
		held = threads[me].predicted;
		calls_left = nr_calls;
		do
		:: !urgent && !expects ->
			act();
			/* carrier_wait() may first spin or yield, with a submit or without. */
			if
			:: expects -> urgent = true
			:: expects && !urgent && host == MODULE ->
				yield_until(true);
				load(EVENT_TAIL(me), has_event)
			:: skip
			fi
		:: urgent || (expects && !has_event) ->
			lock(DOMAIN_MUTEX);
			domain_enter();
			host_unlock_and_wait(!urgent);
			if
			:: urgent && expects -> load(EVENT_TAIL(me), has_event)
			:: else
			fi;
			urgent = false
		:: expects && has_event ->
			load_now(EVENT(me), seen);
			require(NO_STALE_SLOT, seen);
			reset(EVENT(me));
			clear = clear || seen & EVENT_CLEAR;
			reset(EVENT_TAIL(me));
			has_event = false;
			expects = false;
			seen = 0
		od
	}
}

#define is_stranded(t) (is_held_up(t) || (threads[t].state == RUNNING && !busy[t]))

/* The scheduler. When no CPU can go on, all that wait must have a reason. */
init
{
	byte t;

	atomic {
		read_settings();
		/* The threads are alike, so only the number that book emit matters. */
		select (t : 1 .. MAX_THREADS);
		holders = (t < nr_threads && nr_calls -> t : nr_threads);
		memory[HOLDERS] = holders;
		for (t : 0 .. MAX_THREADS - 1) {
			threads[t].predicted = t < holders;
			threads[t].held = t < holders;
			if
			:: t < nr_threads -> run carrier(t)
			:: else -> threads[t].state = PAUSED
			fi
		}
	}
	do
	/* No condition has the value 2. */
	:: turn ! (over -> 2 : true)
	:: timeout -> break
	od;
	require(NO_LOST_WAKEUP, over || !(is_stranded(0) || is_stranded(1) || is_stranded(2)))
}
