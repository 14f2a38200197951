// SPDX-License-Identifier: MIT
/* The class Control: a handle to a domain's clock, which any thread of its process may use. */
#include "ext.h"

#include <psmu/control.h>
#include <unistd.h>

/**
 * struct control - a handle
 * @header: Python's
 * @handle: the library's, or NULL once it is closed; under @lock
 * @lock: is taken without the GIL, and held for one call of the library
 * @pid: the process that has opened it
 */
struct control {
	PyObject header;
	struct psmu_control *handle;
	pthread_mutex_t lock;
	pid_t pid;
};

/* Releases the GIL, and takes the lock. Returns what leave() needs, or NULL with an exception. */
static PyThreadState *enter(struct control *control)
{
	PyThreadState *saved;

	if (control->pid != getpid()) {
		raise_error(-EPERM,
			    "the control belongs to the parent process, and was copied by fork()");
		return NULL;
	}
	saved = PyEval_SaveThread();
	pthread_mutex_lock(&control->lock);
	if (control->handle)
		return saved;
	pthread_mutex_unlock(&control->lock);
	PyEval_RestoreThread(saved);
	raise_error(-EBADF, "the control is closed");
	return NULL;
}

/* Returns None, or raises @ret if that is an error. */
static PyObject *leave(struct control *control, PyThreadState *saved, int ret)
{
	pthread_mutex_unlock(&control->lock);
	PyEval_RestoreThread(saved);
	return ret ? raise_last_error(ret) : Py_NewRef(Py_None);
}

static PyObject *request(struct control *control, int (*function)(struct psmu_control *handle))
{
	PyThreadState *saved = enter(control);

	return saved ? leave(control, saved, function(control->handle)) : NULL;
}

static PyObject *control_hold(struct control *control, PyObject *unused)
{
	return request(control, psmu_control_hold);
}

static PyObject *control_resume(struct control *control, PyObject *unused)
{
	return request(control, psmu_control_resume);
}

static PyObject *control_kill(struct control *control, PyObject *unused)
{
	return request(control, psmu_control_kill);
}

static PyObject *control_step(struct control *control, PyObject *args)
{
	unsigned long long ticks;
	PyThreadState *saved = PyArg_ParseTuple(args, "K", &ticks) ? enter(control) : NULL;

	return saved ? leave(control, saved, psmu_control_step(control->handle, ticks)) : NULL;
}

static PyObject *control_set_speed(struct control *control, PyObject *args)
{
	double speed;
	PyThreadState *saved = PyArg_ParseTuple(args, "d", &speed) ? enter(control) : NULL;

	return saved ? leave(control, saved, psmu_control_set_speed(control->handle, speed)) : NULL;
}

/* wait(nanoseconds) waits at most so long, and never longer than signal handlers may have to. */
static PyObject *control_wait(struct control *control, PyObject *args)
{
	struct timespec deadline;
	unsigned long long ns;
	PyThreadState *saved = PyArg_ParseTuple(args, "K", &ns) ? enter(control) : NULL;

	if (!saved)
		return NULL;
	clock_gettime(CLOCK_MONOTONIC, &deadline);
	ns = deadline.tv_nsec + (ns < SIGNAL_CHECK_NS ? ns : SIGNAL_CHECK_NS);
	deadline.tv_sec += (time_t)(ns / NSEC_PER_SEC);
	deadline.tv_nsec = (long)(ns % NSEC_PER_SEC);
	return leave(control, saved, psmu_control_wait(control->handle, &deadline));
}

static bool take_setting(PyObject *pair, struct psmu_setting *setting)
{
	PyObject *value;

	if (!PyTuple_Check(pair))
		return raise_error(-EINVAL, "a setting is a tuple of a name and a value");
	if (!PyArg_ParseTuple(pair, "sO", &setting->name, &value))
		return false;
	if (!PyBytes_Check(value))
		return PyArg_Parse(value, "s", &setting->text);
	setting->value = PyBytes_AsString(value);
	setting->size = PyBytes_Size(value);
	return true;
}

/* set((name, text or bytes), ...) */
static PyObject *control_set(struct control *control, PyObject *pairs)
{
	Py_ssize_t i = 0, count = PyTuple_Size(pairs);
	struct psmu_setting *settings = calloc(count + 1, sizeof(*settings));
	PyObject *result = NULL;
	PyThreadState *saved;

	if (!settings)
		return PyErr_NoMemory();
	while (i < count && take_setting(PyTuple_GetItem(pairs, i), &settings[i]))
		i++;
	saved = i == count ? enter(control) : NULL;
	if (saved)
		result = leave(control, saved, psmu_control_set(control->handle, settings, count));
	free(settings);
	return result;
}

/* get(name) gives a bytearray and a layout. */
static PyObject *control_get(struct control *control, PyObject *args)
{
	struct psmu_layout *layout;
	PyObject *result;
	const char *name;
	size_t size;
	void *value;
	PyThreadState *saved = PyArg_ParseTuple(args, "s", &name) ? enter(control) : NULL;

	if (!saved)
		return NULL;
	result = leave(control, saved,
		       psmu_control_get(control->handle, name, &value, &size, &layout));
	if (!result)
		return NULL;
	Py_DECREF(result);
	result = Py_BuildValue("NN", PyByteArray_FromStringAndSize(value, (Py_ssize_t)size),
			       layout_to_python(layout));
	free(value);
	free(layout);
	return result;
}

/* status() gives the tick, the outcome, whether it is held, the speed and any failure. */
static PyObject *control_status(struct control *control, PyObject *unused)
{
	PyThreadState *saved = enter(control);
	const struct psmu_domain_info *info;
	struct psmu_snapshot *snapshot;
	PyObject *result;

	if (!saved)
		return NULL;
	result = leave(control, saved, psmu_control_snapshot(control->handle, &snapshot));
	if (!result)
		return NULL;
	Py_DECREF(result);
	info = psmu_snapshot_domain(snapshot);
	result = Py_BuildValue("KiNdN", (unsigned long long)info->tick, info->outcome,
			       PyBool_FromLong(info->waits_for == PSMU_WAITS_STEP),
			       psmu_snapshot_speed(snapshot),
			       text_to_python(psmu_snapshot_failure(snapshot)));
	psmu_snapshot_destroy(snapshot);
	return result;
}

static PyObject *control_close(struct control *control, PyObject *unused)
{
	PyThreadState *saved = enter(control);

	/* It is closed already, or is the parent process's to close. */
	if (!saved) {
		PyErr_Clear();
		Py_RETURN_NONE;
	}
	psmu_control_close(control->handle);
	control->handle = NULL;
	return leave(control, saved, 0);
}

/* Control(name, flags, group, socket_dir, engine, id) goes by the engine and the id if the name is None. */
static PyObject *control_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	struct psmu_domain_opts opts = { .size = sizeof(opts) };
	struct psmu_control *handle;
	struct control *control;
	unsigned long long id;
	PyThreadState *saved;
	const char *name;
	int engine, ret;

	if (!PyArg_ParseTuple(args, "zIIyiK", &name, &opts.flags, &opts.group, &opts.socket_dir,
			      &engine, &id))
		return NULL;
	saved = PyEval_SaveThread();
	ret = name ? psmu_control_find(name, &opts, &handle) :
		     psmu_control_open(engine, id, &handle);
	PyEval_RestoreThread(saved);
	if (ret)
		return raise_last_error(ret);
	control = (struct control *)PyType_GenericAlloc(type, 0);
	if (!control) {
		psmu_control_close(handle);
		return NULL;
	}
	control->handle = handle;
	control->pid = getpid();
	pthread_mutex_init(&control->lock, NULL);
	return &control->header;
}

static void control_dealloc(struct control *control)
{
	if (control->pid == getpid())
		psmu_control_close(control->handle);
	object_free(&control->header);
}

static PyMethodDef methods[] = {
	METHOD("close", control_close, METH_NOARGS),
	METHOD("get", control_get, METH_VARARGS),
	METHOD("hold", control_hold, METH_NOARGS),
	METHOD("kill", control_kill, METH_NOARGS),
	METHOD("resume", control_resume, METH_NOARGS),
	METHOD("set", control_set, METH_VARARGS),
	METHOD("set_speed", control_set_speed, METH_VARARGS),
	METHOD("status", control_status, METH_NOARGS),
	METHOD("step", control_step, METH_VARARGS),
	METHOD("wait", control_wait, METH_VARARGS),
	{},
};

static PyType_Slot slots[] = {
	{ Py_tp_new, control_new },
	{ Py_tp_dealloc, control_dealloc },
	{ Py_tp_methods, methods },
	{},
};

PyType_Spec control_spec = {
	.name = "psmu._ext.Control",
	.basicsize = sizeof(struct control),
	.flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE,
	.slots = slots,
};
