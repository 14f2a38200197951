// SPDX-License-Identifier: MIT
/* The interpreter. Each step returns whether the task can go on at once. */
#include "program/execute/task.h"
#include "runtime/var/try.h"

/* Instructions that a task may run before it yields to the others. */
#define SLICE 1024
#define JITTERY_SLICE 8

void task_init(struct task *task, const struct code *code, u32 branch, struct psmu_thread *thread,
	       void *state, struct frame *frame)
{
	const struct instr *entry = branch_entry(code, branch);

	*task = (struct task){
		.thread = thread,
		.state = state,
		.frame = frame,
		.held = entry->calls,
		.predicted = &empty_set,
		.codes = entry->codes,
		.at = code->branches.at[branch].entry,
	};
	thread->flags |= THREAD_IN_PROGRAM;
}

void task_leave_scopes(struct task *task, u32 nr_locals)
{
	for (; task->nr_locals > nr_locals; task->nr_locals--)
		var_destroy(task->thread, task->thread->vars);
}

/* Fails the domain with the last error, and the place where it arose. */
bool task_fail(struct task *task, const struct instr *instr, int error)
{
	if (!thread_check(task->thread))
		thread_fail(task->thread,
			    set_error(error, "%s: %s", instr->stmt->where, psmu_last_error()));
	return false;
}

/* The user's code may take long, so first let others go on, unless many events are waiting. */
static inline void prepare_for_user_code(struct runner *runner, struct task *task,
					 const struct instr *instr)
{
	task_narrow_at(runner, task, instr);
	if (runner->carrier->urgent && carrier_backlog(runner->carrier) < SHORT_BACKLOG)
		carrier_submit(runner->carrier);
}

static bool fail_in_function(struct task *task, const struct instr *instr, int error)
{
	errno = -error;
	return task_fail(task, instr, set_error(-ECONNABORTED, "the function returned: %m"));
}

static __always_inline bool step_user_code(struct runner *runner, struct task *task,
					   const struct instr *instr)
{
	const struct psmu_stmt *stmt = instr->stmt;
	int ret;

	prepare_for_user_code(runner, task, instr);
	ret = stmt->fn(task->thread, task_state(runner, task), stmt->arg);
	if (unlikely(ret < 0))
		return fail_in_function(task, instr, ret);
	if (likely(instr->opcode != OP_SWITCH))
		task->at = instr->onward[ret != 0];
	else if ((u32)ret < instr->operand)
		task->at = instr->next + ret;
	else
		return task_fail(task, instr,
				 set_error(-ECONNABORTED, "the function chose case %d of 0 to %u",
					   ret, instr->operand - 1));
	return !thread_check(task->thread);
}

/*
 * var_try() for a borrow: unless it is blocked, the statement's function gets the value in place.
 */
static int try_borrow(struct runner *runner, struct task *task, const struct instr *instr,
		      struct attempt *attempt)
{
	struct psmu_var *var = *task_var(task, instr->operand);
	const struct psmu_stmt *stmt = instr->stmt;
	struct loan loan;
	int ret = var_lend(task->thread, var, instr->method, attempt, &loan);

	if (ret || attempt->blocked)
		return ret;
	prepare_for_user_code(runner, task, instr);
	ret = stmt->use(task->thread, task_state(runner, task), loan.data, loan.size, stmt->arg);
	if (ret < 0)
		fail_in_function(task, instr, ret);
	return var_settle(task->thread, var, instr->method, attempt, &loan);
}

/* Returns whether the task has been deferred, as its call is probably blocked. */
static __always_inline bool defers(struct runner *runner, struct task *task,
				   const struct psmu_var *var, const struct instr *instr)
{
	if (!task->may_defer || !var_seems_contended(var, instr->blockers))
		return false;
	runner_defer(runner, task);
	task_narrow_after_call(runner, task, instr);
	return true;
}

static __always_inline bool make_call(struct runner *runner, struct task *task,
				      const struct instr *instr, bool borrows)
{
	struct psmu_thread *thread = task->thread;
	struct psmu_var *var = likely(instr->var) ? instr->var : *task_var(task, instr->operand);
	const struct method_desc *desc = instr->desc;
	struct attempt attempt = { .clear = ALL_METHODS };
	const struct psmu_stmt *stmt = instr->stmt;
	struct psmu_args args;
	/* Not a bool, as the method may store any byte. */
	u8 present = 1;
	bool shared;
	int ret;

	if (defers(runner, task, var, instr) || thread_check(thread))
		return false;
	if (instr->opcode == OP_PRESENT)
		args = (struct psmu_args){ NULL, 0, &present, sizeof(present), thread };
	else
		args = (struct psmu_args){ source_of(task, &stmt->from), stmt->from.size,
					   target_of(task, &stmt->to), stmt->to.size, thread };
	shared = !var_stays_private(thread, var);
	if (likely(shared)) {
		if (instr->blockers && task->held != &empty_set)
			attempt.held = task_holds(runner, task, instr->operand);
		attempt.clear = task->clear;
	}

	ret = borrows ? try_borrow(runner, task, instr, &attempt) :
			var_try(thread, var, desc, &args, &attempt);
	if (unlikely(ret < 0))
		return runner_refused(runner, task, instr, ret);
	if (unlikely(attempt.blocked)) {
		task->clear = attempt.clear;
		task_narrow(runner, task);
		var_post_wait(thread, var, instr->method, attempt);
		return false;
	}
	if (attempt.changed && shared)
		var_announce(thread, var, 0, true);
	task->clear = 0;
	task->at = instr->onward[present != 0];
	return true;
}

/* Not inlined, so that an ordinary call has the registers to itself. */
static __attribute__((noinline)) bool step_borrow(struct runner *runner, struct task *task,
						  const struct instr *instr)
{
	return make_call(runner, task, instr, true);
}

static bool step_delay(struct runner *runner, struct task *task, const struct instr *instr)
{
	task_narrow(runner, task);
	task->at = instr->next;
	if (runner_delay(runner, task, instr->stmt->nanoseconds))
		thread_fail(task->thread, -ENOMEM);
	return false;
}

static bool step_enter(struct runner *runner, struct task *task, const struct instr *instr)
{
	if (var_create(task->thread, runner->code->vars.at[instr->operand].var,
		       task_var(task, instr->operand)))
		return false;
	task->nr_locals++;
	task->at = instr->next;
	return true;
}

/* Once it has exited, a lightweight thread's parent may free it. A main task exits later. */
static bool end(struct runner *runner, struct task *task, u32 completion)
{
	task_end_sync(task, -ECANCELED);
	spawned_set_free(task);
	if (task == runner->main_task) {
		runner->done = true;
		runner->completion = completion;
		return false;
	}
	thread_exit(task->thread, completion == ABORTED ? PSM_CODE_FINISH : completion);
	runner->carrier->urgent = true;
	return false;
}

/* A task that finishes has already waited for its spawned children. Any other end aborts them. */
static bool step_end(struct runner *runner, struct task *task, const struct instr *instr)
{
	if (!task->spawned_set || instr->operand == PSM_CODE_FINISH)
		return end(runner, task, instr->operand);
	task_end_sync(task, -ECANCELED);
	task_narrow(runner, task);
	spawn_post_disband(task->thread);
	runner->carrier->urgent = true;
	return false;
}

static bool step(struct runner *runner, struct task *task)
{
	const struct instr *instr = task_instr(runner, task);
	const struct psmu_stmt *stmt = instr->stmt;

	if (instr->plain_call)
		return make_call(runner, task, instr, false);
	if (instr->bare_pause) {
		task_leave_tick(runner, task, instr->next);
		thread_post(task->thread, PSM_OP_PAUSE, .codes = task->codes);
		return false;
	}
	if (instr->opcode == OP_ACTION || instr->opcode == OP_TEST)
		return step_user_code(runner, task, instr);

	switch (instr->opcode) {
	case OP_JUMP:
		/* Only an abort jumps out of a sync. */
		if (unlikely(task->sync))
			task_end_sync(task, -ECANCELED);
		task_leave_scopes(task, instr->operand);
		task->at = instr->next;
		return true;
	case OP_SET:
		if (stmt->to.size)
			memmove(target_of(task, &stmt->to), source_of(task, &stmt->from),
				stmt->to.size);
		task->at = instr->next;
		return true;
	case OP_CALL:
		return step_borrow(runner, task, instr);
	case OP_DELAY:
		return step_delay(runner, task, instr);
	case OP_PAUSE:
		return step_pause(runner, task, instr);
	case OP_ENTER:
		return step_enter(runner, task, instr);
	case OP_PAR:
		fork_set_start(runner, task, &runner->code->pars.at[instr->operand]);
		return false;
	case OP_END:
		return step_end(runner, task, instr);
	case OP_COUNT:
		return step_count(task, instr);
	case OP_DUE:
		return step_due(task, instr);
	case OP_PERIOD:
		return step_period(task, instr);
	case OP_UNLINK:
		return step_unlink(runner, task, instr);
	case OP_LINK:
		return step_link(runner, task, instr);
	case OP_SPAWN:
		return step_spawn(runner, task, instr);
	case OP_ORDER:
		return step_order(task, instr);
	case OP_SYNC:
		return step_sync(runner, task, instr);
	case OP_ENDED:
		return step_ended(task, instr);
	default:
		return step_user_code(runner, task, instr);
	}
}

static void run_slice(struct runner *runner, struct task *task)
{
	struct jitter *jitter = &runner->carrier->jitter;
	unsigned int slice = SLICE;

	if (jitter_on(jitter)) {
		jitter_delay(jitter);
		slice = 1 + jitter_random(jitter) % JITTERY_SLICE;
	}
	while (slice--) {
		if (!step(runner, task))
			return;
	}
	task_narrow(runner, task);
	runner_yield(runner, task);
}

/* Runs @task, and then the list that begins with @rest, which saves a call for each. */
void tasks_run(struct runner *runner, struct task *task, struct task *rest)
{
	for (;;) {
		uintptr_t previous = (uintptr_t)task;

		run_slice(runner, task);
		if (!rest || runner_is_over(runner))
			return;
		task = rest;
		rest = task->next;
		task_look_ahead(task, previous);
	}
}

static void after_join(const struct code *code, struct task *task, u32 completion)
{
	const struct par *par = &code->pars.at[code->instrs.at[task->at].operand];

	fork_set_join(code, task);
	task->held = par_calls_after(code, par, completion);
	task->codes = par_codes_after(code, par, completion);
	task->at = par_target(code, par, completion);
}

/* A program has no way to go on from a refused call. */
static void fail_for_loss(struct task *task, const struct instr *call)
{
	var_refuse_for_death(task->thread, *task_var(task, call->operand), call->method);
	task_fail(task, call, -EOWNERDEAD);
}

void task_handle_any(struct runner *runner, struct task *task, const struct psm_event *event)
{
	u64 tick = task->thread->tick;

	if (event->kind == PSM_EVENT_HOOK) {
		runner_run_hooks(runner, task);
		return;
	}
	thread_resume(task->thread, event);
	task->may_defer = false;
	if (unlikely(task->sync_queued) && event->kind != PSM_EVENT_ABORT) {
		if (task_resume_sync(runner, task, event, task->thread->tick != tick))
			task_run(runner, task);
		return;
	}

	switch (event->kind) {
	case PSM_EVENT_START:
		thread_start(task->thread, event->thread);
		break;
	case PSM_EVENT_ENABLED:
		task->clear |= event->arg;
		break;
	case PSM_EVENT_REFUSED:
		fail_for_loss(task, task_instr(runner, task));
		return;
	case PSM_EVENT_TICK:
		task_begin_tick(runner, task, event->arg);
		break;
	case PSM_EVENT_JOINED:
		if (task->fork_set)
			after_join(runner->code, task, event->arg);
		else
			spawned_set_free(task);
		break;
	default:
		if (task->fork_set)
			fork_set_join(runner->code, task);
		task->thread->aborted = event->arg;
		end(runner, task, ABORTED);
		return;
	}
	task_run(runner, task);
}
