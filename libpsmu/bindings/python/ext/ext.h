/* SPDX-License-Identifier: MIT */
/*
 * The extension psmu._ext. It makes the library safe to call from Python, and has what runs in each
 * tick; the package's Python code does the rest.
 *
 * The GIL guards everything here. Only a root's owner releases it, and only around a call of the
 * library. Any Python code may close a root, so none runs between root_check() and such a call.
 */
#ifndef PSMU_EXT_H
#define PSMU_EXT_H

#define Py_LIMITED_API 0x030b0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <errno.h>
#include <psmu/rig.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if PY_VERSION_HEX < 0x030b0000
#error "psmu needs Python 3.11 or later"
#endif

#define NSEC_PER_SEC 1000000000ULL
/* How long a call sleeps before it lets Python's signal handlers run. */
#define SIGNAL_CHECK_NS (NSEC_PER_SEC / 20)
/* How many idle mappings a root keeps for its next views. */
#define MAX_SPARE_ALIASES 64

#define BASE_CLASS_FLAGS (Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE | Py_TPFLAGS_BASETYPE)
#define AS_FUNCTION(function) ((PyCFunction)(void (*)(void))(function))
#define METHOD(name, function, flags)                    \
	{                                                \
		name, AS_FUNCTION(function), flags, NULL \
	}

struct root;

/**
 * struct call - a call of the library that may wait
 * @attempt: makes it once, perhaps without the GIL; returns what the library does
 * @finish: ends it when it was left pending, without using @arg or @result; or NULL if only a
 *	repeat can
 * @object: its port or variable
 * @method: the variable's method
 * @count: its number of ticks
 * @arg: its argument
 * @arg_size: the bytes at @arg
 * @result: gets its result
 * @result_size: the bytes at @result
 * @is_quick: it is short and hardly ever waits, so the first attempt keeps the GIL
 */
struct call {
	int (*attempt)(struct root *root, struct call *call);
	int (*finish)(struct root *root, struct call *call);
	void *object;
	int method;
	uint64_t count;
	const void *arg;
	size_t arg_size;
	void *result;
	size_t result_size;
	bool is_quick;
};

/**
 * struct alias - a second mapping of some of the domain's pages
 * @pages: where the library has them
 * @base: where this mapping has them; NULL if there is none
 * @length: its bytes
 */
struct alias {
	char *pages;
	char *base;
	size_t length;
};

/**
 * struct loan - borrowed memory, as a buffer that stays valid for as long as Python refers to it
 * @header: Python's
 * @next: in its root's list
 * @release: ends the library's borrow
 * @object: the port or variable, for @release
 * @source: the library's memory; NULL once @data no longer stands for that
 * @data: what Python sees: within @alias, or else a copy from malloc()
 * @size: the bytes at @data
 * @alias: the mapping that has @data
 * @is_writable: changes to @data are for the variable
 */
struct loan {
	PyObject header;
	struct loan *next;
	int (*release)(struct root *root, void *object);
	void *object;
	void *source;
	char *data;
	size_t size;
	struct alias alias;
	bool is_writable;
};

enum root_state {
	ROOT_NEW,
	ROOT_OPENING,
	ROOT_OPEN,
	ROOT_CLOSED,
	ROOT_COPIED,
};

/**
 * struct root - a member, or the thread that has made or joined a domain
 * @header: Python's
 * @state: ROOT_COPIED is for the child of a fork(). The library's objects exist only in ROOT_OPEN.
 * @owner: the OS thread that has opened it
 * @thread: its thread
 * @member: its member, or NULL if it has only explicit bookings
 * @domain: its domain
 * @pending: the call that has ended early, if @pending.attempt is set
 * @is_waiting: a call on it waits, while a signal handler or another asyncio task runs
 * @is_polling: calls raise WouldBlock instead of waiting
 * @owes_release: one of @loans has ended, and the library has not been told
 * @has_unclaimed_tick: a pending psmu_member_next() or psmu_link() was finished for the sake of
 *	another call, so the program has yet to get its result
 * @has_ticked: it has been in a tick
 * @must_link: it has unlinked, and a tick is going to wait for it
 * @wants_stop: the program has asked to stop the run
 * @is_observer: it has PSMU_DOMAIN_OBSERVER
 * @raised: the library's last error that became an exception, or 0
 * @last_tick: once it is closed, the tick that it was in
 * @last_time_ns: the same as logical time
 * @loans: those whose borrows the library has open, newest first; it holds a reference to each
 * @spares: aliases that no loan uses
 * @next_spare: which of @spares is replaced next when all are taken
 * @next: in the list of open roots
 * @name: its thread's name
 */
struct root {
	PyObject header;
	enum root_state state;
	pthread_t owner;
	struct psmu_thread *thread;
	struct psmu_member *member;
	struct psmu_domain *domain;
	struct call pending;
	bool is_waiting;
	bool is_polling;
	bool owes_release;
	bool has_unclaimed_tick;
	bool has_ticked;
	bool must_link;
	bool wants_stop;
	bool is_observer;
	int raised;
	uint64_t last_tick;
	uint64_t last_time_ns;
	struct loan *loans;
	struct alias spares[MAX_SPARE_ALIASES];
	unsigned int next_spare;
	struct root *next;
	char name[PSMU_NAME_MAX + 1];
};

/* A layout that was made from Python's description. Its strings belong to that. */
struct built_layout {
	struct psmu_layout *layout;
	struct layout_block *blocks;
	size_t nr_fields;
};

/* module.c. The functions that raise return NULL. */
extern PyObject *would_block_class;
extern PyTypeObject *root_type, *loan_type;

PyMODINIT_FUNC PyInit__ext(void);
PyObject *text_to_python(const char *text);
PyObject *raise_text(int error, PyObject *text);
PyObject *raise_error(int error, const char *fmt, ...);
PyObject *raise_last_error(int error);
void object_free(PyObject *object);

/* root.c */
extern PyType_Spec root_spec;

int root_check_owner(struct root *root);
int root_check(struct root *root);
int root_check_member(struct root *root);
PyObject *none_or_raise(struct root *root, int ret);
PyObject *root_raise(struct root *root, int error);

/* lifetime.c */
extern struct root *open_roots;

int lifetime_init(void);
int owner_prepare(void);
void root_add(struct root *root);
int root_fail(struct root *root, const char *reason, bool is_urgent);
int root_close(struct root *root);
void root_drop(struct root *root);

/* wait.c. These return -1 with an exception. */
int root_run(struct root *root, struct call *call);
int root_settle(struct root *root);
int root_prepare_close(struct root *root, uint64_t max_sleeps);

/* clock.c */
extern PyType_Spec ticks_spec;

int attempt_next(struct root *root, struct call *call);
int attempt_link(struct root *root, struct call *call);
PyObject *root_clock(struct root *root, PyObject *args);

/* loan.c */
extern PyType_Spec loan_spec, exporter_spec;

PyObject *root_borrow(struct root *root, struct call *call, bool is_writable,
		      int (*release)(struct root *root, void *object));
PyObject *root_end_loan(struct root *root, PyObject *args);
int loans_release_owed(struct root *root);
void loans_drop(struct root *root);
void loans_make_private(struct root *root);

/* layout.c */
int layout_from_python(PyObject *description, struct built_layout *built);
void layout_free(struct built_layout *built);
int take_initial(PyObject *bytes, const struct psmu_layout *layout, const void **initial);
PyObject *layout_to_python(const struct psmu_layout *layout);
PyObject *check_layout(PyObject *module, PyObject *description);

/* number.c */
union number {
	uint8_t u8;
	uint16_t u16;
	uint32_t u32;
	uint64_t u64;
	float f32;
	double f64;
};

bool is_number(const struct psmu_layout_field *field);
PyObject *number_to_python(uint32_t type, const union number *number);
bool number_from_python(const struct psmu_layout_field *field, PyObject *value, void *to);

/* port.c */
extern PyType_Spec port_spec;

int ports_init(void);

/* variable.c and control.c */
extern PyType_Spec variable_spec, control_spec;

#endif /* PSMU_EXT_H */
