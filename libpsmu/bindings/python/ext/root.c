// SPDX-License-Identifier: MIT
/* The class Root: opening it, who may use it, and the calls that never wait for a tick. */
#include "ext.h"

#include <psmu/spawn.h>

/* Returns 0 if the caller may use @root's thread, though perhaps not to wait; or -1. */
int root_check_owner(struct root *root)
{
	if (root->state == ROOT_OPEN && pthread_equal(root->owner, pthread_self()))
		return 0;
	if (root->state == ROOT_OPEN || root->state == ROOT_OPENING)
		raise_error(-EPERM, "'%s' belongs to the Python thread that has opened it",
			    root->name);
	else if (root->state == ROOT_COPIED)
		raise_error(-EPERM, "'%s' belongs to the parent process, and was copied by fork()",
			    root->name);
	else if (root->state == ROOT_CLOSED)
		raise_error(-EBADF, "'%s' is closed", root->name);
	else
		raise_error(-EBADF, "the member or domain has not been opened");
	return -1;
}

/* Returns 0 if the caller may make any call on @root's thread, or -1. */
int root_check(struct root *root)
{
	if (root_check_owner(root))
		return -1;
	if (!root->is_waiting)
		return 0;
	raise_error(
		-EBUSY,
		"'%s' is waiting in another call, so a signal handler or another task can only stop, fail or close it",
		root->name);
	return -1;
}

/* Raises the library's last error. A subclass can add to the text of a mismatch, in explain(). */
PyObject *root_raise(struct root *root, int error)
{
	PyObject *text = text_to_python(psmu_last_error());

	root->raised = error;
	if (text && (error == -EPROTOTYPE || error == -ECONNABORTED))
		text = PyObject_CallMethod(&root->header, "explain", "N", text);
	return raise_text(error, text);
}

static PyObject *root_explain(struct root *root, PyObject *text)
{
	return Py_NewRef(text);
}

PyObject *none_or_raise(struct root *root, int ret)
{
	return ret < 0 ? root_raise(root, ret) : Py_NewRef(Py_None);
}

/* Returns a list for free(), whose strings belong to the tuple; or NULL with an exception. */
static const char **list_founders(PyObject *tuple)
{
	Py_ssize_t i, count = PyTuple_Size(tuple);
	const char **names = calloc(count + 1, sizeof(*names));

	if (!names)
		PyErr_NoMemory();
	for (i = 0; names && i < count; i++) {
		if (!PyArg_Parse(PyTuple_GetItem(tuple, i), "s", &names[i])) {
			free(names);
			return NULL;
		}
	}
	return names;
}

static int open_domain(struct root *root, bool has_ports, const char *domain, const char *member,
		       const struct psmu_domain_opts *opts)
{
	int ret;

	if (has_ports)
		ret = psmu_member_open(domain, member, opts, &root->member);
	else if (member)
		ret = psmu_domain_join(domain, member, opts, &root->domain);
	else
		ret = psmu_domain_create(opts, &root->domain);
	if (ret)
		return ret;
	if (has_ports)
		root->domain = psmu_member_domain(root->member);
	root->thread = psmu_domain_root(root->domain);
	return psmu_set_timeout(root->thread, SIGNAL_CHECK_NS);
}

/* open(has_ports, domain, name, founders, flags, options); the options are in their struct's order. */
static PyObject *root_open(struct root *root, PyObject *args)
{
	struct psmu_domain_opts opts = { .size = sizeof(opts) };
	const char *domain, *name, **founders;
	PyThreadState *saved;
	int has_ports, ret;
	PyObject *tuple;

	if (!PyArg_ParseTuple(args, "pzzO!I(KKIIIIIKIIKy)", &has_ports, &domain, &name,
			      &PyTuple_Type, &tuple, &opts.flags, &opts.ticks,
			      &opts.max_value_bytes, &opts.max_threads, &opts.max_os_threads,
			      &opts.max_variables, &opts.max_depth, &opts.engine, &opts.period_ns,
			      &opts.clock, &opts.group, &opts.seed, &opts.socket_dir) ||
	    owner_prepare())
		return NULL;
	if (root->state != ROOT_NEW)
		return raise_error(-EISCONN, "'%s' has been opened before", root->name);
	founders = list_founders(tuple);
	if (!founders)
		return NULL;
	opts.founders = *founders ? founders : NULL;
	opts.flags |= PSMU_DOMAIN_INTERRUPTIBLE;
	snprintf(root->name, sizeof(root->name), "%s", name ?: "main");
	root->is_observer = opts.flags & PSMU_DOMAIN_OBSERVER;
	root->has_ticked = !name;
	root->owner = pthread_self();
	root->state = ROOT_OPENING;

	saved = PyEval_SaveThread();
	ret = open_domain(root, has_ports, domain, name, &opts);
	PyEval_RestoreThread(saved);
	free(founders);
	if (ret) {
		root->state = ROOT_NEW;
		return raise_last_error(ret);
	}
	root_add(root);
	Py_RETURN_NONE;
}

static PyObject *root_prepare_to_close(struct root *root, PyObject *args)
{
	unsigned long long patience_ns;
	int ret;

	if (!PyArg_ParseTuple(args, "K", &patience_ns) || root_check_owner(root))
		return NULL;
	ret = root_prepare_close(root, patience_ns / SIGNAL_CHECK_NS);
	return ret < 0 ? NULL : PyBool_FromLong(ret);
}

/* A program that has caught the run's failure does not get it a second time. */
static PyObject *root_close_method(struct root *root, PyObject *unused)
{
	int ret;

	if (root->state == ROOT_NEW)
		root->state = ROOT_CLOSED;
	if (root->state == ROOT_CLOSED)
		Py_RETURN_NONE;
	if (root_check_owner(root))
		return NULL;
	ret = root_close(root);
	return none_or_raise(root, ret == root->raised ? 0 : ret);
}

/* fail(reason, is_urgent) */
static PyObject *root_fail_method(struct root *root, PyObject *args)
{
	PyThreadState *saved;
	const char *reason;
	int is_urgent, ret;

	if (!PyArg_ParseTuple(args, "sp", &reason, &is_urgent) || root_check_owner(root))
		return NULL;
	saved = PyEval_SaveThread();
	ret = root_fail(root, reason, is_urgent);
	PyEval_RestoreThread(saved);
	return root_raise(root, ret);
}

int root_check_member(struct root *root)
{
	if (root->member)
		return 0;
	raise_error(-EINVAL, "'%s' is no member with ports", root->name);
	return -1;
}

/* A member can stop the run only within a tick, so between two it leaves that to attempt_next(). */
static PyObject *root_stop(struct root *root, PyObject *unused)
{
	if (root_check_owner(root) || root_check_member(root))
		return NULL;
	root->wants_stop = !root->is_observer;
	if (root->wants_stop && root->pending.attempt == attempt_next)
		Py_RETURN_NONE;
	return none_or_raise(root, psmu_member_stop(root->member));
}

static PyObject *root_set_rate(struct root *root, PyObject *args)
{
	unsigned long long every;
	double hz;

	if (!PyArg_ParseTuple(args, "Kd", &every, &hz) || root_check(root) ||
	    root_check_member(root))
		return NULL;
	return none_or_raise(root, every ? psmu_member_every(root->member, every) :
					   psmu_member_rate(root->member, hz));
}

static PyObject *root_set_speed(struct root *root, PyObject *args)
{
	double speed;

	if (!PyArg_ParseTuple(args, "d", &speed) || root_check_owner(root))
		return NULL;
	return none_or_raise(root, psmu_domain_set_speed(root->domain, speed));
}

static PyObject *root_print(struct root *root, PyObject *text)
{
	Py_ssize_t length;
	char *bytes;

	if (PyBytes_AsStringAndSize(text, &bytes, &length) || root_settle(root))
		return NULL;
	return none_or_raise(root, psmu_print(root->thread, bytes, length));
}

static PyObject *root_random(struct root *root, PyObject *unused)
{
	return root_check(root) ? NULL : PyLong_FromUnsignedLongLong(psmu_random(root->thread));
}

static PyObject *root_poll_fd(struct root *root, PyObject *unused)
{
	int fd;

	if (root_check_owner(root))
		return NULL;
	fd = psmu_poll_fd(root->thread);
	return fd < 0 ? root_raise(root, fd) : PyLong_FromLong(fd);
}

/* attempt(function, *args) calls the function, whose waits then raise WouldBlock. */
static PyObject *root_attempt(struct root *root, PyObject *args)
{
	PyObject *function = PyTuple_GetItem(args, 0), *rest, *result;

	if (!function || root_check_owner(root))
		return NULL;
	rest = PyTuple_GetSlice(args, 1, PY_SSIZE_T_MAX);
	if (!rest)
		return NULL;
	root->is_polling = true;
	result = PyObject_CallObject(function, rest);
	root->is_polling = false;
	Py_DECREF(rest);
	return result;
}

static PyObject *root_set_waiting(struct root *root, PyObject *is_waiting)
{
	root->is_waiting = is_waiting == Py_True;
	Py_RETURN_NONE;
}

static PyObject *root_check_method(struct root *root, PyObject *unused)
{
	return root_check_owner(root) ? NULL : Py_NewRef(Py_None);
}

static PyObject *root_identify(struct root *root, PyObject *unused)
{
	if (root->state != ROOT_OPEN && root_check_owner(root))
		return NULL;
	return Py_BuildValue("iK", psmu_domain_engine(root->domain),
			     (unsigned long long)psmu_domain_id(root->domain));
}

static PyObject *root_outcome(struct root *root, PyObject *unused)
{
	return root_check_owner(root) ? NULL : PyLong_FromLong(psmu_domain_outcome(root->domain));
}

static PyObject *root_get_tick(struct root *root, void *unused)
{
	return PyLong_FromUnsignedLongLong(root->state == ROOT_OPEN ? psmu_tick(root->thread) :
								      root->last_tick);
}

static PyObject *root_get_time_ns(struct root *root, void *unused)
{
	return PyLong_FromUnsignedLongLong(root->state == ROOT_OPEN ? psmu_time(root->thread) :
								      root->last_time_ns);
}

static PyObject *root_get_must_link(struct root *root, void *unused)
{
	return PyBool_FromLong(root->must_link);
}

static PyObject *root_get_state(struct root *root, void *unused)
{
	static const char *const names[] = { "new", "opening", "open", "closed", "copied" };

	return PyUnicode_FromString(names[root->state]);
}

static void root_dealloc(struct root *root)
{
	if (root->state == ROOT_OPEN)
		root_drop(root);
	loans_drop(root);
	object_free(&root->header);
}

static PyMethodDef methods[] = {
	METHOD("attempt", root_attempt, METH_VARARGS),
	METHOD("check_owner", root_check_method, METH_NOARGS),
	METHOD("clock", root_clock, METH_VARARGS),
	METHOD("close", root_close_method, METH_NOARGS),
	METHOD("end_loan", root_end_loan, METH_VARARGS),
	METHOD("explain", root_explain, METH_O),
	METHOD("fail", root_fail_method, METH_VARARGS),
	METHOD("identify", root_identify, METH_NOARGS),
	METHOD("open", root_open, METH_VARARGS),
	METHOD("outcome", root_outcome, METH_NOARGS),
	METHOD("poll_fd", root_poll_fd, METH_NOARGS),
	METHOD("prepare_to_close", root_prepare_to_close, METH_VARARGS),
	METHOD("print", root_print, METH_O),
	METHOD("random", root_random, METH_NOARGS),
	METHOD("set_rate", root_set_rate, METH_VARARGS),
	METHOD("set_speed", root_set_speed, METH_VARARGS),
	METHOD("set_waiting", root_set_waiting, METH_O),
	METHOD("stop", root_stop, METH_NOARGS),
	{},
};

static PyGetSetDef attributes[] = {
	{ .name = "must_link", .get = (getter)root_get_must_link },
	{ .name = "state", .get = (getter)root_get_state },
	{ .name = "tick", .get = (getter)root_get_tick },
	{ .name = "time_ns", .get = (getter)root_get_time_ns },
	{},
};

static PyType_Slot slots[] = {
	{ Py_tp_new, PyType_GenericNew },
	{ Py_tp_dealloc, root_dealloc },
	{ Py_tp_methods, methods },
	{ Py_tp_getset, attributes },
	{},
};

PyType_Spec root_spec = {
	.name = "psmu._ext.Root",
	.basicsize = sizeof(struct root),
	.flags = BASE_CLASS_FLAGS,
	.slots = slots,
};
