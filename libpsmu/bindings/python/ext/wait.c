// SPDX-License-Identifier: MIT
/*
 * Making a call that may wait.
 *
 * Each wait has a time-out, after which Python's signal handlers run and the call is repeated. If a
 * handler raises, or an asyncio task is cancelled, the call stays pending. The library then allows
 * only its repeat. So any other call first waits for the pending one, and drops its result.
 */
#include "ext.h"

#include <psmu/inspect.h>

/* Most waits are over before the snapshot that it takes to look for a sibling would pay. */
#define SLEEPS_BEFORE_LOOKING 4
#define NO_LIMIT UINT64_MAX
/* From wait_for(); the library's errors are smaller in size. */
#define PYTHON_ERROR INT_MIN

static bool has_ended_early(int ret)
{
	return ret == -ETIMEDOUT || ret == -EINTR;
}

static int attempt_until(struct root *root, struct call *call, long deadline_ns)
{
	int ret;

	psmu_set_deadline(root->thread, &(struct timespec){ .tv_nsec = deadline_ns });
	ret = call->attempt(root, call);
	psmu_set_deadline(root->thread, NULL);
	return ret;
}

static int attempt(struct root *root, struct call *call)
{
	PyThreadState *saved;
	int ret;

	if (root->is_polling)
		return attempt_until(root, call, 0);
	if (call->is_quick)
		return call->attempt(root, call);
	saved = PyEval_SaveThread();
	ret = call->attempt(root, call);
	PyEval_RestoreThread(saved);
	return ret;
}

static bool is_sibling(const struct root *root, const char *name)
{
	const struct root *other;

	for (other = open_roots; other; other = other->next) {
		if (other != root && pthread_equal(other->owner, root->owner) &&
		    psmu_domain_id(other->domain) == psmu_domain_id(root->domain) &&
		    psmu_domain_engine(other->domain) == psmu_domain_engine(root->domain) &&
		    (!name || !strcmp(other->name, name)))
			return true;
	}
	return false;
}

/* The name of a sibling without which @root's wait can never end, or NULL. */
static const char *find_awaited_sibling(const struct root *root,
					const struct psmu_snapshot *snapshot)
{
	bool is_blocked = false, others_run = false;
	const char *running = NULL, *late = NULL;
	const struct psmu_thread_info *thread;
	size_t i;

	for (i = 0; (thread = psmu_snapshot_thread(snapshot, i)); i++) {
		bool runs = thread->state == PSMU_THREAD_RUNNING;

		if (!thread->parent && !strcmp(thread->name, root->name)) {
			if (runs)
				return NULL;
			is_blocked = thread->state == PSMU_THREAD_BLOCKED;
		} else if (!thread->parent && is_sibling(root, thread->name)) {
			running = runs ? thread->name : running;
			late = thread->late ? thread->name : late;
		} else {
			others_run |= runs;
		}
	}
	if (is_blocked)
		return others_run ? NULL : running;
	return running ?: late;
}

/*
 * Siblings are members of one domain in one OS thread, as in an event loop. The engine takes them
 * for concurrent, so it sees no deadlock when one blocks that thread to wait for another.
 */
static int refuse_wait_for_sibling(struct root *root)
{
	struct psmu_snapshot *snapshot;
	const char *name;

	if (!is_sibling(root, NULL) || psmu_snapshot_take(root->domain, &snapshot))
		return 0;
	name = find_awaited_sibling(root, snapshot);
	if (name)
		raise_error(
			-EDEADLK,
			"'%s' blocks its Python thread to wait for '%s', which only that thread can run; give each a thread of its own, or use 'async for' and read_async()",
			root->name, name);
	psmu_snapshot_destroy(snapshot);
	return name ? -1 : 0;
}

static void add_note(const char *note)
{
	PyObject *type, *value, *traceback;

	PyErr_Fetch(&type, &value, &traceback);
	PyErr_NormalizeException(&type, &value, &traceback);
	Py_XDECREF(PyObject_CallMethod(value, "add_note", "N", text_to_python(note)));
	PyErr_Restore(type, value, traceback);
}

/* A handler has ended the wait for the first tick. A deadline makes the library say who is missing. */
static void note_missing_founders(struct root *root)
{
	struct call call = root->pending;
	const char *missing;
	int ret;

	call.attempt = call.finish;
	ret = attempt_until(root, &call, 1);
	if (!has_ended_early(ret)) {
		root->pending.attempt = NULL;
		return;
	}
	missing = strstr(psmu_last_error(), "tick 0 waits for");
	if (missing)
		add_note(missing);
}

static int run_signal_handlers(struct root *root)
{
	bool was_waiting = root->is_waiting;
	int ret;

	root->is_waiting = true;
	ret = PyErr_CheckSignals();
	root->is_waiting = was_waiting;
	if (!ret)
		return root_check_owner(root);
	if (root->state == ROOT_OPEN && !root->has_ticked && root->pending.attempt &&
	    root->pending.finish)
		note_missing_founders(root);
	return -1;
}

/*
 * Repeats @call until it ends, and meanwhile keeps @pending as the root's pending call. Returns the
 * library's result, which is -ETIMEDOUT after @max_sleeps; or PYTHON_ERROR.
 */
static int wait_for(struct root *root, struct call *call, const struct call *pending,
		    uint64_t max_sleeps)
{
	uint64_t sleeps = 0;
	int ret;

	while (has_ended_early(ret = attempt(root, call))) {
		root->pending = *pending;
		if (root->is_polling) {
			PyErr_SetNone(would_block_class);
			return PYTHON_ERROR;
		}
		if (run_signal_handlers(root))
			return PYTHON_ERROR;
		if (++sleeps >= max_sleeps)
			return -ETIMEDOUT;
		if (!(sleeps % SLEEPS_BEFORE_LOOKING) && refuse_wait_for_sibling(root))
			return PYTHON_ERROR;
		call->is_quick = false;
	}
	root->pending.attempt = NULL;
	return ret;
}

/* Returns as wait_for(). Without a way to finish the call, the library will refuse the next. */
static int finish_pending(struct root *root, uint64_t max_sleeps)
{
	const struct call pending = root->pending;
	struct call call = pending;

	if (!pending.attempt || !pending.finish)
		return 0;
	call.attempt = pending.finish;
	call.is_quick = false;
	return wait_for(root, &call, &pending, max_sleeps);
}

static int raise_if_failed(struct root *root, int ret)
{
	if (ret < 0 && ret != PYTHON_ERROR)
		root_raise(root, ret);
	return ret < 0 ? -1 : ret;
}

/* Makes sure that the caller may use the root, and that this has no call pending. */
int root_settle(struct root *root)
{
	if (root_check(root) || raise_if_failed(root, finish_pending(root, NO_LIMIT)) < 0)
		return -1;
	return root->owes_release ? raise_if_failed(root, loans_release_owed(root)) : 0;
}

static bool is_repeat(const struct call *pending, const struct call *call)
{
	return pending->attempt == call->attempt && pending->object == call->object &&
	       pending->method == call->method && pending->count == call->count;
}

/* Returns what the library's call does, if that is no error. */
int root_run(struct root *root, struct call *call)
{
	bool is_unsettled = root->pending.attempt ? !is_repeat(&root->pending, call) :
						    root->owes_release;

	if (is_unsettled ? root_settle(root) : root_check(root))
		return -1;
	return raise_if_failed(root, wait_for(root, call, call, NO_LIMIT));
}

/*
 * Waits for what the library would wait for in closing, where no signal handler could run. Returns
 * 0 if a pending call has not ended after @max_sleeps, and otherwise 1. Closing reports any error.
 */
int root_prepare_close(struct root *root, uint64_t max_sleeps)
{
	struct call link = { .attempt = attempt_link, .finish = attempt_link };
	int ret;

	/* No tick counts on these, so they leave at once. */
	if (root->is_observer || !root->has_ticked)
		return 1;
	ret = root->must_link ? wait_for(root, &link, &link, NO_LIMIT) :
				finish_pending(root, max_sleeps);
	return ret == PYTHON_ERROR ? -1 : ret != -ETIMEDOUT;
}
