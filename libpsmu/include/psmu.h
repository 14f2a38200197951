/* SPDX-License-Identifier: MIT */
/*
 * libpsmu: processes that share memory and compute the same result every time.
 *
 * A function that can fail returns a negative errno, and psmu_last_error() says why. Its comment
 * lists the errors that are its own, and names the groups of errors that it shares with others.
 * Each group has a DOC comment, here or in the function's header. The man pages list them all in
 * full.
 *
 * A fatal error ends the thread. Any other refuses just that call. If it is for a wrong booking,
 * scope, argument or order of calls, it is counted as a mistake; see PSMU_DOMAIN_STRICT.
 *
 * A struct psmu_thread belongs to the OS thread that it was given to, except in
 * psmu_interrupt() and psmu_fail(). A struct psmu_var serves its owner and all the owner's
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
struct psmu_layout;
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

/* ---- Errors that many functions share ---- */

/**
 * DOC: domain errors
 *
 * A whole domain can fail with:
 * * -ECONNABORTED - a thread or a type's code has failed the domain, as psmu_fail() does; or the
 *   library has, for a mistake in strict mode, for output that cannot be written, or for a thread
 *   that ended in the middle of a call, borrow or fork
 * * -EDEADLK - no thread can run: there is a causality error, or all sleep for good
 * * -EDQUOT - the domain has passed one of its limits
 * * -ENOMEM - memory has run out, or the system could not start a child
 * * -EOWNERDEAD - a process or pthread of the domain has died
 * * -EPROTO - the engine has found its shared memory corrupt
 * * -ETIME - a tick was late, in a domain with PSMU_DOMAIN_OVERRUN_FAILS
 */

/**
 * DOC: fatal errors
 *
 * After one of the following the thread has ended: its further calls are refused, and it should
 * clean up and return. A thread can fail with the domain errors, and with:
 * * -ECANCELED - the domain was killed or has run all its ticks, or the thread was stopped
 * * -ECANCELED - the thread is an observer, and no other kind of member is left
 */

/**
 * DOC: wait errors
 *
 * After one of the following the call is pending: the thread may only repeat it, or fail the
 * domain. A call that blocks can fail with:
 * * -EINTR - psmu_interrupt() was called for the thread
 * * -ETIMEDOUT - the deadline from psmu_set_deadline() has passed, or the call has slept for as
 *   long as psmu_set_timeout() allows
 */

/**
 * DOC: caller errors
 *
 * A call from the wrong place can fail with:
 * * -EPERM - the thread is running a program, and this is called from the program's C code
 * * -EPERM - the thread belongs to the parent process, and was copied by a plain fork()
 */

/**
 * DOC: state errors
 *
 * A thread that is not free to act can fail with the caller and fatal errors, and with:
 * * -EALREADY - the thread has another call pending, or has not joined the children that it started
 * * -ENOLINK - the thread is unlinked, and must first call psmu_link()
 */

/**
 * DOC: pause errors
 *
 * A call that may end the thread's tick can fail with the wait and state errors, and with:
 * * -EBUSY - the thread has a borrow open
 */

/**
 * DOC: variable errors
 *
 * A function that names a method of a variable can fail with:
 * * -EACCES - the variable is not in the thread's scope
 * * -EINVAL - the variable is NULL, or has no such method
 */

/**
 * DOC: access errors
 *
 * The wait for a method to be enabled can fail with the variable, wait and state errors, and with:
 * * -EBUSY - the thread has borrowed this variable, or has an exclusive borrow of another
 * * -ENOTRECOVERABLE - a thread died while it changed the variable; see psmu_var_reset()
 * * -EPERM - the method needs a booking, and the thread has none left in this tick
 * * -EPERM - the thread is an observer, and the method changes the variable
 * * -EPIPE - in a domain that carries on, the call would wait in vain for a thread that has died
 */

/**
 * DOC: call errors
 *
 * A call that runs a method can fail with the access errors, and with:
 * * other - the method's own error, if the variable's type is not a built-in one
 */

/**
 * DOC: method errors
 *
 * The methods of the built-in types can fail with:
 * * -EBADF - a console, port, sender or receiver has no usable descriptor in this process
 * * -EEXIST - PSMU_PUT found that an ivar has its value already
 * * -ENOBUFS - PSMU_READ of a console has no room for the line and one zero
 * * -ENODATA - PSMU_POP found that the sender has closed the channel
 * * -EPERM - PSMU_LAST of a var that was not asked in time to keep its last value
 * * -EPIPE - PSMU_PUSH or PSMU_POP found that the channel's other end is gone
 * * -EPROTOTYPE - PSMU_POP found that the sender's values have another size
 * * -ESHUTDOWN - PSMU_PUSH came after PSMU_CLOSE
 * * other - an error of reading or writing the variable's descriptor
 */

/**
 * DOC: control errors
 *
 * A request to a domain's clock can fail with the domain errors, and with:
 * * -EBUSY - on the user engine, too many earlier requests wait for a member to see them
 * * -ESHUTDOWN - the domain has ended without failing
 */

/**
 * DOC: snapshot errors
 *
 * Looking at a domain's state can fail with:
 * * -EBUSY - on the user engine, a stopped member holds the lock, or the state changes too fast
 * * -ENOMEM - there is no memory for a copy of the state
 */

/**
 * DOC: system errors
 *
 * A function that needs resources from the system can fail with:
 * * -EMFILE, -ENFILE - the process or the system has no descriptor left
 * * -ENOMEM - there is not enough memory, or a pthread cannot be started
 * * other - the error of a system call, such as -EPERM or -ENOSYS under a seccomp filter
 */

/* ---- Domains ---- */

/**
 * enum psmu_engine - what does the scheduling
 * @PSMU_ENGINE_AUTO: what $PSM_ENGINE says; else the kernel's if it is usable
 * @PSMU_ENGINE_KERNEL: the module, through /dev/psm
 * @PSMU_ENGINE_USER: the module's scheduler, run by the library in shared memory with futexes
 */
enum psmu_engine {
	PSMU_ENGINE_AUTO,
	PSMU_ENGINE_KERNEL,
	PSMU_ENGINE_USER,
};

/**
 * enum psmu_outcome - whether a domain has ended, and how
 * @PSMU_RUNNING: it has not ended
 * @PSMU_DONE: every thread has finished, except observers. Only those and snapshots from outside
 *	can learn this.
 * @PSMU_KILLED: psmu_kill(), a PSMU_KILL() statement or psmu_control_kill() has ended it
 * @PSMU_EXPIRED: it has run all its ticks
 * @PSMU_FAILED: it has ended with an error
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

/* Is told which threads hold up a tick, once for each such tick, in a pthread of its own. */
typedef void (*psmu_watchdog_fn)(const char *text, void *context);

/**
 * enum psmu_clock - when a tick begins
 * @PSMU_CLOCK_AUTO: periodic if there is a period, and otherwise free
 * @PSMU_CLOCK_FREE: as soon as the previous tick has ended
 * @PSMU_CLOCK_PERIODIC: a period after the previous tick was due, or once that one has ended
 * @PSMU_CLOCK_STEPPED: after tick 0, when psmu_control_step() allows it
 */
enum psmu_clock {
	PSMU_CLOCK_AUTO,
	PSMU_CLOCK_FREE,
	PSMU_CLOCK_PERIODIC,
	PSMU_CLOCK_STEPPED,
};

/* Processes in the group of the options may join and observe the domain. */
#define PSMU_DOMAIN_GROUP (1U << 0)
/* psmu_domain_join() takes the domain as it is, and does not make it. */
#define PSMU_DOMAIN_EXISTING (1U << 1)
/* The watchdog kills the processes that hold up a tick, except the one that it runs in. */
#define PSMU_DOMAIN_EVICTS (1U << 2)
/* A thread that dies counts as finished; see <psmu/fault.h>. */
#define PSMU_DOMAIN_CARRIES_ON (1U << 3)
/* A mistake by this member or its descendants fails the domain. PSM_STRICT=1 sets this too. */
#define PSMU_DOMAIN_STRICT (1U << 4)
/* Deadlines, time-outs and interrupts also end this member's waits for descriptors and locks. */
#define PSMU_DOMAIN_INTERRUPTIBLE (1U << 5)
/* A periodic clock that has fallen behind goes on at its normal rate, and does not catch up. */
#define PSMU_DOMAIN_OVERRUN_SLIPS (1U << 6)
/* A tick that has not ended when the next is due fails the domain with -ETIME. */
#define PSMU_DOMAIN_OVERRUN_FAILS (1U << 7)
/* This member only reads, and may come, go and die without harm; see psmu_domain_join(). */
#define PSMU_DOMAIN_OBSERVER (1U << 8)

/**
 * struct psmu_domain_opts - how to make a domain; zero means the default
 * @size: sizeof(struct psmu_domain_opts)
 * @name: a label for psmctl; by default the program's name
 * @ticks: end after this many ticks; by default never
 * @output: takes what threads print; by default it goes to stdout
 * @output_context: passed to @output
 * @max_value_bytes: limit on the memory of all variables; by default 4 GiB (32-bit: 64 MiB)
 * @max_threads: limit on threads at one time; by default 262,144
 * @max_os_threads: limit on the threads that are processes or pthreads; by default 4,096
 * @max_variables: limit on variables at one time; by default 262,144
 * @max_depth: limit on forks inside one another; by default 4,096
 * @engine: an enum psmu_engine
 * @flags: PSMU_DOMAIN_*
 * @period_ns: the time that a tick stands for
 * @clock: an enum psmu_clock
 * @group: with PSMU_DOMAIN_GROUP, the id of a group that the caller is in
 * @founders: the names of the members that tick 0 of a named domain waits for; ends with NULL
 * @seed: for psmu_random()
 * @watchdog_ns: how long a tick may be held up before the watchdog acts; at least 1 ms
 * @watchdog: called with a text that names the threads that hold up a tick for that long
 * @watchdog_context: passed to @watchdog
 * @socket_dir: the folder in which the members of a named domain meet; by default $PSM_SOCKET_DIR,
 *	or else none, so that they must share their network and IPC namespaces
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
	const char *socket_dir;
};

/**
 * DOC: setup errors
 *
 * Making or joining a domain can fail with the system errors, and with:
 * * -EACCES - the kernel engine was asked for, and the caller may not open /dev/psm
 * * -ECONNREFUSED - $PSM_TAP is set, and the psmctl that set it does not answer
 * * -EINVAL - the options have a wrong size field, a value out of range, or two that conflict
 * * -EINVAL - $PSM_ENGINE, $PSM_JITTER or $PSM_STRICT is invalid
 * * -ENODEV - the kernel engine was asked for, and the module is not loaded
 * * -EPROTONOSUPPORT - the kernel engine was asked for, and the module is of another version
 */

/**
 * DOC: rendezvous errors
 *
 * Finding a domain by its name can fail with:
 * * -EACCES - the caller is not in the group, or a process outside the user or group has the name
 * * -EACCES - the socket folder is closed to the caller, or the members take it for a stranger
 * * -EADDRINUSE - the name's hash collides with that of another domain's name
 * * -EBUSY - a stale socket cannot be removed, as another process keeps its folder locked
 * * -EINVAL - the domain's name is NULL, empty or longer than PSMU_NAME_MAX
 * * -ENAMETOOLONG - the socket folder's path is too long for a socket, and /proc is not mounted
 * * -ENOTDIR - the socket folder does not exist, or is no folder
 * * -EPROTONOSUPPORT - the members have another version of libpsmu
 * * -EROFS - the socket folder is read-only, and the domain is yet to be made
 * * -ETIMEDOUT - no member has answered within 10 seconds, as when all are stopped
 * * -EXDEV - the members are programs of another word size
 * * -EXDEV - on the user engine, they are in another time namespace, and one side lacks /proc
 * * -ECONNREFUSED - $PSM_RIG is set, but its 'psmctl run' has gone or cannot be reached
 * * -EINVAL - under 'psmctl run', $PSM_MEMBER is no member, or the programs' options disagree
 * * -ESHUTDOWN - under 'psmctl run', the run is over or has no place for the caller any more
 */

/**
 * psmu_domain_create() - make a domain, with the caller as its root thread
 * @opts: the options, or NULL for the defaults
 * @domain: gets the domain
 *
 * Return: 0. It can fail with the setup errors, and with:
 * * -EINVAL - @opts has founders, PSMU_DOMAIN_EXISTING or PSMU_DOMAIN_OBSERVER, which are for
 *   psmu_domain_join()
 * * -EPERM - on the kernel engine, the caller is not in the group that @opts gives
 */
int psmu_domain_create(const struct psmu_domain_opts *opts, struct psmu_domain **domain);

/**
 * psmu_domain_destroy() - finish the root thread, and free the domain
 * @domain: the domain, or NULL to do nothing
 *
 * This prints what output is left, and destroys the root's variables and forks.
 * Forked children that have not been joined fail, and are waited for. Spawned ones
 * are waited for as they run on. The other members of a named domain go on.
 * An observer that has failed gets its own error here, though the domain has not failed.
 *
 * Return: 0, also after a kill. The domain is freed unless the result is -EPERM. It can fail with
 * the domain errors, and with:
 * * -EPERM - the caller is not the OS thread that made the domain, and that one still exists
 * * -EPERM - the root is running a program, and this is called from the program's C code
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
 * psmu_domain_outcome() - whether the root thread has ended, and why
 * @domain: the domain
 *
 * The root learns of the domain's end only in one of its calls, so this may lag behind a snapshot.
 * Only an observer can get PSMU_DONE, since a root finishes only in psmu_domain_destroy(). An
 * observer that has failed still gets the domain's own outcome, which may be PSMU_RUNNING.
 *
 * Return: PSMU_RUNNING until the root has ended, by a fatal error or its own psmu_kill(). Then
 * PSMU_KILLED after a kill, PSMU_EXPIRED if the ticks have run out, or PSMU_FAILED for any error
 * but -ECANCELED.
 */
enum psmu_outcome psmu_domain_outcome(const struct psmu_domain *domain);

/**
 * psmu_engine_name() - an engine's name, as in $PSM_ENGINE
 * @engine: the engine
 *
 * Return: "auto", "kernel" or "user"; or NULL if @engine is none of these.
 */
const char *psmu_engine_name(enum psmu_engine engine);

/* ---- Variables ---- */

/* The methods of the built-in types. A type of your own may use any id from 1 to 63. */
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
 * In each tick PSMU_READ waits for a concurrent PSMU_WRITE, and so sees this tick's value.
 *
 * PSMU_LAST never waits, and gives the value that the last tick ended with. A var keeps that only
 * once it is asked to: by PSMU_KEEPS_LAST, or from the next tick on by psmu_predict() of PSMU_LAST.
 *
 * Return: the type.
 */
const struct psmu_type *psmu_type_var(void);

/**
 * psmu_type_reg() - PSMU_REG: a value that is read before it is written
 *
 * In each tick PSMU_WRITE waits for all concurrent PSMU_READ calls, which so see the old value.
 *
 * This is a type of shared variable. A struct psmu_register, from psmu_register_create(), is
 * something else: the private state of a module of rules.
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
 * psmu_type_counter() - PSMU_COUNTER: a count, whose fall to 0 threads can wait for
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

/* A descriptor, as the context of a console or a port. A console's default is standard input. */
#define PSMU_FD(fd) ((void *)((intptr_t)(fd) + PSMU__FD_BIAS))
/* The bias keeps the -1 of a failed open() from passing for NULL, so that it is refused. */
#define PSMU__FD_BIAS 2
/* A console's capacity is its longest line, without the LF or CRLF. */
#define PSMU_CONSOLE_CAPACITY 65536
#define PSMU_CONSOLE_MAX_CAPACITY (1U << 28)

/* What a value is made of. A value that holds several numbers is a vector. */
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
 * @PSMU_OP_NONE: values do not combine
 * @PSMU_OP_SUM: integers wrap; floating-point numbers are added in program order
 * @PSMU_OP_MIN: the least
 * @PSMU_OP_MAX: the greatest
 * @PSMU_OP_AND: bitwise and, for integers and bytes
 * @PSMU_OP_OR: bitwise or, for integers and bytes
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
/*
 * A var keeps a second value, for PSMU_LAST: from its creation on or, if it is declared or opened
 * with this flag, from the next tick that begins. Its writers need not give the flag.
 */
#define PSMU_KEEPS_LAST (1U << 1)

/**
 * struct psmu_var_opts - how to make a variable; zero means the default
 * @size: sizeof(struct psmu_var_opts)
 * @value_size: the bytes in one value; by default those of @layout, one number of @kind, or none
 * @initial: the first value, for a signal in every tick; by default zeros, or
 *	for a signal what leaves @op's result unchanged
 * @capacity: how many values a container holds
 * @combine: a function that combines two values, instead of @op
 * @context: for @combine, and for the code of the type
 * @kind: an enum psmu_kind
 * @op: an enum psmu_op, for PSMU_EMIT and PSMU_UPDATE
 * @flags: PSMU_ORDERED, PSMU_KEEPS_LAST or 0
 * @key_size: the bytes at the start of a value that are its key, in a map
 * @layout: the fields of one value; see <psmu/layout.h>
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
	const struct psmu_layout *layout;
};

/**
 * DOC: description errors
 *
 * A function that is given a variable's name, type and options can fail with:
 * * -EINVAL - the name is NULL, empty or longer than PSMU_NAME_MAX
 * * -EINVAL - the type is NULL, or has a wrong size field, method, flag, list of states or policy
 * * -EINVAL - the variable's options have a wrong size field or value, or do not suit the type
 * * -EINVAL - psmu_layout_check() refuses the layout, or it does not suit the size, kind or type
 */

/**
 * DOC: destruction errors
 *
 * Destroying a variable or an array can fail with the caller errors, and with:
 * * -EBUSY - the thread has borrowed it, has a call pending, or has not joined a fork that it
 *   started
 * * -EBUSY - spawned threads that have not been joined can see it
 * * -ENOLINK - the thread is unlinked, and must first call psmu_link()
 * * -EPERM - the thread is not its owner
 */

/**
 * psmu_var_create() - make a variable, at any point in a tick
 * @self: its owner
 * @name: for messages
 * @type: PSMU_SIGNAL or another
 * @opts: its size, kind and other options; or NULL for a variable without a value
 * @var: gets the variable
 *
 * The owner and its descendants can use it, until the owner destroys it or ends.
 * The owner needs no bookings on it, since nobody concurrent can see it.
 *
 * Return: 0. It can fail with the description and state errors, and with:
 * * -EPERM - the thread is an observer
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
 * Return: 0. It can fail with the description and state errors, and with:
 * * -EINVAL - @type needs more options, such as a capacity; or starts empty, and @initial is not 0
 * * -EPERM - the thread is an observer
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
 * Return: 0. It can fail with the description and state errors, and with:
 * * -EINVAL - @type needs more options, such as a capacity; or starts empty, and @initial is not 0
 * * -EPERM - the thread is an observer
 */
int psmu_var_create_f64(struct psmu_thread *self, const char *name, const struct psmu_type *type,
			double initial, struct psmu_var **var);

/**
 * psmu_var_open() - find a variable by name, and make sure what it is
 * @self: the thread
 * @name: the variable's name. Of several in scope this finds the newest of the nearest owner,
 *	and failing that the domain's own.
 * @type: the type that the caller expects
 * @opts: the options that the caller expects; their initial and context are not compared
 * @var: gets the variable
 *
 * Return: 0. It can fail with the description and state errors except -ENOLINK, and with:
 * * -ENOENT - there is no such variable in scope, or another member declared it only in this tick
 * * -EPROTOTYPE - its type, methods, policy, kind, sizes, layout or way to combine differ
 */
int psmu_var_open(struct psmu_thread *self, const char *name, const struct psmu_type *type,
		  const struct psmu_var_opts *opts, struct psmu_var **var);

/**
 * psmu_var_destroy() - end a variable's scope before its owner ends
 * @self: its owner
 * @var: the variable, or NULL to do nothing
 *
 * This works after a kill or a failure too.
 *
 * Return: 0. It can fail with the destruction errors, and with:
 * * -EPERM - @var is the domain's own, or is a part of an array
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
 * no other, such as a signal's PSMU_READ, needs no prediction. To predict a var's PSMU_LAST makes
 * it keep its last value from the next tick on.
 *
 * Return: 0. It can fail with the variable and state errors except -ENOLINK, and with:
 * * -EPERM - the thread is an observer, and the method changes the variable
 */
int psmu_predict(struct psmu_thread *self, struct psmu_var *var, int method, unsigned int count);

/**
 * psmu_rebook() - change how many calls are left in this tick
 * @self: the thread
 * @var: a variable in its scope
 * @method: a method of the variable
 * @count: the calls still to come, PSMU_MANY, or 0
 *
 * Return: 0. It can fail with the variable and state errors, and with:
 * * -EBUSY - the thread has borrowed @var
 * * -EPERM - @count is not 0, and no call was left: other threads may have gone ahead
 */
int psmu_rebook(struct psmu_thread *self, struct psmu_var *var, int method, unsigned int count);

/**
 * psmu_withdraw() - promise not to call a method again in this tick
 * @self: the thread
 * @var: a variable in its scope
 * @method: a method of the variable
 *
 * Calls that wait only for this booking go on. The last booked call withdraws it automatically.
 *
 * Return: 0, also if no call was left. It can fail with the variable and state errors, and with:
 * * -EBUSY - the thread has borrowed @var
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
 * Return: what the method returns. With the built-in types that is 0, or the number of values from
 * a read of several. It can fail with the call and method errors, and with:
 * * -EINVAL - @arg_size or @result_size is not the method's, or is not 0 for a NULL pointer
 */
int psmu_call(struct psmu_thread *self, struct psmu_var *var, int method, const void *arg,
	      size_t arg_size, void *result, size_t result_size);

/**
 * psmu_call_number() - call a method with one number, and check the kind of the variable
 * @self: the thread
 * @var: a variable in its scope
 * @method: a method of the variable
 * @kind: what the variable must hold
 * @arg: one number, or NULL
 * @result: gets one number, or NULL
 *
 * This is psmu_call() for a variable of single numbers. Shorthands such as psmu_emit_i64() use it.
 *
 * Return: what the method returns, which is 0 or more. It can fail with the call and method errors,
 * and with:
 * * -EINVAL - @var does not hold numbers of @kind
 * * -EINVAL - the method does not take just what @arg has, or give just what @result has room for
 */
int psmu_call_number(struct psmu_thread *self, struct psmu_var *var, int method,
		     enum psmu_kind kind, const void *arg, void *result);

/**
 * psmu_wait() - wait until a method is enabled, without running it
 * @self: the thread
 * @var: a variable in its scope
 * @method: a method of the variable, booked if it needs to be
 *
 * The method stays enabled until the thread itself calls a method of @var, or pauses.
 *
 * Return: 0. It can fail with the access errors.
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

/**
 * DOC: shorthand errors
 *
 * A shorthand can fail with the call errors, and with:
 * * -EINVAL - the size is not the method's, or is not 0 and the pointer to the value is NULL
 * * -EINVAL - with _i64 or _f64, the variable's value is not one number of that kind
 */

/*
 * psmu_write() - set a var or a reg, or write bytes to an output port
 *
 * Return: 0. It can fail with the shorthand errors.
 */
PSMU__DEFINE_GIVE(write, PSMU_WRITE)

/*
 * psmu_init() - set the value that this tick's emits add to, and make the signal absent
 *
 * Return: 0. It can fail with the shorthand errors.
 */
PSMU__DEFINE_GIVE(init, PSMU_INIT)

/*
 * psmu_emit() - make a signal or a PSMU_EVENT present in this tick, and add a value to it
 *
 * Return: 0. It can fail with the shorthand errors.
 */
PSMU__DEFINE_GIVE(emit, PSMU_EMIT)

/*
 * psmu_put() - fill an mvar once it is empty, or give an ivar its value
 *
 * Return: 0. It can fail with the shorthand errors, and with:
 * * -EEXIST - the ivar has its value already
 */
PSMU__DEFINE_GIVE(put, PSMU_PUT)

/*
 * psmu_update() - combine a value into a full mvar, or without a way to combine replace it
 *
 * Return: 0. It can fail with the shorthand errors.
 */
PSMU__DEFINE_GIVE(update, PSMU_UPDATE)

/*
 * psmu_push() - append a value to a fifo or a sender, once there is room
 *
 * Return: 0. It can fail with the shorthand errors, and with:
 * * -EBADF - the sender has no descriptor in this process
 * * -EPIPE - the sender would wait for a receiver that is gone
 * * -ESHUTDOWN - the sender has been closed
 * * other - an error of the sender's socket
 */
PSMU__DEFINE_GIVE(push, PSMU_PUSH)

/*
 * psmu_read() - copy what a variable holds
 *
 * Return: 0; or from a PSMU_EVENT, a set, a map or an input port, how many values there are. It can
 * fail with the shorthand errors, and with:
 * * -ENOBUFS - there is no room for a console's line and one zero
 */
PSMU__DEFINE_GET(read, PSMU_READ)

/*
 * psmu_last() - copy what a signal, a var or a PSMU_EVENT held at the end of the previous tick
 *
 * Return: 0; or from a PSMU_EVENT, how many values there were. It can fail with the shorthand
 * errors, and with:
 * * -EPERM - the var was not asked in time to keep its last value
 */
PSMU__DEFINE_GET(last, PSMU_LAST)

/*
 * psmu_take() - take the value out of an mvar, once it is full
 *
 * Return: 0. It can fail with the shorthand errors.
 */
PSMU__DEFINE_GET(take, PSMU_TAKE)

/*
 * psmu_pop() - take the oldest value from a fifo or a receiver, once there is one
 *
 * Return: 0. It can fail with the shorthand errors, and with:
 * * -EBADF - the receiver has no descriptor in this process
 * * -ENODATA - the sender has closed the channel, and all its values have been popped
 * * -EPIPE - the sender has gone without closing, and all its values have been popped
 * * -EPROTOTYPE - the sender's values have another size
 * * other - an error of the receiver's socket
 */
PSMU__DEFINE_GET(pop, PSMU_POP)

/**
 * psmu_present() - wait until a signal is emitted, or can no longer be
 * @self: the thread
 * @signal: a variable in its scope
 *
 * Return: 1 if it is present, and 0 if it is absent. It can fail with the call errors.
 */
int psmu_present(struct psmu_thread *self, struct psmu_var *signal);

/**
 * psmu_pre() - whether a signal was present in the previous tick
 * @self: the thread
 * @signal: a variable in its scope
 *
 * Return: 1 if it was present, and 0 if not. It can fail with the call errors.
 */
int psmu_pre(struct psmu_thread *self, struct psmu_var *signal);

/**
 * psmu_inc() - add 1 to a counter
 * @self: the thread
 * @counter: a variable in its scope
 *
 * Return: 0. It can fail with the call errors.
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
 * Return: 0. It can fail with the call errors.
 */
static inline int psmu_dec(struct psmu_thread *self, struct psmu_var *counter)
{
	return psmu_call(self, counter, PSMU_DEC, NULL, 0, NULL, 0);
}

/**
 * psmu_zero() - wait until a counter is at most 0, and no concurrent thread may add to it
 * @self: the thread
 * @counter: a variable in its scope
 *
 * Return: 0. It can fail with the call errors.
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
 * This waits for input, and gives up only if the domain fails. On an input port it takes the tick's
 * sample, without waiting. The thread's deadline and psmu_interrupt() apply only with
 * PSMU_DOMAIN_INTERRUPTIBLE.
 *
 * Return: 0, at the end of the input too. It can fail with the call errors, and with:
 * * -EBADF - this process has no descriptor for the variable, or a console's is not open to read
 * * other - an error of read() on a console's descriptor, such as -EIO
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
 * Return: the line's length. It can fail with the call errors, and with:
 * * -EBADMSG - the line was skipped, since a thread died after reading a part of it
 * * -EINVAL - @line is NULL
 * * -EMSGSIZE - the line was skipped, since it is longer than the console's capacity
 * * -ENOBUFS - @size leaves no room for the line and one zero
 * * -ENODATA - the input has ended
 */
int psmu_read_line(struct psmu_thread *self, struct psmu_var *console, char *line, size_t size);

/* ---- Threads ---- */

/**
 * psmu_pause() - end the thread's part of this tick, and wait for the next
 * @self: the thread
 *
 * This withdraws all its bookings. In the next tick it holds what it predicts.
 *
 * Return: 0 when the next tick has begun. It can fail with the pause errors.
 */
int psmu_pause(struct psmu_thread *self);

/**
 * psmu_pause_then_wait() - psmu_pause() and then psmu_wait(), with one wake-up instead of two
 * @self: the thread
 * @var: a variable in its scope
 * @method: the first method that the thread will call in the next tick
 *
 * Return: 0. A missing booking is noticed only after the pause. It can fail with the pause and
 * access errors.
 */
int psmu_pause_then_wait(struct psmu_thread *self, struct psmu_var *var, int method);

/**
 * psmu_kill() - end the domain when every thread has finished this tick
 * @self: the thread, which should now return
 *
 * Return: 0. Other threads get -ECANCELED from their pause or join. It can fail with the state
 * errors, and with:
 * * -EBUSY - the thread has a borrow open
 * * -EPERM - the thread is an observer
 */
int psmu_kill(struct psmu_thread *self);

/**
 * psmu_fail() - fail the domain at once
 * @self: the thread
 * @fmt: the reason, for everyone's psmu_last_error()
 * @...: the arguments for @fmt, which is a printf() format
 *
 * An observer ends only itself. Another pthread may call this, or psmu_member_fail(), while the one
 * that @self belongs to neither uses @self nor exits.
 *
 * Return: always a negative errno, which is -ECONNABORTED unless the thread has ended or the domain
 * has failed before. It can fail with the fatal errors, and with:
 * * -EPERM - @self was copied into this process by fork(); the domain does not fail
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
 * DOC: print errors
 *
 * Printing can fail with the fatal errors, and with:
 * * -EALREADY - the thread has a call pending, or has not joined the children that it started
 * * -ENOLINK - the thread is unlinked, and must first call psmu_link()
 * * -EPERM - the thread belongs to the parent process, and was copied by a plain fork()
 */

/**
 * psmu_printf() - write text that appears in program order when the tick ends
 * @self: the thread
 * @fmt: a printf() format
 * @...: the arguments for @fmt
 *
 * This never blocks and needs no booking. A tick that ends in a causality error
 * still prints; one cut short by any other failure does not.
 *
 * Return: 0. It can fail with the print errors, and with:
 * * -EINVAL - vsnprintf() cannot format the text
 */
int psmu_printf(struct psmu_thread *self, const char *fmt, ...) PSMU__PRINTF(2, 3);

/**
 * psmu_print() - write bytes that appear in program order when the tick ends
 * @self: the thread
 * @bytes: what to write, which may contain zeros
 * @length: the bytes at @bytes
 *
 * This is psmu_printf() without formatting.
 *
 * Return: 0. It can fail with the print errors, and with:
 * * -EINVAL - @length is above INT_MAX, or is not 0 and @bytes is NULL
 */
int psmu_print(struct psmu_thread *self, const void *bytes, size_t length);

/**
 * psmu_set_deadline() - limit how long the thread's calls may block
 * @self: the thread
 * @deadline: a time on CLOCK_MONOTONIC, or NULL for none
 *
 * The deadline holds until it is changed. A call that would block past it returns -ETIMEDOUT and
 * stays pending: the thread may then only repeat that call or fail the domain, and gets -EALREADY
 * from anything else. So real time never changes a result. With a deadline in the past, calls never
 * block in the engine. Waits for a descriptor or a lock need PSMU_DOMAIN_INTERRUPTIBLE.
 *
 * Return: 0. It can fail with:
 * * -EINVAL - @deadline is negative, or its tv_nsec is not from 0 to 999,999,999
 * * -EPERM - the thread is running a program, and this is called from the program's C code
 */
int psmu_set_deadline(struct psmu_thread *self, const struct timespec *deadline);

/**
 * psmu_set_timeout() - limit how long each of the thread's calls may sleep
 * @self: the thread
 * @ns: nanoseconds, or 0 for no limit
 *
 * A call that is still blocked about @ns after it first went to sleep returns -ETIMEDOUT and stays
 * pending, as after a deadline. Its repeat may sleep as long again. If the thread has a deadline
 * too, the earlier counts. Waits for a descriptor or a lock need PSMU_DOMAIN_INTERRUPTIBLE.
 *
 * Unlike a deadline this does not slow short waits, so it suits a thread that must look for
 * something else now and then. It holds until it is changed, and children do not inherit it.
 *
 * Return: 0. It can fail with:
 * * -EPERM - the thread is running a program, and this is called from the program's C code
 */
int psmu_set_timeout(struct psmu_thread *self, uint64_t ns);

/**
 * psmu_interrupt() - make a thread's present or next wait return -EINTR
 * @thread: a thread of this process; any pthread may pass it while it exists
 *
 * The call stays pending, as after a time-out. A signal handler may call this.
 *
 * Return: 0, also if the domain has failed. The user engine never fails. It can fail with:
 * * -EBADF - the program has closed the library's descriptor for /dev/psm
 * * other - an error of ioctl() on /dev/psm
 */
int psmu_interrupt(struct psmu_thread *thread);

/**
 * psmu_poll_fd() - a descriptor for poll() and epoll
 * @self: the thread
 *
 * The descriptor becomes readable when a pending call is worth repeating. Get it before making the
 * call, and neither read nor close it.
 *
 * Return: the descriptor, the same each time. It can fail with the caller and system errors.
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
 * DOC: fork errors
 *
 * Return: The fork keeps its first error, and ignores later additions. psmu_fork_start(),
 * psmu_fork_run() and psmu_fork_spawn() return that error. Adding to a fork can fail with:
 * * -EBUSY - the fork's children have been started or spawned, and not joined
 * * -ENOMEM - there is no memory
 */

/**
 * DOC: start errors
 *
 * Starting a fork's children can fail with the state errors, and with:
 * * -E2BIG, -EOPNOTSUPP - psmu_fork_book_program() was given a program that had this error
 * * -EACCES - the fork books or keeps a variable that is not in the parent's scope
 * * -EALREADY - the fork's children have been spawned, and not joined
 * * -EBUSY - the fork was added to while its children were running
 * * -EINVAL - the fork has no child, was given a wrong argument, or books a destroyed variable
 * * -ENOMEM - the fork is NULL
 * * -EPERM - the thread is an observer
 */

/**
 * psmu_fork_create() - begin to describe children
 * @self: their parent
 *
 * The functions that add to a fork return nothing. The first mistake is kept,
 * and psmu_fork_start() reports it. A fork can be run any number of times, and
 * is destroyed at the latest when its parent ends.
 *
 * Return: the fork; or NULL, and psmu_last_error() says why. The other functions accept NULL, and
 * psmu_fork_start() then returns -ENOMEM whatever the cause. It can fail with:
 * * -ENOMEM - there is no memory, which fails the domain
 * * -EPERM - the thread is running a program, and this is called from the program's C code
 */
struct psmu_fork *psmu_fork_create(struct psmu_thread *self);

/**
 * psmu_fork_destroy() - free a fork
 * @fork: the fork, or NULL to do nothing. If it was started and not joined, the domain fails
 *	and its children are waited for.
 */
void psmu_fork_destroy(struct psmu_fork *fork);

/**
 * psmu_fork_add() - add a child, after the others in program order
 * @fork: the fork
 * @name: for messages, or NULL
 * @place: PSMU_PROCESS or PSMU_PTHREAD
 * @fn: its code
 * @arg: for @fn
 *
 * It can fail with the fork errors, and with:
 * * -EINVAL - @name is empty or longer than PSMU_NAME_MAX, @place is not allowed, or @fn is NULL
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
 * The child can change this booking for later ticks with psmu_predict().
 *
 * It can fail with the fork and variable errors, and with:
 * * -EINVAL - the fork has no child yet
 */
void psmu_fork_book(struct psmu_fork *fork, struct psmu_var *var, int method, unsigned int count);

/**
 * psmu_fork_keep() - say what the parent may call in the tick of the join
 * @fork: the fork
 * @var: a variable on which the parent holds @method
 * @method: a method of the variable
 * @count: the most calls, or PSMU_MANY
 *
 * The parent gives up its other bookings. What it keeps never holds back the children. It holds
 * back threads outside the fork, in each tick until a child pauses.
 *
 * It can fail with the fork and variable errors.
 */
void psmu_fork_keep(struct psmu_fork *fork, struct psmu_var *var, int method, unsigned int count);

/**
 * psmu_fork_result() - let the child added last return more than an int
 * @fork: the fork
 * @result: gets what the child gave psmu_set_result(), or zeros, at the join
 * @size: the bytes at @result
 *
 * It can fail with the fork errors, and with:
 * * -EINVAL - the fork has no child yet
 * * -EINVAL - @size is above the domain's max_value_bytes, or is not 0 and @result is NULL
 */
void psmu_fork_result(struct psmu_fork *fork, void *result, size_t size);

/**
 * psmu_set_result() - set the value that the parent gets at the join
 * @self: the thread
 * @value: the value
 * @size: the bytes at @value, which must be the size that the parent gave psmu_fork_result()
 *
 * This works after a kill too.
 *
 * Return: 0. It can fail with the caller errors, and with:
 * * -EINVAL - @size is not what the parent expects, or is not 0 and @value is NULL
 */
int psmu_set_result(struct psmu_thread *self, const void *value, size_t size);

/**
 * psmu_fork_start() - start the children
 * @fork: the fork
 *
 * Until it has joined them, the parent's other calls get -EALREADY. The buffers
 * of stdio are flushed before a process is made.
 *
 * Return: 0. If the system cannot start a child, the join reports that. It can fail with the start
 * errors, and with:
 * * -EBUSY - the parent has a borrow open
 * * -EPERM - the fork books or keeps a method that the parent does not hold in this tick
 */
int psmu_fork_start(struct psmu_fork *fork);

/**
 * psmu_fork_join() - wait until all the children have ended
 * @fork: a fork that was started, or spawned
 *
 * After a kill or a failure too, the children have returned when this does, and
 * their results are there.
 *
 * Return: 0, whatever the children returned. Only the join of spawned children is a pause, and can
 * get -EALREADY, -EBUSY or -ENOLINK. It can fail with the pause errors, and with:
 * * -EINVAL - @fork is NULL, has been neither started nor spawned, or has been joined already
 */
int psmu_fork_join(struct psmu_fork *fork);

/**
 * psmu_fork_run() - start the children, unless they are running, and join them
 * @fork: the fork
 *
 * Return: 0, whatever the children returned. It can fail with the start and pause errors, and with:
 * * -EPERM - the fork books or keeps a method that the parent does not hold in this tick
 */
int psmu_fork_run(struct psmu_fork *fork);

/**
 * psmu_fork_status() - what a child's function returned
 * @fork: a fork that was joined
 * @index: the child's place, counted from 0
 *
 * If that value is negative, the child's last error, if it had one, becomes psmu_last_error().
 *
 * Return: what the function returned, which may be negative too. It can fail with:
 * * -EINVAL - @fork is NULL, has no such child, or is running
 * * -EOWNERDEAD - the function never returned: the child died, or was never started
 */
int psmu_fork_status(const struct psmu_fork *fork, unsigned int index);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_H */
