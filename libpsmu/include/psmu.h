/* SPDX-License-Identifier: MIT */
/*
 * libpsmu: processes that share memory and compute the same result every time.
 *
 * A function that can fail returns a negative errno, and psmu_last_error() says
 * why. Those that take a thread may also return:
 *
 *	-ECANCELED	the domain was killed or has run all its ticks, or the
 *			thread was stopped
 *	-EDEADLK	nothing can run: a causality error, or all sleep for good
 *	-EOWNERDEAD	a member died
 *	-EDQUOT		the domain passed one of its limits
 *	-ETIME		a tick was late, with PSMU_DOMAIN_OVERRUN_FAILS
 *	-ECONNABORTED	a member called psmu_fail()
 *	-ENOMEM		the host ran out of memory, which fails the domain
 *
 * After one of these all the thread's calls are refused, and it should clean up
 * and return. Any other error refuses just that call, and changes nothing. If it is
 * for a wrong booking, scope, argument or order of calls, it is counted as a mistake;
 * see PSMU_DOMAIN_STRICT.
 *
 * A struct psmu_thread belongs to the OS thread that it was given to, except in
 * psmu_interrupt(). A struct psmu_var serves its owner and all the owner's
 * descendants, in whatever process.
 *
 * Names that begin with PSMU__ or psmu__ serve these headers, and are not for programs.
 * A struct that the library hands to a callback may get more fields at its end.
 */
#ifndef PSMU_H
#define PSMU_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <time.h>

#ifdef __cplusplus
extern "C" {
#endif

#define PSMU_VERSION "0.1.0"
#define PSMU_VERSION_MAJOR 0
#define PSMU_VERSION_MINOR 1

/* The longest name of a domain, thread or variable, in bytes. */
#define PSMU_NAME_MAX 47

/* With 32-bit glibc, struct timespec has one of two layouts, as _TIME_BITS chooses. */
#if defined(__GLIBC__) && defined(__TIMESIZE) && !defined(PSMU__LIBRARY)
#if __TIMESIZE == 32 && defined(__USE_TIME_BITS64)
#pragma redefine_extname psmu_channel_open psmu_channel_open_time64
#pragma redefine_extname psmu_control_wait psmu_control_wait_time64
#pragma redefine_extname psmu_set_deadline psmu_set_deadline_time64
#elif __TIMESIZE == 32
#pragma redefine_extname psmu_channel_open psmu_channel_open_time32
#pragma redefine_extname psmu_control_wait psmu_control_wait_time32
#pragma redefine_extname psmu_set_deadline psmu_set_deadline_time32
#endif
#endif

#define PSMU__PRINTF(fmt, args) __attribute__((__format__(__printf__, fmt, args)))

/**
 * PSMU_OPTS() - options for one call, such as PSMU_OPTS(psmu_domain_opts, .ticks = 10)
 * @type: the tag of a struct of options
 * @...: the fields that are not zero
 *
 * This sets the struct's size, by which later versions know the fields that it has.
 * In C++ the fields must come in order, and the pointer lasts only for the call.
 *
 * Return: a pointer to the struct.
 */
#ifndef __cplusplus
#define PSMU_OPTS(type, ...) (&(const struct type){ .size = sizeof(struct type), __VA_ARGS__ })
#else
/* clang-format off */
#define PSMU_OPTS(type, ...)                                                         \
	(&static_cast<const type &>([&] {                                            \
		_Pragma("GCC diagnostic push")                                       \
		_Pragma("GCC diagnostic ignored \"-Wmissing-field-initializers\"")   \
		return __extension__ type{ .size = sizeof(type), __VA_ARGS__ };      \
		_Pragma("GCC diagnostic pop")                                        \
	}()))
/* clang-format on */
#endif

struct psmu_domain;
struct psmu_fork;
struct psmu_thread;
struct psmu_type;
struct psmu_var;

/**
 * psmu_last_error() - explain the last error in this OS thread
 *
 * Return: text without a final newline, valid until the next error.
 */
const char *psmu_last_error(void);

/**
 * psmu_version() - the version of the library that the program runs with
 *
 * Return: text like PSMU_VERSION, which is that of the headers.
 */
const char *psmu_version(void);

/* ---- Domains ---- */

/**
 * enum psmu_engine - what does the scheduling
 * @PSMU_ENGINE_AUTO: what $PSM_ENGINE says; else the kernel's if it is usable
 * @PSMU_ENGINE_KERNEL: the module, through /dev/psm
 * @PSMU_ENGINE_USER: the same code in shared memory, with futexes
 */
enum psmu_engine {
	PSMU_ENGINE_AUTO,
	PSMU_ENGINE_KERNEL,
	PSMU_ENGINE_USER,
};

/**
 * enum psmu_outcome - how a domain has ended
 * @PSMU_RUNNING: it has not
 * @PSMU_DONE: every thread has finished
 * @PSMU_KILLED: a thread called psmu_kill()
 * @PSMU_EXPIRED: it has run all its ticks
 * @PSMU_FAILED: with an error
 */
enum psmu_outcome {
	PSMU_RUNNING,
	PSMU_DONE,
	PSMU_KILLED,
	PSMU_EXPIRED,
	PSMU_FAILED,
};

/* Takes one piece of ordered output. A negative errno fails the domain. */
typedef int (*psmu_output_fn)(uint64_t tick, const char *text, size_t length, void *context);

/* Is told who holds a tick, once for each such tick, in a pthread of its own. */
typedef void (*psmu_watchdog_fn)(const char *text, void *context);

/**
 * enum psmu_clock - when a tick begins
 * @PSMU_CLOCK_AUTO: periodic if there is a period, and otherwise free
 * @PSMU_CLOCK_FREE: as soon as the last has ended
 * @PSMU_CLOCK_PERIODIC: a period after the last was due, or as soon as it can then
 * @PSMU_CLOCK_STEPPED: after tick 0, when psmu_control_step() allows it
 */
enum psmu_clock {
	PSMU_CLOCK_AUTO,
	PSMU_CLOCK_FREE,
	PSMU_CLOCK_PERIODIC,
	PSMU_CLOCK_STEPPED,
};

/* The domain is shared with the options' group. */
#define PSMU_DOMAIN_GROUP (1U << 0)
/* psmu_domain_join() takes the domain as it is, and does not make it. */
#define PSMU_DOMAIN_EXISTING (1U << 1)
/* The watchdog kills the processes that it names, except its own. */
#define PSMU_DOMAIN_EVICTS (1U << 2)
/* A thread that dies counts as finished; see <psmu/fault.h>. */
#define PSMU_DOMAIN_CARRIES_ON (1U << 3)
/* A mistake by this member or its descendants fails the domain. So it does with PSM_STRICT=1. */
#define PSMU_DOMAIN_STRICT (1U << 4)
/* This member's waits for descriptors and for a variable's lock keep to deadlines and interrupts. */
#define PSMU_DOMAIN_INTERRUPTIBLE (1U << 5)
/* A periodic clock that has fallen behind goes on at its normal rate, and does not catch up. */
#define PSMU_DOMAIN_OVERRUN_SLIPS (1U << 6)
/* A tick that has not ended when the next is due fails the domain with -ETIME. */
#define PSMU_DOMAIN_OVERRUN_FAILS (1U << 7)

/**
 * struct psmu_domain_opts - how to make a domain; zero means the default
 * @size: sizeof(struct psmu_domain_opts)
 * @name: a label for psmctl; by default the program's name
 * @ticks: end after this many ticks; by default never
 * @output: takes what threads print; by default it goes to stdout
 * @output_context: for @output
 * @max_value_bytes: limit on the memory of all variables; 4 GiB (32-bit: 64 MiB)
 * @max_threads: limit on threads at one time; 262,144
 * @max_os_threads: limit on those that are processes or pthreads; 4,096
 * @max_variables: limit on variables at one time; 262,144
 * @max_depth: limit on forks inside one another; 4,096
 * @engine: an enum psmu_engine
 * @flags: PSMU_DOMAIN_*
 * @period_ns: the time that a tick stands for
 * @clock: an enum psmu_clock
 * @group: with PSMU_DOMAIN_GROUP, one of the caller's
 * @founders: the members that tick 0 of a named domain waits for, and then NULL
 * @seed: for psmu_random()
 * @watchdog_ns: how long a tick may be held; at least 1 ms
 * @watchdog: see psmu_watchdog_fn
 * @watchdog_context: for @watchdog
 */
struct psmu_domain_opts {
	size_t size;
	const char *name;
	uint64_t ticks;
	psmu_output_fn output;
	void *output_context;
	uint64_t max_value_bytes;
	uint32_t max_threads;
	uint32_t max_os_threads;
	uint32_t max_variables;
	uint32_t max_depth;
	uint32_t engine;
	uint32_t flags;
	uint64_t period_ns;
	uint32_t clock;
	uint32_t group;
	const char *const *founders;
	uint64_t seed;
	uint64_t watchdog_ns;
	psmu_watchdog_fn watchdog;
	void *watchdog_context;
};

/**
 * psmu_domain_create() - make a domain, with the caller as its root thread
 * @opts: or NULL
 * @domain: gets the domain
 *
 * Return: 0; -EINVAL; -ENODEV or -EACCES if the kernel engine was asked for and
 * cannot be used; or the host's error.
 */
int psmu_domain_create(const struct psmu_domain_opts *opts, struct psmu_domain **domain);

/**
 * psmu_domain_destroy() - finish the root thread, and free the domain
 * @domain: or NULL
 *
 * This prints what output is left, and destroys the root's variables and forks.
 * Forked children that have not been joined fail, and are waited for. Spawned ones
 * are waited for as they run on. The other members of a named domain go on.
 *
 * Return: 0; the error that the domain failed with; or -EPERM, with nothing
 * done, if the caller is not the OS thread that made it and that still exists.
 */
int psmu_domain_destroy(struct psmu_domain *domain);

/**
 * psmu_domain_root() - the thread that made or joined a domain
 * @domain: the domain
 *
 * Return: the thread, whose name is "main" or the member's.
 */
struct psmu_thread *psmu_domain_root(struct psmu_domain *domain);

/**
 * psmu_domain_engine() - the engine that runs a domain
 * @domain: the domain
 *
 * Return: PSMU_ENGINE_KERNEL or PSMU_ENGINE_USER.
 */
enum psmu_engine psmu_domain_engine(const struct psmu_domain *domain);

/**
 * psmu_domain_id() - a domain's number
 * @domain: the domain
 *
 * Return: the number that psmctl and sysfs show. It differs from run to run.
 */
uint64_t psmu_domain_id(const struct psmu_domain *domain);

/**
 * psmu_domain_outcome() - why the root thread's calls are refused
 * @domain: the domain
 *
 * Return: PSMU_RUNNING until the root has been told of the end.
 */
enum psmu_outcome psmu_domain_outcome(const struct psmu_domain *domain);

/**
 * psmu_engine_name() - an engine's name, as in $PSM_ENGINE
 * @engine: the engine
 *
 * Return: "auto", "kernel", "user", or NULL.
 */
const char *psmu_engine_name(enum psmu_engine engine);

/* ---- Variables ---- */

/* The methods of the built-in types. A type of your own may use any to 63. */
enum psmu_method_id {
	PSMU_READ = 1,
	PSMU_WRITE,
	PSMU_INIT,
	PSMU_EMIT,
	PSMU_PRESENT,
	PSMU_PRE,
	PSMU_LAST,
	PSMU_PUT,
	PSMU_TAKE,
	PSMU_UPDATE,
	PSMU_INC,
	PSMU_DEC,
	PSMU_ZERO,
	PSMU_PUSH,
	PSMU_POP,
	PSMU_FETCH,
	PSMU_COUNT,
	PSMU_LAST_COUNT,
	PSMU_INSERT,
	PSMU_LOOKUP,
	PSMU_AT_LEAST,
	PSMU_CONTAINS,
	PSMU_STATUS,
	PSMU_CLOSE,
	PSMU_FIRST_USER_METHOD = 32,
	PSMU_MAX_METHOD = 63,
};

/**
 * psmu_type_signal() - PSMU_SIGNAL: a value that starts afresh in each tick
 *
 * Emitters combine their values, and readers wait for all of them. Without a
 * way to combine, two emitters in one tick are a causality error.
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_signal(void);

/**
 * psmu_type_var() - PSMU_VAR: a value that is written before it is read
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_var(void);

/**
 * psmu_type_reg() - PSMU_REG: a value that is read before it is written
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_reg(void);

/**
 * psmu_type_mvar() - PSMU_MVAR: a box for one value, empty at first
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_mvar(void);

/**
 * psmu_type_counter() - PSMU_COUNTER: a count that threads can wait to run out
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_counter(void);

/**
 * psmu_type_fifo() - PSMU_FIFO: a queue of values, which needs a capacity
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_fifo(void);

/**
 * psmu_type_console() - PSMU_CONSOLE: a line of input that all threads see
 *
 * PSMU_FETCH takes the next line, at most once in a tick. PSMU_STATUS gives an
 * int64_t: the line's length, -EMSGSIZE if it was longer than the capacity, or
 * -ENODATA at the end of the input. PSMU_READ gives the line, or an empty one,
 * followed by zeros; it returns -ENOBUFS if there is no room for one zero.
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_console(void);

#define PSMU_SIGNAL psmu_type_signal()
#define PSMU_VAR psmu_type_var()
#define PSMU_REG psmu_type_reg()
#define PSMU_MVAR psmu_type_mvar()
#define PSMU_COUNTER psmu_type_counter()
#define PSMU_FIFO psmu_type_fifo()
#define PSMU_CONSOLE psmu_type_console()

/* A descriptor, as the context of a console or a port. A console without one reads standard input. */
#define PSMU_FD(fd) ((void *)((intptr_t)(fd) + PSMU__FD_BIAS))
/* So that -1, from an open() that has failed, is refused and not taken for NULL. */
#define PSMU__FD_BIAS 2
/* A console's capacity is its longest line, without the LF or CRLF. */
#define PSMU_CONSOLE_CAPACITY 65536
#define PSMU_CONSOLE_MAX_CAPACITY (1U << 28)

/* What a value is made of. One of several numbers is a vector. */
enum psmu_kind {
	PSMU_BYTES,
	PSMU_I64,
	PSMU_F64,
	PSMU_I32,
	PSMU_F32,
};

/**
 * enum psmu_op - how numbers combine; vectors do so element by element
 * @PSMU_OP_DEFAULT: the combine function if there is one, else a sum of numbers
 * @PSMU_OP_NONE: they do not
 * @PSMU_OP_SUM: integers wrap; floating-point numbers are added in program order
 * @PSMU_OP_MIN: the least
 * @PSMU_OP_MAX: the greatest
 * @PSMU_OP_AND: bit by bit, for integers and bytes
 * @PSMU_OP_OR: likewise
 */
enum psmu_op {
	PSMU_OP_DEFAULT,
	PSMU_OP_NONE,
	PSMU_OP_SUM,
	PSMU_OP_MIN,
	PSMU_OP_MAX,
	PSMU_OP_AND,
	PSMU_OP_OR,
};

/* Adds @value to @sum. The order must not matter, unless PSMU_ORDERED is set. */
typedef void (*psmu_combine_fn)(void *sum, const void *value, size_t size, void *context);

/* A signal combines its values in program order, at the price of storing them. */
#define PSMU_ORDERED (1U << 0)

/**
 * struct psmu_var_opts - how to make a variable; zero means the default
 * @size: sizeof(struct psmu_var_opts)
 * @value_size: the bytes in one value; by default one number of @kind, or none
 * @initial: the first value, for a signal in every tick; by default zeros, or
 *	for a signal what leaves @op's result unchanged
 * @capacity: how many values a container holds
 * @combine: instead of @op
 * @context: for @combine, and for the code of the type
 * @kind: an enum psmu_kind
 * @op: an enum psmu_op, for PSMU_EMIT and PSMU_UPDATE
 * @flags: PSMU_ORDERED or 0
 * @key_size: the bytes at the start of a value that are its key, in a map
 */
struct psmu_var_opts {
	size_t size;
	size_t value_size;
	const void *initial;
	size_t capacity;
	psmu_combine_fn combine;
	void *context;
	uint32_t kind;
	uint32_t op;
	uint32_t flags;
	uint32_t key_size;
};

/**
 * psmu_var_create() - make a variable, at any point in a tick
 * @self: its owner
 * @name: for messages
 * @type: PSMU_SIGNAL or another
 * @opts: or NULL for a variable without a value
 * @var: gets the variable
 *
 * The owner and its descendants can use it, until the owner destroys it or ends.
 * The owner needs no bookings on it, since nobody concurrent can see it.
 *
 * Return: 0 or -EINVAL.
 */
int psmu_var_create(struct psmu_thread *self, const char *name, const struct psmu_type *type,
		    const struct psmu_var_opts *opts, struct psmu_var **var);

/**
 * psmu_var_create_i64() - make a variable of one integer, combined by adding
 * @self: its owner
 * @name: for messages
 * @type: PSMU_SIGNAL or another
 * @initial: its first value; 0 for a type that starts empty
 * @var: gets the variable
 *
 * Return: as psmu_var_create().
 */
int psmu_var_create_i64(struct psmu_thread *self, const char *name, const struct psmu_type *type,
			int64_t initial, struct psmu_var **var);

/**
 * psmu_var_create_f64() - make a variable of one double, combined by adding
 * @self: its owner
 * @name: for messages
 * @type: PSMU_SIGNAL or another
 * @initial: its first value; 0 for a type that starts empty
 * @var: gets the variable
 *
 * Return: as psmu_var_create().
 */
int psmu_var_create_f64(struct psmu_thread *self, const char *name, const struct psmu_type *type,
			double initial, struct psmu_var **var);

/**
 * psmu_var_open() - find a variable by name, and make sure what it is
 * @self: the thread
 * @name: the variable's; of several in scope, the newest of the nearest owner, and
 *	failing that the domain's own
 * @type: as the caller knows it
 * @opts: likewise; @initial and @context are not compared
 * @var: gets the variable
 *
 * Return: 0; -ENOENT; -EPROTOTYPE if its type, methods, policy, sizes or way to
 * combine are not as described; or -EINVAL.
 */
int psmu_var_open(struct psmu_thread *self, const char *name, const struct psmu_type *type,
		  const struct psmu_var_opts *opts, struct psmu_var **var);

/**
 * psmu_var_destroy() - end a variable's scope before its owner ends
 * @self: its owner
 * @var: or NULL
 *
 * This works after a kill or a failure too.
 *
 * Return: 0; -EPERM if @self is not the owner; -EBUSY during a fork or a borrow,
 * or while spawned threads see it.
 */
int psmu_var_destroy(struct psmu_thread *self, struct psmu_var *var);

/**
 * psmu_var_name() - a variable's name
 * @var: the variable
 *
 * Return: the name, valid as long as the variable.
 */
const char *psmu_var_name(const struct psmu_var *var);

/* ---- Predictions ---- */

/* As a count of calls: any number. */
#define PSMU_MANY (~0U)

/**
 * psmu_predict() - say what the thread may call in every later tick
 * @self: the thread
 * @var: a variable in its scope
 * @method: a method of the variable
 * @count: the most calls in one tick, PSMU_MANY, or 0 for none
 *
 * This holds from the next pause on, until it is changed. A method that blocks
 * no other, such as a signal's PSMU_READ, needs no prediction.
 *
 * Return: 0; -EINVAL; -EACCES if the variable is out of scope.
 */
int psmu_predict(struct psmu_thread *self, struct psmu_var *var, int method, unsigned int count);

/**
 * psmu_rebook() - change how many calls are left in this tick
 * @self: the thread
 * @var: a variable in its scope
 * @method: a method of the variable
 * @count: the calls still to come, PSMU_MANY, or 0
 *
 * Return: as psmu_predict(); -EPERM if none was left, since others may have
 * gone ahead.
 */
int psmu_rebook(struct psmu_thread *self, struct psmu_var *var, int method, unsigned int count);

/**
 * psmu_withdraw() - promise not to call a method again in this tick
 * @self: the thread
 * @var: a variable in its scope
 * @method: a method of the variable
 *
 * Those who wait for the method go on. The last booked call does this by itself.
 *
 * Return: as psmu_predict().
 */
int psmu_withdraw(struct psmu_thread *self, struct psmu_var *var, int method);

/* ---- Calls ---- */

/**
 * psmu_call() - wait until a method is enabled, and run it
 * @self: the thread
 * @var: a variable in its scope
 * @method: a method of the variable
 * @arg: its argument, or NULL
 * @arg_size: the bytes at @arg
 * @result: gets its result, or NULL
 * @result_size: the bytes at @result
 *
 * If the published counters show the call to be enabled, there is no system call.
 *
 * Return: 0; -EPERM if the call is not booked; -EACCES if the variable is out of
 * scope; -EINVAL; -ETIMEDOUT or -EINTR (see psmu_set_deadline()); or the
 * method's own result.
 */
int psmu_call(struct psmu_thread *self, struct psmu_var *var, int method, const void *arg,
	      size_t arg_size, void *result, size_t result_size);

/**
 * psmu_call_number() - psmu_call() on a variable of single numbers
 * @self: the thread
 * @var: a variable in its scope
 * @method: a method of the variable
 * @kind: what the variable must hold
 * @arg: one number, or NULL
 * @result: gets one number, or NULL
 *
 * The shorthands below call this.
 *
 * Return: as psmu_call().
 */
int psmu_call_number(struct psmu_thread *self, struct psmu_var *var, int method,
		     enum psmu_kind kind, const void *arg, void *result);

/**
 * psmu_wait() - wait until a method is enabled, without running it
 * @self: the thread
 * @var: a variable in its scope
 * @method: a method of the variable, booked if it needs to be
 *
 * It stays enabled until the thread itself calls a method of @var, or pauses.
 *
 * Return: as psmu_call().
 */
int psmu_wait(struct psmu_thread *self, struct psmu_var *var, int method);

/*
 * Shorthands. Each method that takes or gives a value has three:
 *
 *	psmu_emit(self, var, &value, sizeof(value))
 *	psmu_emit_i64(self, var, 42)
 *	psmu_emit_f64(self, var, 0.5)
 */
#define PSMU__DEFINE_GIVE(verb, method)                                                     \
	static inline int psmu_##verb(struct psmu_thread *self, struct psmu_var *var,       \
				      const void *value, size_t size)                       \
	{                                                                                   \
		return psmu_call(self, var, method, value, size, NULL, 0);                  \
	}                                                                                   \
	static inline int psmu_##verb##_i64(struct psmu_thread *self, struct psmu_var *var, \
					    int64_t value)                                  \
	{                                                                                   \
		return psmu_call_number(self, var, method, PSMU_I64, &value, NULL);         \
	}                                                                                   \
	static inline int psmu_##verb##_f64(struct psmu_thread *self, struct psmu_var *var, \
					    double value)                                   \
	{                                                                                   \
		return psmu_call_number(self, var, method, PSMU_F64, &value, NULL);         \
	}

#define PSMU__DEFINE_GET(verb, method)                                                             \
	static inline int psmu_##verb(struct psmu_thread *self, struct psmu_var *var, void *value, \
				      size_t size)                                                 \
	{                                                                                          \
		return psmu_call(self, var, method, NULL, 0, value, size);                         \
	}                                                                                          \
	static inline int psmu_##verb##_i64(struct psmu_thread *self, struct psmu_var *var,        \
					    int64_t *value)                                        \
	{                                                                                          \
		return psmu_call_number(self, var, method, PSMU_I64, NULL, value);                 \
	}                                                                                          \
	static inline int psmu_##verb##_f64(struct psmu_thread *self, struct psmu_var *var,        \
					    double *value)                                         \
	{                                                                                          \
		return psmu_call_number(self, var, method, PSMU_F64, NULL, value);                 \
	}

PSMU__DEFINE_GIVE(write, PSMU_WRITE)
PSMU__DEFINE_GIVE(init, PSMU_INIT)
PSMU__DEFINE_GIVE(emit, PSMU_EMIT)
PSMU__DEFINE_GIVE(put, PSMU_PUT)
PSMU__DEFINE_GIVE(update, PSMU_UPDATE)
PSMU__DEFINE_GIVE(push, PSMU_PUSH)
PSMU__DEFINE_GET(read, PSMU_READ)
PSMU__DEFINE_GET(last, PSMU_LAST)
PSMU__DEFINE_GET(take, PSMU_TAKE)
PSMU__DEFINE_GET(pop, PSMU_POP)

/**
 * psmu_present() - wait until a signal is emitted, or can no longer be
 * @self: the thread
 * @signal: a variable in its scope
 *
 * Return: 1 if it is present, 0 if it is absent, or an error of psmu_call().
 */
int psmu_present(struct psmu_thread *self, struct psmu_var *signal);

/**
 * psmu_pre() - whether a signal was present in the previous tick
 * @self: the thread
 * @signal: a variable in its scope
 *
 * Return: 1 or 0, or an error of psmu_call().
 */
int psmu_pre(struct psmu_thread *self, struct psmu_var *signal);

/**
 * psmu_inc() - add 1 to a counter
 * @self: the thread
 * @counter: a variable in its scope
 *
 * Return: as psmu_call().
 */
static inline int psmu_inc(struct psmu_thread *self, struct psmu_var *counter)
{
	return psmu_call(self, counter, PSMU_INC, NULL, 0, NULL, 0);
}

/**
 * psmu_dec() - take 1 from a counter
 * @self: the thread
 * @counter: a variable in its scope
 *
 * Return: as psmu_call().
 */
static inline int psmu_dec(struct psmu_thread *self, struct psmu_var *counter)
{
	return psmu_call(self, counter, PSMU_DEC, NULL, 0, NULL, 0);
}

/**
 * psmu_zero() - wait until a counter is at most 0, and nobody may add to it
 * @self: the thread
 * @counter: a variable in its scope
 *
 * Return: as psmu_call().
 */
static inline int psmu_zero(struct psmu_thread *self, struct psmu_var *counter)
{
	return psmu_call(self, counter, PSMU_ZERO, NULL, 0, NULL, 0);
}

/**
 * psmu_fetch() - give a console its next line, unless it has had one in this tick
 * @self: the thread
 * @console: a variable in its scope
 *
 * This waits for input until the domain fails. The thread's deadline and
 * psmu_interrupt() apply only with PSMU_DOMAIN_INTERRUPTIBLE.
 *
 * Return: 0, at the end of the input too; an error of read(); or as psmu_call().
 */
static inline int psmu_fetch(struct psmu_thread *self, struct psmu_var *console)
{
	return psmu_call(self, console, PSMU_FETCH, NULL, 0, NULL, 0);
}

/**
 * psmu_read_line() - copy the line that a console fetched last
 * @self: the thread, which waits until no other can fetch in this tick
 * @console: a variable in its scope
 * @line: gets the line without its LF or CRLF, followed by zeros
 * @size: the bytes at @line; one more than the capacity is always enough
 *
 * Return: the line's length; -ENODATA at the end of the input; -EMSGSIZE if the
 * line was longer than the capacity; -EBADMSG if a thread died with a part of it;
 * -ENOBUFS if @size is too small; or an error of psmu_call().
 */
int psmu_read_line(struct psmu_thread *self, struct psmu_var *console, char *line, size_t size);

/* ---- Threads ---- */

/**
 * psmu_pause() - end the thread's part of this tick, and wait for the next
 * @self: the thread
 *
 * This withdraws all its bookings. In the next tick it holds what it predicts.
 *
 * Return: 0; -ETIMEDOUT or -EINTR (see psmu_set_deadline()).
 */
int psmu_pause(struct psmu_thread *self);

/**
 * psmu_pause_then_wait() - psmu_pause() and then psmu_wait(), with one wake-up instead of two
 * @self: the thread
 * @var: a variable in its scope
 * @method: the first that it will call in the next tick
 *
 * Return: as those two.
 */
int psmu_pause_then_wait(struct psmu_thread *self, struct psmu_var *var, int method);

/**
 * psmu_kill() - end the domain when every thread has finished this tick
 * @self: the thread, which should now return
 *
 * Return: 0. The others get -ECANCELED from their pause or join.
 */
int psmu_kill(struct psmu_thread *self);

/**
 * psmu_fail() - fail the domain at once
 * @self: the thread
 * @fmt: the reason, for everyone's psmu_last_error()
 * @...: as for printf()
 *
 * Return: -ECONNABORTED, or the error that the thread had already been told of.
 */
int psmu_fail(struct psmu_thread *self, const char *fmt, ...) PSMU__PRINTF(2, 3);

/**
 * psmu_tick() - the tick that a thread is in
 * @self: the thread
 *
 * Return: the tick, counted from 0.
 */
uint64_t psmu_tick(const struct psmu_thread *self);

/**
 * psmu_index() - a thread's place among the children of its fork
 * @self: the thread
 *
 * Return: the place, counted from 0.
 */
unsigned int psmu_index(const struct psmu_thread *self);

/**
 * psmu_printf() - write text that appears in program order when the tick ends
 * @self: the thread
 * @fmt: as for printf()
 * @...: likewise
 *
 * This never blocks and needs no booking. A tick that ends in a causality error
 * still prints; one cut short by any other failure does not.
 *
 * Return: 0 or -EINVAL.
 */
int psmu_printf(struct psmu_thread *self, const char *fmt, ...) PSMU__PRINTF(2, 3);

/**
 * psmu_print() - psmu_printf() for bytes as they are
 * @self: the thread
 * @bytes: any, zeros too
 * @length: how many
 *
 * Return: 0 or -EINVAL.
 */
int psmu_print(struct psmu_thread *self, const void *bytes, size_t length);

/**
 * psmu_set_deadline() - limit how long the thread's calls may block
 * @self: the thread
 * @deadline: a time on CLOCK_MONOTONIC, or NULL for none
 *
 * It holds until it is changed. A call that would block past it returns
 * -ETIMEDOUT and stays pending: the thread may then only repeat that call or
 * fail the domain, and gets -EALREADY from anything else. So the clock on the
 * wall never changes a result. With a deadline in the past, calls never block
 * in the engine. Waits for a descriptor or a lock need PSMU_DOMAIN_INTERRUPTIBLE.
 *
 * Return: 0 or -EINVAL.
 */
int psmu_set_deadline(struct psmu_thread *self, const struct timespec *deadline);

/**
 * psmu_interrupt() - make a thread's present or next wait return -EINTR
 * @thread: a thread of this process; any pthread may pass it while it exists
 *
 * The call stays pending, as after a time-out. A signal handler may call this.
 *
 * Return: 0, or the host's error.
 */
int psmu_interrupt(struct psmu_thread *thread);

/**
 * psmu_poll_fd() - a descriptor for poll() and epoll
 * @self: the thread
 *
 * It becomes readable when a pending call is worth repeating. Get it before
 * making the call, and neither read nor close it.
 *
 * Return: the descriptor, the same each time, or the host's error.
 */
int psmu_poll_fd(struct psmu_thread *self);

/* ---- Fork and join ---- */

/**
 * enum psmu_place - what carries a thread; the result never depends on it
 * @PSMU_PROCESS: a child process, made by fork()
 * @PSMU_PTHREAD: a POSIX thread
 * @PSMU_LIGHT: no stack of its own, so only for the branches of a program
 */
enum psmu_place {
	PSMU_PROCESS,
	PSMU_PTHREAD,
	PSMU_LIGHT,
};

/* A child's code. It finishes by returning; the value is for its parent. */
typedef int (*psmu_thread_fn)(struct psmu_thread *self, void *arg);

/**
 * psmu_fork_create() - begin to describe children
 * @self: their parent
 *
 * The functions that add to a fork return nothing. The first mistake is kept,
 * and psmu_fork_start() reports it. A fork can be run any number of times, and
 * is destroyed at the latest when its parent ends.
 *
 * Return: the fork, or NULL, which the other functions take as out of memory.
 */
struct psmu_fork *psmu_fork_create(struct psmu_thread *self);

/**
 * psmu_fork_destroy() - free a fork
 * @fork: or NULL; if it was started and not joined, the domain fails and its
 *	children are waited for
 */
void psmu_fork_destroy(struct psmu_fork *fork);

/**
 * psmu_fork_add() - add a child, after the others in program order
 * @fork: the fork
 * @name: for messages, or NULL
 * @place: PSMU_PROCESS or PSMU_PTHREAD
 * @fn: its code
 * @arg: for @fn
 */
void psmu_fork_add(struct psmu_fork *fork, const char *name, enum psmu_place place,
		   psmu_thread_fn fn, void *arg);

/**
 * psmu_fork_book() - say what the child added last may call in each tick
 * @fork: the fork
 * @var: a variable that the parent owns, or on which it holds @method
 * @method: a method of the variable
 * @count: the most calls in one tick, or PSMU_MANY
 *
 * The child can change this for later ticks with psmu_predict().
 */
void psmu_fork_book(struct psmu_fork *fork, struct psmu_var *var, int method, unsigned int count);

/**
 * psmu_fork_keep() - say what the parent may call in the tick of the join
 * @fork: the fork
 * @var: a variable on which the parent holds @method
 * @method: a method of the variable
 * @count: the most calls, or PSMU_MANY
 *
 * The parent gives up all else. This holds back threads outside the fork, in
 * each tick until a child pauses, and never the children.
 */
void psmu_fork_keep(struct psmu_fork *fork, struct psmu_var *var, int method, unsigned int count);

/**
 * psmu_fork_result() - let the child added last return more than an int
 * @fork: the fork
 * @result: gets what the child gave psmu_set_result(), or zeros, at the join
 * @size: the bytes at @result
 */
void psmu_fork_result(struct psmu_fork *fork, void *result, size_t size);

/**
 * psmu_set_result() - set the value that the parent gets at the join
 * @self: the thread
 * @value: the value
 * @size: as the parent gave psmu_fork_result()
 *
 * This works after a kill too.
 *
 * Return: 0 or -EINVAL.
 */
int psmu_set_result(struct psmu_thread *self, const void *value, size_t size);

/**
 * psmu_fork_start() - start the children
 * @fork: the fork
 *
 * Until it has joined them, the parent's other calls get -EALREADY. The buffers
 * of stdio are flushed before a process is made.
 *
 * Return: 0; -EPERM if a booking is not within what the parent holds; or the
 * first mistake in describing the fork.
 */
int psmu_fork_start(struct psmu_fork *fork);

/**
 * psmu_fork_join() - wait until all the children have ended
 * @fork: a fork that was started, or spawned
 *
 * After a kill or a failure too, the children have returned when this does, and
 * their results are there.
 *
 * Return: 0; -EINVAL; -ETIMEDOUT or -EINTR (see psmu_set_deadline()).
 */
int psmu_fork_join(struct psmu_fork *fork);

/**
 * psmu_fork_run() - start the children, unless they are running, and join them
 * @fork: the fork
 *
 * Return: as psmu_fork_start() and psmu_fork_join().
 */
int psmu_fork_run(struct psmu_fork *fork);

/**
 * psmu_fork_status() - what a child's function returned
 * @fork: a fork that was joined
 * @index: the child's place, counted from 0
 *
 * If that is negative, psmu_last_error() becomes the child's, unless it had none.
 *
 * Return: that value; -EOWNERDEAD if the function never returned; -EINVAL.
 */
int psmu_fork_status(const struct psmu_fork *fork, unsigned int index);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_H */
