/* SPDX-License-Identifier: MIT */
/*
 * Sleeping and waking: kmod/enter.c and kmod/carrier.c; libpsmu/engine/user.c and user-host.c. The
 * user engine's liveness scans are left out, as no wake-up may depend on them.
 */

/* The task is not runnable. */
bool sleeps[MAX_THREADS];
bool wake_queued[MAX_THREADS];

/* psm_host_wake(), which leaves the rest to the unlock. */
inline host_wake(carrier)
{
	if
	:: host == MODULE ->
		fence_if(does(WAKER_FENCE));
		load_now(SLEEPER(carrier), seen);
		if
		:: seen && !wake_queued[carrier] ->
			wake_queued[carrier] = true;
			to_wake = to_wake | 1 << carrier
		:: else
		fi
	:: else ->
		load_now(SLEEPER(carrier), seen);
		if
		:: seen && does(ASLEEP_CLEAR) -> store(SLEEPER(carrier), 0)
		:: else
		fi;
		to_wake = to_wake | seen << carrier
	fi;
	seen = 0
}

/* Under the wait queue's own lock. */
inline leave_wait_queue(carrier)
{
	sleeps[carrier] = false;
	reset(SLEEPER(carrier))
}

/* psm_kdomain_unlock() and user_unlock() */
inline host_unlock()
{
	unlock(DOMAIN_MUTEX);
	do
	:: to_wake ->
		other = (to_wake & 1 -> 0 : (to_wake & 2 -> 1 : 2));
		to_wake = to_wake & ~(1 << other);
		fence();
		if
		:: host == MODULE && does(BIT_FIRST) ->
			wake_queued[other] = false;
			yield_until(true);
			leave_wait_queue(other)
		:: host == MODULE && !does(BIT_FIRST) ->
			leave_wait_queue(other);
			yield_until(true);
			wake_queued[other] = false
		:: else ->
			sleeps[other] = false
		fi;
		other = 0
	:: else -> break
	od
}

/* psm_sleep() */
inline sleep_in_module()
{
	do
	:: !has_event ->
		yield_until(true);
		store(SLEEPER(me), 1);
		sleeps[me] = true;
		fence_if(does(SLEEPER_FENCE));
		if
		:: does(SLEEPER_RECHECK) -> load_now(EVENT_TAIL(me), has_event)
		:: else
		fi;
		if
		:: !has_event ->
			yield_until(!sleeps[me]);
			load_now(EVENT_TAIL(me), has_event)
		:: else
		fi
	:: else -> break
	od;
	leave_wait_queue(me)
}

/* user_sleep(), whose futex word makes the look at the flag and going to sleep one step. */
inline sleep_on_futex()
{
	fence();
	load_now(SLEEPER(me), sleeps[me]);
	yield_until(!sleeps[me]);
	load_now(EVENT_TAIL(me), has_event)
}

/* The rest of psm_enter_once() or user_wait_unless(), after the core has had its say. */
inline host_unlock_and_wait(waits)
{
	if
	:: waits -> load_now(EVENT_TAIL(me), has_event)
	:: else
	fi;
	if
	:: waits && !has_event && host == USER_ENGINE && does(ASLEEP_LOCKED) ->
		store(SLEEPER(me), 1)
	:: else
	fi;
	host_unlock();
	if
	:: waits && !has_event && host == MODULE ->
		sleep_in_module()
	:: waits && !has_event && host == USER_ENGINE ->
		if
		:: does(ASLEEP_LOCKED)
		:: else ->
			yield_until(true);
			reset(SLEEPER(me));
			memory[SLEEPER(me)] = 1
		fi;
		sleep_on_futex()
	:: else
	fi
}
