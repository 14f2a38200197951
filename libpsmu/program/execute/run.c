// SPDX-License-Identifier: MIT
/* Running a program in a plain C thread, whose bookings pass to the program's root task. */
#include "base/cache.h"
#include "direct/fork.h"
#include "program/execute/task.h"
#include "runtime/fault/writers.h"

/* One psmu_program_run(). @zeros is the state, if the user has given none. */
struct root_run {
	struct nested nested;
	struct runner runner;
	struct task task;
	void *zeros;
};

static const struct set *first_calls(const struct psmu_program *program)
{
	return branch_entry(&program->code, ROOT_BRANCH)->calls;
}

static int check_scopes(const struct code *code, struct psmu_thread *thread)
{
	size_t i;

	for (i = 0; i < code->vars.count; i++) {
		if (!is_local(&code->vars.at[i]) && var_check_scope(thread, code->vars.at[i].var))
			return thread_blame(thread, -EACCES);
	}
	return 0;
}

static int check_bookings(const struct psmu_program *program, struct direct *self)
{
	const struct code *code = &program->code;
	struct slot_group group = { 0 };

	while (slot_group_next(code, first_calls(program), &group)) {
		struct psmu_var *var = code->vars.at[group.var].var;
		struct booking *booking;
		int ret = booking_find(self, var, &booking);

		if (ret)
			return ret;
		if (booking && group.methods & ~booking->held)
			return thread_mistake(
				&self->thread, -EPERM,
				"has no booking for %s.%s, which its program may call in tick %llu; make one with psmu_predict_program() or psmu_fork_book_program()",
				var->name,
				var_method_at(var, __ffs64(group.methods & ~booking->held))->name,
				self->thread.tick);
	}
	return 0;
}

/* The thread counts as a writer of all that its program may ever write. */
static int note_writes(const struct code *code, struct psmu_thread *thread)
{
	int ret = 0;
	size_t i;

	for (i = 0; !ret && i < code->vars.count; i++)
		ret = writers_note_booking(thread, code->vars.at[i].var, code->vars.at[i].booked);
	return ret;
}

/* The task takes what it needs of the thread's bookings, and the rest is withdrawn. */
static void hand_over(const struct psmu_program *program, struct direct *self)
{
	const struct code *code = &program->code;
	struct slot_group group = { 0 };
	struct booking *booking;

	while (slot_group_next(code, first_calls(program), &group)) {
		/* check_bookings() has made the booking, so this cannot fail. */
		booking_find(self, code->vars.at[group.var].var, &booking);
		if (booking)
			booking->held &= ~group.methods;
	}
	bookings_withdraw(self);
}

static void root_free(struct root_run *root)
{
	cached_free(root->task.frame);
	cached_free(root->zeros);
	cached_free(root);
}

/* Returns what psmu_program_run() does. */
static int root_finish(struct direct *self)
{
	struct root_run *root = container_of(self->nested, struct root_run, nested);
	struct psmu_thread *thread = &self->thread;
	struct runner *runner = &root->runner;
	bool goes_on = runner->done && runner->completion != ABORTED;
	bool kills = goes_on && runner->completion == CODE_KILL;

	runner_finish(runner);
	task_leave_scopes(&root->task, 0);
	thread->flags &= ~(THREAD_IN_PROGRAM | THREAD_PENDING | THREAD_FORKED);
	self->nested = NULL;
	if (goes_on) {
		task_narrow(runner, &root->task);
		bookings_new_epoch(&self->bookings, false);
		if (root->task.predicted)
			bookings_predict_again(self);
		carrier_submit_urgent(thread->carrier);
		/* The interrupt has ended no wait, so keep it for the thread's next. */
		if (runner->interrupted)
			psmu_interrupt(thread);
	}
	root_free(root);

	if (kills)
		psmu_kill(thread);
	else if (!goes_on && !thread_check(thread))
		thread_end(thread, -ECANCELED);
	return thread_check(thread);
}

static void root_abandon(struct direct *self)
{
	root_finish(self);
}

static void root_forget(struct direct *self)
{
	struct root_run *root = container_of(self->nested, struct root_run, nested);

	runner_forget(&root->runner);
	root_free(root);
}

static struct root_run *root_new(const struct psmu_program *program, struct direct *self,
				 void *state)
{
	const struct code *code = &program->code;
	struct root_run *root = cached_calloc(1, sizeof(*root));

	if (!root)
		return NULL;
	root->task.frame = frame_new(code, NULL, 0, code->vars.count);
	root->zeros = state ? NULL : cached_calloc(1, program->state_size + 1UL);
	if (!root->task.frame || (!state && !root->zeros)) {
		root_free(root);
		return NULL;
	}

	root->nested = (struct nested){ root_abandon, root_forget };
	task_init(&root->task, code, ROOT_BRANCH, &self->thread, state ?: root->zeros,
		  root->task.frame);
	root->task.predicted = NULL;
	root->task.codes = CODES_ANY;
	root->task.reports_codes = self->thread.parent;
	runner_init(&root->runner, program, self->thread.carrier, &self->thread.domain->engine,
		    &root->task);
	return root;
}

static int root_start(const struct psmu_program *program, struct direct *self, void *state)
{
	struct root_run *root;
	int ret = program_ready(program);

	if (!ret && state && !program->state_size)
		ret = thread_error(&self->thread, -EINVAL,
				   "gave a state to a program without a state_size");
	if (ret)
		return ret == -ENOMEM ? thread_fail(&self->thread, ret) :
					thread_blame(&self->thread, ret);
	ret = check_scopes(&program->code, &self->thread) ?: check_bookings(program, self);
	ret = ret ?: note_writes(&program->code, &self->thread);
	if (ret)
		return ret;
	root = root_new(program, self, state);
	if (!root)
		return thread_fail(&self->thread, set_memory_error());

	self->nested = &root->nested;
	hand_over(program, self);
	task_run(&root->runner, &root->task);
	return 0;
}

int psmu_program_run(struct psmu_thread *self, const struct psmu_program *program, void *state)
{
	const struct pending intent = { .kind = PENDING_PROGRAM, .object = program };
	struct direct *direct = direct_of(self);
	const u64 *stall_deadline = self->carrier->stall_deadline;
	int ret = direct_admit(self, &intent);

	/* The thread has ended while its program was pending, which still has to be taken down. */
	if (ret && ret != -EPERM && self->ended && direct->nested &&
	    direct->nested->abandon == root_abandon)
		return root_finish(direct);
	if (ret)
		return ret;
	if (!direct->nested) {
		ret = root_start(program, direct, state);
		if (ret)
			return ret;
	}

	self->flags = (self->flags & ~(THREAD_PENDING | THREAD_FORKED)) | THREAD_IN_PROGRAM;
	ret = runner_serve(&container_of(direct->nested, struct root_run, nested)->runner,
			   direct->deadline);
	self->carrier->stall_deadline = stall_deadline;
	stall_watch_disarm(&direct->watch);
	if (!ret)
		return root_finish(direct);

	self->flags = (self->flags & ~THREAD_IN_PROGRAM) | THREAD_FORKED;
	direct_begin_wait(direct, intent);
	return direct_stay_pending(direct, ret);
}

static struct psmu_var *var_of_slot(const struct code *code, u32 slot)
{
	return code->vars.at[code->slots.at[slot].var].var;
}

static int method_id(const struct code *code, u32 slot)
{
	return var_method_at(var_of_slot(code, slot), code->slots.at[slot].method)->id;
}

void psmu_fork_book_program(struct psmu_fork *fork, const struct psmu_program *program)
{
	int ret = program_ready(program);
	u32 slot;

	if (ret && fork)
		mistake_keep(&fork->mistake, ret);
	if (ret)
		return;
	for_each_member(slot, first_calls(program))
		psmu_fork_book(fork, var_of_slot(&program->code, slot),
			       method_id(&program->code, slot), PSMU_MANY);
}

int psmu_predict_program(struct psmu_thread *self, const struct psmu_program *program)
{
	int ret = direct_admit(self, NULL);
	u32 slot;

	if (ret)
		return ret;
	ret = program_ready(program);
	if (ret)
		return ret == -ENOMEM ? ret : thread_blame(self, ret);
	ret = check_scopes(&program->code, self);
	if (ret)
		return ret;
	for_each_member(slot, first_calls(program)) {
		ret = psmu_predict(self, var_of_slot(&program->code, slot),
				   method_id(&program->code, slot), PSMU_MANY);
		if (ret)
			return ret;
	}
	return 0;
}
