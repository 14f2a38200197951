/* SPDX-License-Identifier: MIT */
/* What one run of the verifier is about. It reads this from its environment. */

/* The steps that a run can leave out, or do in the wrong order. */
#define NOTHING 0
#define CARRIER_FENCE 1		/* var_notify_waiters(): smp_mb() */
#define CARRIER_SUBMIT 2	/* var_notify_waiters(): the carrier becomes urgent */
#define CARRIER_TOUCH 3		/* var_notify_waiters(): PSM_OP_TOUCH */
#define OP_RELEASE 4		/* carrier_post(): the release of op_tail */
#define BODY_FIRST 5		/* call_end(): withdraw only after the body */
#define OWN_BOOKING 6		/* var_is_enabled(): allow only for a booking not withdrawn */
#define VAR_LOCK 7		/* var_enter(): state and counter under one lock */
#define WAITER_FLAG 8		/* psm_wait(): set cell->waiters */
#define ENGINE_FENCE 9		/* psm_wait(): smp_mb() */
#define ENGINE_DRAIN 10		/* psm_wait(): take the holders' operations */
#define ENGINE_RECHECK 11	/* psm_wait(): read the state again */
#define LAST_WAITER 12		/* psm_wait_check(): clear the flag only after the last */
#define FRESH_STATE 13		/* psm_var_state(): ignore the state of an earlier tick */
#define CHILD_FIRST 14		/* psm_fork_grant(): count the child before the parent goes */
#define EVENTS_LAST 15		/* psm_settle(): no event until all predictions are booked */
#define EVENT_RELEASE 16	/* psm_deliver(): the release of event_tail */
#define WAKER_FENCE 17		/* the module's psm_host_wake(): wq_has_sleeper() */
#define SLEEPER_FENCE 18	/* psm_sleep(): prepare_to_wait() */
#define SLEEPER_RECHECK 19	/* psm_sleep(): look again once on the wait queue */
#define BIT_FIRST 20		/* psm_kcarrier_wake_list(): clear the bit, then wake */
#define ASLEEP_LOCKED 21	/* wait_locked(): set asleep under the lock */
#define ASLEEP_CLEAR 22		/* the user engine's psm_host_wake(): clear asleep */
#define TAKEN_FIRST 23		/* psm_op_withdraw(): count it before the holders fall */
#define TAKEN_LAST 24		/* count_bookings(): read that count after the holders */

/* The properties. A run looks at one of them, or with ALL at each. */
#define ALL 0
#define NO_LOST_WAKEUP 1
#define NO_EARLY_ENABLING 2
#define NO_FALSE_DEADLOCK 3
#define NO_STALE_SLOT 4

#define MODULE 0
#define USER_ENGINE 1

#define MAX_THREADS 3

hidden byte omitted, property, host, nr_threads, nr_ticks, nr_calls;

#define does(step) (omitted != step)

inline read_settings()
{
	c_code {
		omitted = atoi(getenv("OMIT"));
		property = atoi(getenv("PROPERTY"));
		host = atoi(getenv("HOST"));
		nr_threads = atoi(getenv("THREADS"));
		nr_ticks = atoi(getenv("TICKS"));
		nr_calls = atoi(getenv("CALLS"));
	}
}

/* The run has come to its end, or has broken a property that is not looked at. */
bool over;

inline require(which, condition)
{
	if
	:: !(condition) ->
		assert(property != ALL && property != which);
		over = true
	:: else
	fi
}
