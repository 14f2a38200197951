// SPDX-License-Identifier: MIT
/* An OS thread's loop. Each round serves events, yielded tasks and timers, so that none starves. */
#include <stdlib.h>

#include "program/execute/task.h"

/* @carrier need not be attached yet. */
void runner_init(struct runner *runner, const struct psmu_program *program, struct carrier *carrier,
		 const struct engine *engine, struct task *main_task)
{
	*runner = (struct runner){
		.program = program,
		.code = &program->code,
		.instrs = program->code.instrs.at,
		.carrier = carrier,
		.engine = engine,
		.main_task = main_task,
	};
}

static void end_deferral(struct runner *runner)
{
	if (runner->yielded.first)
		runner->yielded.last->next = runner->deferred.first;
	else
		runner->yielded.first = runner->deferred.first;
	runner->yielded.last = runner->deferred.last;
	runner->deferred.first = NULL;
}

/* Returns 0 or -ENOMEM. */
int runner_delay(struct runner *runner, struct task *task, u64 nanoseconds)
{
	struct timer timer = { now_ns() + nanoseconds, task }, *heap;
	size_t at = runner->timers.count;

	if (!vector_add(&runner->timers))
		return -ENOMEM;
	for (heap = runner->timers.at; at && heap[(at - 1) / 2].due > timer.due; at = (at - 1) / 2)
		heap[at] = heap[(at - 1) / 2];
	heap[at] = timer;
	return 0;
}

static struct task *take_earliest(struct runner *runner)
{
	struct timer *heap = runner->timers.at, last = heap[--runner->timers.count];
	struct task *task = heap[0].task;
	size_t at = 0, child;

	for (; (child = 2 * at + 1) < runner->timers.count; at = child) {
		child += child + 1 < runner->timers.count && heap[child + 1].due < heap[child].due;
		if (heap[child].due >= last.due)
			break;
		heap[at] = heap[child];
	}
	heap[at] = last;
	return task;
}

/* runner_serve() is about to return, so no task may begin a long wait outside the engine. */
static void cut_waits_short(struct carrier *carrier)
{
	static const u64 passed;

	if (carrier->stall_deadline)
		carrier->stall_deadline = &passed;
}

static void stall(struct runner *runner, struct task_queue *queue, struct task *task, int error)
{
	runner->stalled = runner->stalled ?: error;
	runner->carrier->stall = STALL_NONE;
	cut_waits_short(runner->carrier);
	task_enqueue(queue, task);
}

/* Fails the domain; or if @instr has only stalled, lets the task repeat it later. */
bool runner_refused(struct runner *runner, struct task *task, const struct instr *instr, int error)
{
	if (!runner->carrier->stall)
		return task_fail(task, instr, error);
	task_narrow(runner, task);
	stall(runner, &runner->yielded, task, error);
	return false;
}

void runner_run_hooks(struct runner *runner, struct task *task)
{
	int ret = thread_run_hooks(task->thread);

	if (ret)
		stall(runner, &runner->in_hook, task, ret);
}

static void resume_hooks(struct runner *runner)
{
	struct task *task = runner->in_hook.first, *next;

	for (runner->in_hook.first = NULL; task; task = next) {
		next = task->next;
		runner_run_hooks(runner, task);
	}
}

static int report_stall(struct runner *runner)
{
	int error = runner->interrupted ? -EINTR : runner->stalled;

	runner->interrupted = false;
	runner->stalled = 0;
	runner->carrier->stall = STALL_DESCRIPTOR;
	return error;
}

static void take_interrupt(struct runner *runner)
{
	if (!carrier_take_interrupt(runner->carrier, runner->carrier->stall_deadline))
		return;
	runner->interrupted = true;
	cut_waits_short(runner->carrier);
}

static void take_events(struct runner *runner)
{
	struct carrier *carrier = runner->carrier;
	unsigned int left = PSM_QUEUE_EVENTS;
	uintptr_t previous = 0;

	while (left-- && !runner_is_over(runner) && carrier_has_event(carrier)) {
		struct psm_event event = carrier_take_event(carrier);
		/* NOLINTNEXTLINE(performance-no-int-to-ptr): the cookie is our own pointer. */
		struct task *task = (struct task *)(uintptr_t)event.cookie;

		if (task && previous)
			task_look_ahead(task, previous);
		previous = event.cookie;
		/* End the deferral at any other event, since those may never stop coming. */
		if (event.kind != PSM_EVENT_TICK && runner->deferred.first)
			end_deferral(runner);
		if (event.kind == PSM_EVENT_INTERRUPT)
			take_interrupt(runner);
		else
			task_handle(runner, task ?: runner->main_task, event);
	}
	if (!runner->deferred.first || carrier_has_event(carrier))
		return;
	carrier_submit(carrier);
	if (!carrier_has_event(carrier))
		end_deferral(runner);
}

static void resume_tasks(struct runner *runner)
{
	u64 now = runner->timers.count ? now_ns() : 0;
	struct task *task;

	while (runner->timers.count && runner->timers.at[0].due <= now)
		runner_yield(runner, take_earliest(runner));

	task = runner->yielded.first;
	runner->yielded.first = NULL;
	if (task && !runner_is_over(runner))
		tasks_run(runner, task, task->next);
}

/*
 * A task has yielded, or is delayed. No time limit ends this wait, since nothing could tell an
 * event loop when the task is due.
 */
static int wait_for_task(struct runner *runner)
{
	bool ready = runner->yielded.first || runner->deferred.first;
	u64 timeout_ns = carrier_forbid_timeouts(runner->carrier);
	int ret = carrier_await_event(runner->carrier, ready ? 0 : runner->timers.at[0].due);

	runner->carrier->timeout.ns = timeout_ns;
	return ret == -ETIMEDOUT ? 0 : ret;
}

static int wait_for_work(struct runner *runner, u64 deadline)
{
	int ret;

	if (runner->yielded.first || runner->deferred.first || runner->timers.count)
		return wait_for_task(runner);
	ret = carrier_await_event(runner->carrier, runner->interrupted ? 0 : deadline);
	if (ret && ret != -ETIMEDOUT)
		return ret;
	deadline = carrier_deadline(runner->carrier, deadline);
	if (!runner->interrupted && (deadline == NO_DEADLINE || now_ns() < deadline))
		return 0;

	carrier_submit(runner->carrier);
	ret = runner->interrupted ? -EINTR : -ETIMEDOUT;
	runner->interrupted = false;
	return ret;
}

/**
 * runner_serve() - run tasks until the main task has ended
 * @runner: of the calling OS thread
 * @deadline: when to stop early
 *
 * Return: 0, also if the domain has failed; or -ETIMEDOUT or -EINTR, after which
 * it can be called again. The caller must then restore the carrier's stall_deadline.
 */
int runner_serve(struct runner *runner, u64 deadline)
{
	resume_hooks(runner);
	for (;;) {
		int ret;

		take_events(runner);
		resume_tasks(runner);
		if (runner_is_over(runner))
			return 0;
		if (unlikely(runner->stalled))
			return report_stall(runner);
		ret = wait_for_work(runner, deadline);
		if (runner_is_over(runner))
			return 0;
		if (ret == -ETIMEDOUT || ret == -EINTR)
			return ret;
		if (!ret)
			continue;
		/*
		 * A worker has no main task to fail. By leaving with its tasks it fails the domain.
		 */
		if (runner->main_task)
			thread_fail(runner->main_task->thread, ret);
		return 0;
	}
}

static void release(struct runner *runner, bool has_died)
{
	int cancel_state;

	/* A cancellation would lead to runner_forget(), with half of this done. */
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
	/* An expendable member's workers die as they stop, and others then free their variables. */
	has_died |= !!engine_member_error(runner->engine);
	carrier_shut_if_failed(runner->carrier);
	free(runner->timers.at);
	runner->timers.at = NULL;
	if (runner->main_task) {
		pool_stop(runner->pool);
		runner->pool = NULL;
		task_abandon(runner->main_task, has_died);
	}
	pthread_setcancelstate(cancel_state, NULL);
}

/* Frees all that the runner has, and the threads below its main task. */
void runner_finish(struct runner *runner)
{
	release(runner, false);
}

/* runner_finish() after pthread_exit(). The workers first end the main task's descendants. */
void runner_forget(struct runner *runner)
{
	carrier_detach(runner->carrier);
	carrier_await_gone(runner->carrier);
	release(runner, true);
}
