// SPDX-License-Identifier: MIT
/* From tick to tick: a member's iterator, and the pauses of a thread with explicit bookings. */
#include "ext.h"

struct ticks {
	PyObject header;
	struct root *root;
};

int attempt_next(struct root *root, struct call *call)
{
	int ret;

	if (root->has_unclaimed_tick) {
		root->has_unclaimed_tick = false;
		return psmu_member_error(root->member) ?: 1;
	}
	ret = psmu_member_next(root->member);
	if (ret <= 0)
		return ret;
	root->has_ticked = true;
	return root->wants_stop ? psmu_member_stop(root->member) ?: 1 : 1;
}

static int finish_next(struct root *root, struct call *call)
{
	int ret = attempt_next(root, call);

	root->has_unclaimed_tick = ret > 0;
	return ret;
}

static PyObject *ticks_next(struct ticks *ticks)
{
	struct call call = { .attempt = attempt_next, .finish = finish_next };

	/* A loop in C, as in list(), would not run the handlers between ticks that come quickly. */
	if (PyErr_CheckSignals() || root_run(ticks->root, &call) <= 0)
		return NULL;
	return PyLong_FromUnsignedLongLong(psmu_tick(ticks->root->thread));
}

static PyObject *ticks_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	struct ticks *ticks;
	struct root *root;

	if (!PyArg_ParseTuple(args, "O!", root_type, &root) || root_check_owner(root) ||
	    root_check_member(root))
		return NULL;
	ticks = (struct ticks *)PyType_GenericAlloc(type, 0);
	if (ticks)
		ticks->root = (struct root *)Py_NewRef(&root->header);
	return (PyObject *)ticks;
}

static PyObject *ticks_get_root(struct ticks *ticks, void *unused)
{
	return Py_NewRef(&ticks->root->header);
}

static void ticks_dealloc(struct ticks *ticks)
{
	Py_DECREF(&ticks->root->header);
	object_free(&ticks->header);
}

static PyGetSetDef attributes[] = {
	{ .name = "_root", .get = (getter)ticks_get_root },
	{},
};

static PyType_Slot slots[] = {
	{ Py_tp_new, ticks_new },	   { Py_tp_dealloc, ticks_dealloc },
	{ Py_tp_iter, PyObject_SelfIter }, { Py_tp_iternext, ticks_next },
	{ Py_tp_getset, attributes },	   {},
};

PyType_Spec ticks_spec = {
	.name = "psmu._ext.Ticks",
	.basicsize = sizeof(struct ticks),
	.flags = BASE_CLASS_FLAGS,
	.slots = slots,
};

int attempt_link(struct root *root, struct call *call)
{
	int ret = psmu_link(root->thread);

	if (!ret) {
		root->has_ticked = true;
		root->must_link = false;
	}
	return ret;
}

static int finish_link(struct root *root, struct call *call)
{
	int ret = attempt_link(root, call);

	root->has_unclaimed_tick = !ret;
	return ret;
}

static int attempt_unlink(struct root *root, struct call *call)
{
	int ret = psmu_unlink(root->thread, call->count);

	if (!ret)
		root->must_link = call->count != PSMU_WHEN_READY;
	return ret;
}

static int attempt_sleep(struct root *root, struct call *call)
{
	return call->count == 1 ? psmu_pause(root->thread) : psmu_sleep(root->thread, call->count);
}

static int attempt_every(struct root *root, struct call *call)
{
	return psmu_every(root->thread, call->count);
}

static int attempt_kill(struct root *root, struct call *call)
{
	return psmu_kill(root->thread);
}

/* clock(verb, ticks) */
PyObject *root_clock(struct root *root, PyObject *args)
{
	static const struct {
		const char *verb;
		int (*attempt)(struct root *root, struct call *call);
	} verbs[] = {
		{ "sleep", attempt_sleep },   { "every", attempt_every }, { "link", attempt_link },
		{ "unlink", attempt_unlink }, { "kill", attempt_kill },
	};
	struct call call = {};
	const char *verb;
	size_t i;
	int ret;

	if (!PyArg_ParseTuple(args, "sK", &verb, &call.count))
		return NULL;
	for (i = 0; !call.attempt && i < sizeof(verbs) / sizeof(*verbs); i++)
		call.attempt = strcmp(verb, verbs[i].verb) ? NULL : verbs[i].attempt;
	if (root_check_owner(root))
		return NULL;
	if (!call.attempt || root->member)
		return raise_error(-EINVAL, "'%s' cannot %s", root->name, verb);
	call.finish = call.attempt == attempt_link ? finish_link : call.attempt;
	ret = root->has_unclaimed_tick && call.attempt == attempt_link ? 0 : root_run(root, &call);
	root->has_unclaimed_tick = false;
	return ret < 0 ? NULL : Py_NewRef(Py_None);
}
