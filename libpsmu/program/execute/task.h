/* SPDX-License-Identifier: MIT */
/*
 * Running a program.
 *
 * A task is a thread's place in the code, and a runner is an OS thread that turns the engine's
 * events into steps of its tasks. The task for which an OS thread was started is that runner's main
 * task. The lightweight threads below it stay on that runner, or are spread over its pool.
 *
 * From its start to its end, a task is used only by its runner, so neither has a lock.
 */
#ifndef PSMU_PROGRAM_EXECUTE_TASK_H
#define PSMU_PROGRAM_EXECUTE_TASK_H

#include "program/program.h"
#include "runtime/thread/children.h"
#include "runtime/var/call.h"

/* In place of a completion code: the task was told to end. */
#define ABORTED UINT32_MAX

/* With fewer events than this waiting, a runner is taken to be nearly out of other work. */
#define SHORT_BACKLOG 16

/* How far to prefetch: about this many tasks run while memory answers a request. */
#define TASKS_AHEAD 8

/**
 * struct frame - the variables of one run, or of one spawned thread that declares any
 * @outer: the frame with the other variables; NULL in the run's
 * @first: the code's number for @vars[0]
 * @count: the length of @vars
 * @vars: a local one is set by its owner, before it forks those who use it
 */
struct frame {
	struct frame *outer;
	u32 first;
	u32 count;
	struct psmu_var *vars[];
};

/**
 * struct task - a thread that runs a branch
 * @thread: the thread
 * @state: the user's state, of the program's state_size
 * @frame: its variables
 * @held: the slots that it has not withdrawn; more than it needs, for a while
 * @predicted: the slots that the engine books after a pause; NULL if they are unknown
 * @codes: the completion codes that the engine thinks it may still end this tick with
 * @fork_set: its children, until it has joined them
 * @spawned_set: the children that it has spawned, or NULL
 * @sync: the sync that it is in, or NULL
 * @wait: what ends the pausing statement that it is in
 * @wait.ticks_left: in a loop of PAUSE_TICK: the pauses still to come
 * @wait.wake_tick: for PAUSE_SLEEP, PAUSE_AWAIT and PAUSE_PERIOD: the tick in which it goes on
 * @wait.child: for PAUSE_REAP: the number of a spawned child, or ALL_SPAWNED
 * @next: in its runner's queue; while it is being abandoned, its parent
 * @at: its next instruction
 * @nr_locals: the variables that it has declared and not yet left
 * @clear: the methods that the engine has cleared for the call at @at
 * @reports_codes: an ancestor's bookings may depend on @codes, so the engine hears of each change
 * @sync_queued: its next event is for @sync
 * @may_defer: it may still be deferred, once, in this tick; see runner_defer()
 */
struct task {
	struct psmu_thread *thread;
	void *state;
	struct frame *frame;
	const struct set *held;
	const struct set *predicted;
	u64 codes;
	struct fork_set *fork_set;
	struct spawned_set *spawned_set;
	struct sync *sync;
	union {
		u64 ticks_left;
		u64 wake_tick;
		u64 child;
	} wait;
	struct task *next;
	u32 at;
	u32 nr_locals;
	u16 clear;
	bool reports_codes;
	bool sync_queued;
	bool may_defer;
};

struct task_queue {
	struct task *first;
	struct task *last;
};

struct timer {
	u64 due;
	struct task *task;
};

/**
 * struct runner - an OS thread that runs tasks
 * @program: the program that its tasks run
 * @code: that program's code
 * @instrs: the instructions of @code, which saves a load at each step
 * @carrier: the OS thread's link to the engine
 * @engine: where a failure shows
 * @main_task: gets the events without a cookie; NULL in a worker
 * @pool: the pool that it is a worker of, or has started; or NULL
 * @index: its place in @pool
 * @round_robin: picks the next worker for a fork that is smaller than @pool
 * @yielded: the tasks that are ready to run again, such as those that have used up their slice
 * @deferred: the tasks that let the others begin their tick first
 * @in_hook: the tasks whose answer to PSM_EVENT_HOOK has stalled
 * @timers: the delayed tasks, as a heap with the earliest first
 * @stalled: the error with which a wait outside the engine has ended early, or 0
 * @interrupted: it has had PSM_EVENT_INTERRUPT
 * @done: @main_task has ended, with @completion
 * @completion: a completion code, or ABORTED
 */
struct runner {
	const struct psmu_program *program;
	const struct code *code;
	const struct instr *instrs;
	struct carrier *carrier;
	const struct engine *engine;
	struct task *main_task;
	struct pool *pool;
	u32 index;
	u32 round_robin;
	struct task_queue yielded;
	struct task_queue deferred;
	struct task_queue in_hook;

	VECTOR(struct timer) timers;
	int stalled;
	bool interrupted;
	bool done;
	u32 completion;
};

/* task.c. After these the task may be gone, or the domain may have failed. */
void task_init(struct task *task, const struct code *code, u32 branch, struct psmu_thread *thread,
	       void *state, struct frame *frame);
void tasks_run(struct runner *runner, struct task *task, struct task *rest);
void task_handle_any(struct runner *runner, struct task *task, const struct psm_event *event);
void task_leave_scopes(struct task *task, u32 nr_locals);
bool task_fail(struct task *task, const struct instr *instr, int error);

/* pause.c. Each step_*() returns whether the task can go on at once. */
bool step_pause(struct runner *runner, struct task *task, const struct instr *instr);
bool step_count(struct task *task, const struct instr *instr);
bool step_due(struct task *task, const struct instr *instr);
bool step_period(struct task *task, const struct instr *instr);
bool step_unlink(struct runner *runner, struct task *task, const struct instr *instr);
bool step_link(struct runner *runner, struct task *task, const struct instr *instr);

/* spawned-set.c */
bool step_spawn(struct runner *runner, struct task *task, const struct instr *instr);
bool step_order(struct task *task, const struct instr *instr);
bool step_ended(struct task *task, const struct instr *instr);
struct task *spawned_set_teardown_next(struct task *task, const struct task *done);
void spawned_set_free(struct task *task);

/* sync.c */
bool step_sync(struct runner *runner, struct task *task, const struct instr *instr);
bool task_resume_sync(struct runner *runner, struct task *task, const struct psm_event *event,
		      bool new_tick);
int task_end_sync(struct task *task, int error);
void task_forget_sync(struct task *task);

/* child.c */
struct frame *frame_new(const struct code *code, struct frame *outer, u32 first, u32 end);
void task_abandon(struct task *main_task, bool has_died);

/* booking.c */
u16 task_holds(const struct runner *runner, const struct task *task, u32 var);
void task_narrow_to(const struct runner *runner, struct task *task, const struct instr *instr);
void task_predict_anew(const struct runner *runner, struct task *task, const struct set *calls);
void task_grant(const struct runner *runner, struct task *task, const struct set *calls);
bool task_keep(const struct runner *runner, struct task *task, const struct par *par);

/* fork-set.c */
void fork_set_start(struct runner *runner, struct task *task, const struct par *par);
void fork_set_join(const struct code *code, struct task *task);
struct task *fork_set_teardown_next(struct task *task, const struct task *done);

/* runner.c */
void runner_init(struct runner *runner, const struct psmu_program *program, struct carrier *carrier,
		 const struct engine *engine, struct task *main_task);
int runner_serve(struct runner *runner, u64 deadline);
void runner_finish(struct runner *runner);
void runner_forget(struct runner *runner);
bool runner_refused(struct runner *runner, struct task *task, const struct instr *instr, int error);
void runner_run_hooks(struct runner *runner, struct task *task);
int runner_delay(struct runner *runner, struct task *task, u64 nanoseconds);

/* pool.c */
int pool_start(struct runner *runner);
struct carrier *pool_choose(struct runner *runner, u32 index, u32 count);
void pool_stop(struct pool *pool);

static inline void task_run(struct runner *runner, struct task *task)
{
	tasks_run(runner, task, NULL);
}

/*
 * The lightweight children of a fork are one array, and mostly run in its order. This fetches
 * what a tick needs of one that comes soon, which saves about 5% of a tick with 100,000 of them.
 * A wrong guess costs four prefetches. Unless it is inlined early, gcc drops it as without effect.
 */
static __always_inline void task_look_ahead(const struct task *task, uintptr_t previous)
{
	uintptr_t distance = TASKS_AHEAD * ((uintptr_t)task - previous);

	/* NOLINTBEGIN(performance-no-int-to-ptr): they need not be any object's addresses. */
	__builtin_prefetch((const void *)((uintptr_t)task + distance), 1);
	__builtin_prefetch((const void *)((uintptr_t)task + distance + 64), 1);
	__builtin_prefetch((const void *)((uintptr_t)task + distance + 128), 1);
	__builtin_prefetch((const void *)((uintptr_t)task->state + distance), 1);
	/* NOLINTEND(performance-no-int-to-ptr) */
}

static inline bool runner_is_over(const struct runner *runner)
{
	return unlikely(runner->done || engine_error(runner->engine));
}

static inline void task_enqueue(struct task_queue *queue, struct task *task)
{
	task->next = NULL;
	if (queue->first)
		queue->last->next = task;
	else
		queue->first = task;
	queue->last = task;
}

static inline void runner_yield(struct runner *runner, struct task *task)
{
	task_enqueue(&runner->yielded, task);
}

/*
 * For a task whose call is probably blocked by tasks that have yet to begin the tick. It tries
 * again after them, which saves the engine a wait and a wake-up. A wrong guess only delays it until
 * then.
 */
static inline void runner_defer(struct runner *runner, struct task *task)
{
	task->may_defer = false;
	runner->carrier->urgent = true;
	task_enqueue(&runner->deferred, task);
}

static inline const struct instr *task_instr(const struct runner *runner, const struct task *task)
{
	return &runner->instrs[task->at];
}

/*
 * Withdraws the bookings that the task can no longer reach. Call it before blocking or long work.
 */
static inline void task_narrow_at(const struct runner *runner, struct task *task,
				  const struct instr *instr)
{
	if (task->held != instr->calls || task->reports_codes)
		task_narrow_to(runner, task, instr);
}

static inline void task_narrow(const struct runner *runner, struct task *task)
{
	task_narrow_at(runner, task, task_instr(runner, task));
}

static inline void task_predict(const struct runner *runner, struct task *task,
				const struct set *calls)
{
	if (unlikely(calls != task->predicted))
		task_predict_anew(runner, task, calls);
}

/* The task pauses, and will go on at @next in a later tick. */
static inline void task_leave_tick(struct runner *runner, struct task *task, u32 next)
{
	const struct instr *instr = &runner->instrs[next];

	if (task->held != &empty_set || task->reports_codes)
		runner->carrier->urgent = true;
	task->at = next;
	task->codes = instr->codes;
	task_predict(runner, task, instr->calls);
}

static inline void task_begin_tick(const struct runner *runner, struct task *task, u16 clear)
{
	task->may_defer = runner->deferred.first ||
			  carrier_backlog(runner->carrier) >= SHORT_BACKLOG;
	task->held = task->predicted;
	task->clear = clear;
}

/* Handles an event. The usual one, PSM_EVENT_TICK, is inlined; task_handle_any() has the others. */
static inline void task_handle(struct runner *runner, struct task *task, struct psm_event event)
{
	if (unlikely(event.kind != PSM_EVENT_TICK || task->sync_queued ||
		     task->thread->flags & THREAD_UNLINKED)) {
		task_handle_any(runner, task,
				&(struct psm_event){ event.cookie, event.thread, event.kind,
						     event.arg });
		return;
	}
	thread_advance(task->thread);
	task_begin_tick(runner, task, event.arg);
	task_run(runner, task);
}

static inline struct psmu_var **task_var(const struct task *task, u32 index)
{
	struct frame *frame = task->frame;

	while (index - frame->first >= frame->count)
		frame = frame->outer;
	return &frame->vars[index - frame->first];
}

/* NULL if the variable needs no booking: the root task may own some from outside the program. */
static inline struct psmu_var *task_var_to_book(const struct task *task, u32 index)
{
	struct psmu_var *var = *task_var(task, index);

	return var_stays_private(task->thread, var) ? NULL : var;
}

static __always_inline void task_withdraw(const struct runner *runner, struct task *task,
					  u32 number)
{
	const struct slot *slot = &runner->code->slots.at[number];
	struct psmu_var *var = task_var_to_book(task, slot->var);

	if (var)
		var_announce(task->thread, var, method_bit(slot->method), false);
}

/* task_narrow_at() with a short path for the usual case: just one slot to give up. */
static __always_inline void task_narrow_after_call(const struct runner *runner, struct task *task,
						   const struct instr *instr)
{
	u64 gone = task->held->low & ~instr->calls->low;

	if (unlikely(!task->held->only_low || !gone || gone & (gone - 1) || task->reports_codes)) {
		task_narrow_at(runner, task, instr);
		return;
	}
	task->held = instr->calls;
	task_withdraw(runner, task, __ffs64(gone));
}

/* The state for the user's code. NULL without a state_size, so that forgetting that crashes. */
static inline void *task_state(const struct runner *runner, const struct task *task)
{
	return runner->program->state_size ? task->state : NULL;
}

static inline const void *source_of(const struct task *task, const struct operand *operand)
{
	return operand->constant ?: (char *)task->state + operand->offset;
}

static inline void *target_of(const struct task *task, const struct operand *operand)
{
	return (char *)task->state + operand->offset;
}

/* A count or a handle. A field need not be aligned. */
static inline u64 number_of(const struct task *task, const struct operand *operand)
{
	u64 number;

	memcpy(&number, source_of(task, operand), sizeof(number));
	return number;
}

#endif /* PSMU_PROGRAM_EXECUTE_TASK_H */
