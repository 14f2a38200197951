/* SPDX-License-Identifier: MIT */
/*
 * Threads that run plain C and state their own predictions ("direct style").
 *
 * Only a thread's own OS thread changes the structs here, so no lock guards them.
 */
#ifndef PSMU_DIRECT_DIRECT_H
#define PSMU_DIRECT_DIRECT_H

#include "base/vector.h"
#include "runtime/thread/observer.h"
#include "runtime/var/call.h"

/**
 * struct booking - the calls that a thread may make on one variable that others can see
 * @var: the variable
 * @epoch: that of its struct bookings, when @held, @clear and the calls left were last right
 * @held: the methods with calls left
 * @clear: the methods that no concurrent thread is known to hold any more
 * @predicted: the methods with calls in later ticks
 * @calls: by method: how many are left, and how many each later tick has
 */
struct booking {
	struct psmu_var *var;
	u64 epoch;
	u16 held;
	u16 clear;
	u16 predicted;
	struct {
		unsigned int left;
		unsigned int each_tick;
	} calls[];
};

/**
 * struct bookings - all of a thread's, in a hash table with open addressing
 * @slots: @mask + 1 of them, or NULL
 * @mask: turns a variable's id into a slot
 * @count: the slots in use
 * @epoch: counts pauses and forks; a booking catches up at its next use, which saves them a walk
 * @renewed: this epoch began with a pause, so it starts with the predictions and not empty
 */
struct bookings {
	struct booking **slots;
	u32 mask;
	u32 count;
	u64 epoch;
	bool renewed;
};

enum pending_kind {
	PENDING_PAUSE,
	PENDING_CALL,
	PENDING_JOIN,
	PENDING_PROGRAM,
	PENDING_LINK,
	PENDING_REAP,
	PENDING_SYNC,
	PENDING_UNLINK,
	PENDING_RESET,
	/* These are only ever intents, since they never block. */
	PENDING_PREPARE,
	PENDING_REBOOK,
	PENDING_LEAVE
};

/*
 * With THREAD_PENDING, the call that awaits its answer. Also an intent: a call that the thread is
 * about to make, for direct_admit(). @index is the method of a PENDING_CALL.
 */
struct pending {
	enum pending_kind kind;
	unsigned int index;
	union {
		struct psmu_var *var;
		const void *object;
	};
};

/*
 * An open borrow of method @index: of one variable, or of @count parts of an array. @loan is the
 * memory that one variable has lent; it is empty for a range, whose parts have lent their data.
 */
struct borrow {
	struct psmu_var *first;
	u32 count;
	unsigned int index;
	struct loan loan;
};

struct direct;

/*
 * A program or a sync that the thread is in. @abandon ends it, once the domain has failed.
 * @forget only frees it, once the thread has died.
 */
struct nested {
	void (*abandon)(struct direct *self);
	void (*forget)(struct direct *self);
};

/*
 * What psmu_poll_fd() gives with PSMU_DOMAIN_INTERRUPTIBLE: an @epoll set of the engine's
 * descriptor and @timer. While it @is_armed, the timer runs and any @descriptor is in the set too.
 */
struct stall_watch {
	bool is_open;
	bool is_armed;
	int epoll;
	int timer;
	int descriptor;
};

/**
 * struct direct - a thread in plain C
 * @thread: the part that programs' threads have too; first, as struct os_child requires
 * @bookings: what it may call
 * @pending: with THREAD_PENDING or THREAD_FORKED, the only blocking call that it may make next
 * @deadline: for its blocking calls
 * @stalled: what the pending call waits for outside the engine, which knows nothing of it
 * @in_hook: it has yet to finish running the hooks that PSM_EVENT_HOOK asked for
 * @watch: tells an event loop when to repeat a stalled call
 * @awaited: the signal of a psmu_await() that is pending, or NULL
 * @await_until: the tick in which that psmu_await() gives up
 * @guess_missed: set by direct_pause_until(): the thread was woken before its guess was enabled
 * @is_new_member: it is a member that has not been in a tick yet
 * @nr_spawned_forks: how many of @forks are spawned, and not yet joined
 * @forks: the newest in the list of forks that it has made
 * @running_fork: with THREAD_FORKED, the one that it has started
 * @nested: the program or sync that it has started, or NULL
 * @borrows: its open borrows; THREAD_BORROWS is set while there are any
 * @arrays: the newest in the list of arrays that it owns
 * @result: where psmu_set_result() writes
 * @result_size: the size of @result
 */
struct direct {
	struct psmu_thread thread;
	struct bookings bookings;
	struct pending pending;
	u64 deadline;
	enum stall_kind stalled;
	bool in_hook;
	struct stall_watch watch;
	const struct psmu_var *awaited;
	u64 await_until;
	bool guess_missed;
	bool is_new_member;
	u32 nr_spawned_forks;
	struct psmu_fork *forks;
	struct psmu_fork *running_fork;
	struct nested *nested;

	VECTOR(struct borrow) borrows;
	struct psmu_array *arrays;
	void *result;
	size_t result_size;
};

static inline struct direct *direct_of(struct psmu_thread *thread)
{
	return container_of(thread, struct direct, thread);
}

/* direct.c */
void direct_begin(struct direct *self);
int direct_check_style(struct psmu_thread *thread);
int direct_check_caller(struct psmu_thread *thread);
int direct_admit_slowly(struct psmu_thread *thread, const struct pending *intent);
void direct_begin_wait(struct direct *self, struct pending what);
int direct_stay_pending(struct direct *self, int error);
int direct_await(struct direct *self, u64 deadline, struct psm_event *event);
int direct_begin_pause(struct psmu_thread *thread);
int direct_end_pause(struct direct *self, u64 deadline);
void direct_leave(struct direct *self);
void direct_exit(struct direct *self);
void direct_abandon(struct direct *self);

/* stall.c */
int direct_refused(struct direct *self, struct pending what, int error);
void direct_retry(struct direct *self);
int direct_run_hooks(struct direct *self, u64 deadline);
int stall_watch_open(struct direct *self);
void stall_watch_arm(struct direct *self);
void stall_watch_disarm(struct stall_watch *watch);
void stall_watch_close(struct stall_watch *watch);

/* The intent of a fork or a kill, which gives up all that the thread holds. */
#define INTENT_LEAVE (&(const struct pending){ .kind = PENDING_LEAVE })
/* The intent of a call that prepares later ticks, which an unlinked thread may make too. */
#define INTENT_PREPARE (&(const struct pending){ .kind = PENDING_PREPARE })

/*
 * Whether the thread may make any call, with no further check. It learns of the failure of another
 * thread of an expendable member only when it next waits.
 */
static inline bool direct_is_unrestricted(const struct psmu_thread *thread)
{
	return likely(!thread->flags) && likely(!board_error(thread->domain->engine.board));
}

/* Returns 0 if the thread may now do @intent. NULL stands for a call that never blocks. */
static inline int direct_admit(struct psmu_thread *thread, const struct pending *intent)
{
	return likely(direct_is_unrestricted(thread)) ? 0 : direct_admit_slowly(thread, intent);
}

/* Returns the index of @method; or an error, which counts as the thread's mistake. */
static inline int direct_method(struct psmu_thread *thread, const struct psmu_var *var, int method)
{
	int index = var_method(var, method);

	return likely(index >= 0) ? index : thread_blame(thread, index);
}

/* booking.c */
int booking_find_slowly(struct direct *self, struct psmu_var *var, struct booking **booking);
void booking_predict(struct direct *self, struct booking *booking, unsigned int index,
		     unsigned int count);
void booking_set(struct booking *booking, unsigned int index, unsigned int count);
void booking_forget(struct direct *self, const struct psmu_var *var);
void bookings_withdraw(struct direct *self);
void bookings_predict_again(struct direct *self);
void bookings_destroy(struct bookings *bookings);

/* Drops this tick's bookings. If @renewed, the predictions take their place. */
static inline void bookings_new_epoch(struct bookings *bookings, bool renewed)
{
	bookings->epoch++;
	bookings->renewed = renewed;
}

/* Sets *@booking to NULL for a variable that is private to the thread. */
static __always_inline int booking_find(struct direct *self, struct psmu_var *var,
					struct booking **booking)
{
	const struct bookings *bookings = &self->bookings;
	struct booking *found;
	int ret;

	*booking = NULL;
	if (var_is_private(&self->thread, var))
		return 0;
	if (likely(bookings->slots))
		*booking = bookings->slots[var->id & bookings->mask];
	if (likely(*booking) && likely((*booking)->var == var) &&
	    likely((*booking)->epoch == bookings->epoch))
		return 0;
	/* Passing @booking would keep the caller's variable out of a register. */
	ret = booking_find_slowly(self, var, &found);
	*booking = found;
	return ret;
}

/* call.c */

/* A call that has passed its checks. @booking is NULL if @var is private; it polls only once. */
struct call {
	struct direct *self;
	struct psmu_var *var;
	struct booking *booking;
	const struct method_desc *desc;
	struct attempt attempt;
	bool polled;
};

int call_begin(struct call *call, struct psmu_thread *thread, struct psmu_var *var, int method);
void call_block(struct call *call);
int call_await(struct direct *self, u64 deadline);
int call_refused(struct psmu_thread *thread, struct psmu_var *var, unsigned int index, int error);
int call_run(struct call *call, const struct psmu_args *args, struct loan *loan);
void call_end(struct call *call);

/* sleep.c */
int direct_pause_until(struct direct *self, u64 wake_tick, struct psmu_var *guess, int method);
bool direct_drop_guess(struct direct *self);
int direct_link(struct direct *self, u64 deadline);

/* spawn.c */
void spawned_finish(struct direct *self);

/* borrow.c */
int borrows_admit(struct direct *self, const struct pending *intent);
int borrow_add(struct direct *self, struct borrow borrow);
void borrows_destroy(struct direct *self);

/* var.c */
int direct_describe(struct psmu_thread *self, const struct pending *intent,
		    struct psmu_var *description, const char *name, const struct psmu_type *type,
		    const struct psmu_var_opts *opts);
int direct_check_destroy(struct psmu_thread *self, struct psmu_var *var);
void direct_destroy_var(struct direct *self, struct psmu_var *var);

/* array.c */
void arrays_destroy(struct direct *self);
void arrays_abandon(struct direct *self);

/* fork-build.c */
void forks_forget_var(struct direct *self, const struct psmu_var *var);
void forks_destroy(struct direct *self);
void forks_abandon(struct direct *self);

#endif /* PSMU_DIRECT_DIRECT_H */
