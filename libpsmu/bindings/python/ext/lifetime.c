// SPDX-License-Identifier: MIT
/*
 * How a root ends: by close(), as garbage, with its thread, or as a copy in the child of a fork().
 *
 * Only its owner can close a root, but any thread may collect it. That thread fails it, so that the
 * other members do not wait for ever, and leaves an orphan for the owner to free.
 */
#include "ext.h"

#define OWNER_KEY "psmu._ext.owner"

struct orphan {
	struct orphan *next;
	pthread_t owner;
	struct psmu_member *member;
	struct psmu_domain *domain;
};

struct root *open_roots;
static struct orphan *orphans;

void root_add(struct root *root)
{
	root->state = ROOT_OPEN;
	root->next = open_roots;
	open_roots = root;
}

static void leave_open_state(struct root *root, enum root_state state)
{
	struct root **link = &open_roots;

	while (*link != root)
		link = &(*link)->next;
	*link = root->next;
	root->last_tick = psmu_tick(root->thread);
	root->last_time_ns = psmu_time(root->thread);
	root->state = state;
}

/*
 * Returns the error that the root has from now on. Unless this @is_urgent, the library may first
 * wait for founders that are still starting, so that they hear of it.
 */
int root_fail(struct root *root, const char *reason, bool is_urgent)
{
	if (is_urgent)
		psmu_interrupt(root->thread);
	if (root->member)
		return psmu_member_fail(root->member, "%s", reason);
	return psmu_fail(root->thread, "%s", reason);
}

static int destroy(struct psmu_member *member, struct psmu_domain *domain)
{
	return member ? psmu_member_close(member) : psmu_domain_destroy(domain);
}

/* For the owner. Returns the library's result. */
int root_close(struct root *root)
{
	PyThreadState *saved;
	int ret;

	if (!root->pending.attempt)
		loans_release_owed(root);
	leave_open_state(root, ROOT_CLOSED);
	loans_drop(root);
	saved = PyEval_SaveThread();
	ret = destroy(root->member, root->domain);
	PyEval_RestoreThread(saved);
	return ret;
}

/* Fails the run, unless that is over. Whoever frees the library's objects then need not wait. */
static void abandon(struct root *root, const char *reason)
{
	root_fail(root, reason, true);
	leave_open_state(root, ROOT_CLOSED);
	loans_drop(root);
}

static void warn_unclosed(const struct root *root)
{
	PyObject *type, *value, *traceback;

	PyErr_Fetch(&type, &value, &traceback);
	if (PyErr_ResourceWarning(NULL, 1, "psmu: '%s' was never closed", root->name))
		PyErr_WriteUnraisable(NULL);
	PyErr_Restore(type, value, traceback);
}

static void leave_to_owner(struct root *root)
{
	struct orphan *orphan = malloc(sizeof(*orphan));

	/* The owner has no reference left, and cannot exit without the GIL. */
	abandon(root, "it was never closed, and another thread has collected it as garbage");
	if (!orphan)
		return;
	*orphan = (struct orphan){ orphans, root->owner, root->member, root->domain };
	orphans = orphan;
}

/* The last reference to an open root has gone. */
void root_drop(struct root *root)
{
	if (pthread_equal(root->owner, pthread_self()))
		root_close(root);
	else
		leave_to_owner(root);
	warn_unclosed(root);
}

static void free_own_orphans(void)
{
	struct orphan *orphan, **link = &orphans;

	while ((orphan = *link)) {
		if (pthread_equal(orphan->owner, pthread_self())) {
			*link = orphan->next;
			destroy(orphan->member, orphan->domain);
			free(orphan);
		} else {
			link = &orphan->next;
		}
	}
}

/* Python clears a thread's state as the thread ends; at exit and after fork(), also the others'. */
static void owner_ends(PyObject *capsule)
{
	pthread_t *owner = PyCapsule_GetPointer(capsule, OWNER_KEY);
	bool is_caller = pthread_equal(*owner, pthread_self());
	struct root *root, *next;

	free(owner);
	if (!is_caller)
		return;
	/* This keeps the GIL, and so the list stays as it is. */
	for (root = open_roots; root; root = next) {
		next = root->next;
		if (pthread_equal(root->owner, pthread_self())) {
			abandon(root, "its Python thread has ended without closing it");
			destroy(root->member, root->domain);
		}
	}
	free_own_orphans();
}

/* The calling thread is about to open a root. Returns 0, or -1 with an exception. */
int owner_prepare(void)
{
	PyObject *capsule, *state = PyThreadState_GetDict();
	pthread_t *owner;
	int ret;

	free_own_orphans();
	if (state && PyDict_GetItemString(state, OWNER_KEY))
		return 0;
	owner = state ? malloc(sizeof(*owner)) : NULL;
	if (!owner) {
		PyErr_NoMemory();
		return -1;
	}
	*owner = pthread_self();
	capsule = PyCapsule_New(owner, OWNER_KEY, owner_ends);
	if (!capsule) {
		free(owner);
		return -1;
	}
	ret = PyDict_SetItemString(state, OWNER_KEY, capsule);
	Py_DECREF(capsule);
	return ret;
}

/* The library's objects are left as they are, since all that they stand for is the parent's. */
static void forget_in_child(void)
{
	while (open_roots) {
		loans_make_private(open_roots);
		leave_open_state(open_roots, ROOT_COPIED);
	}
	orphans = NULL;
}

int lifetime_init(void)
{
	if (!pthread_atfork(NULL, NULL, forget_in_child))
		return 0;
	PyErr_NoMemory();
	return -1;
}
