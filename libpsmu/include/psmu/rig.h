/* SPDX-License-Identifier: MIT */
/*
 * Members with ports. Each says what it reads and writes, and the library does the bookings.
 *
 * A member opens, declares its ports, and calls psmu_member_next() for each of its ticks. Its first
 * error is kept: later calls return it again, and so does psmu_member_close(). So a program need
 * not check each call. Only -EINTR and -ETIMEDOUT are not kept. A member and its ports belong to the
 * OS thread that has opened it.
 *
 * In a domain with PSMU_DOMAIN_CARRIES_ON, a write that a death has cut short counts as not made.
 */
#ifndef PSMU_RIG_H
#define PSMU_RIG_H

#include <psmu/layout.h>
#include <psmu/member.h>

#ifdef __cplusplus
extern "C" {
#endif

struct psmu_member;
struct psmu_port;

/* The domain of a member that names none, unless $PSM_DOMAIN does. */
#define PSMU_DEFAULT_DOMAIN "rig"

/**
 * DOC: member errors
 *
 * A wrong argument or order of calls is a mistake. It fails the run, with the member's name and the
 * text; but an observer, or a latecomer that has not had a tick, only leaves. A founder that fails
 * the run within 2 seconds of opening, before it has waited for the others, first gives them that
 * long to join and be told. A call on a member or a port can fail with the domain errors, and with:
 * * -EALREADY - the call is a mistake, as the member has another one pending
 * * -EINVAL - the call is a mistake, as psmu_last_error() explains; or its first argument is NULL
 * * -EOWNERDEAD - the OS thread that has opened the member has ended
 * * -EPERM - the member belongs to the parent process, and was copied by a plain fork()
 * * other - the member's first error, again
 */

/**
 * DOC: port errors
 *
 * Using a port's value can fail with the member and wait errors, and with:
 * * -ECANCELED - the run has ended
 */

/* ---- Members ---- */

/**
 * psmu_member_open() - join a rig
 * @domain: the domain's name; or NULL for $PSM_DOMAIN, or else PSMU_DEFAULT_DOMAIN
 * @name: the member's name
 * @opts: as for psmu_domain_join(), or NULL. PSMU_DOMAIN_INTERRUPTIBLE is implied.
 * @member: gets the member, or NULL after an error
 *
 * The founders must all give the same options. A member that lists no founders takes a domain that
 * exists as it is, and only its ticks and period, if it states them, must agree. With
 * PSMU_DOMAIN_OBSERVER it only reads, cannot fail the run, and waits up to 10 seconds for the
 * domain to be made; it does not wait with PSMU_DOMAIN_EXISTING too.
 *
 * Under 'psmctl run', the rig file gives the domain, the member's name and the founders, and
 * overrides those of @opts that it states. The call then returns once all members have made it.
 *
 * Return: 0. It can fail with the setup and rendezvous errors, and with:
 * * -EEXIST - the domain has a member of that name
 * * -EINVAL - @name is NULL, empty or longer than PSMU_NAME_MAX, or the domain has other options
 * * -ENOENT - for an observer or with PSMU_DOMAIN_EXISTING, there is no domain of that name
 * * -EUSERS - the domain's max_threads or max_os_threads leaves no room for the member
 * * -EXDEV - the domain runs on another engine, or under another 'psmctl record', than the caller
 */
int psmu_member_open(const char *domain, const char *name, const struct psmu_domain_opts *opts,
		     struct psmu_member **member);

/**
 * psmu_member_close() - leave the rig, and free the member and its ports
 * @member: the member, or NULL to do nothing
 *
 * The others go on, and its outputs keep their values. A pending call gets one second to end;
 * leaving with that or a write borrow still open is a mistake. A founder that leaves before tick 0
 * is waited for again, unless it is an observer.
 *
 * Return: 0 if all has gone well. The member is freed unless the result is -EPERM. It can fail with
 * the member errors, and with:
 * * -EPERM - the caller is not the OS thread that opened the member, and that one still exists
 */
int psmu_member_close(struct psmu_member *member);

/**
 * psmu_member_next() - end the member's tick, and wait for the next in which it runs
 * @member: the member
 *
 * The first call waits for the founders, and checks the wiring of all their ports. If there are
 * mistakes, one report lists them all, and no tick begins. A latecomer is checked alone. While it
 * waits, the call names the missing founders once on standard error, if that is a terminal. If
 * there are founders, tick 0 also waits for up to 2 seconds for other members that have joined.
 *
 * Return: 1 when the tick has begun, and 0 when the run has ended. It can fail with the member and
 * wait errors, and with:
 * * -ECONNABORTED - under 'psmctl run', the run has failed before the member's first tick
 * * -ECONNREFUSED - the 'psmctl run' that started the program has gone
 * * -EPROTOTYPE - the member is a latecomer or an observer, whose ports do not fit the others'
 */
int psmu_member_next(struct psmu_member *member);

/**
 * psmu_member_every() - run only in the ticks whose number is a multiple of @ticks
 * @member: the member
 * @ticks: at least 1, which is the default
 *
 * This holds from the next psmu_member_next() on.
 *
 * Return: 0. It can fail with the member errors.
 */
int psmu_member_every(struct psmu_member *member, uint64_t ticks);

/**
 * psmu_member_rate() - run at a rate, in the first tick at or after each multiple of 1 / @hz
 * @member: a member of a domain with a period
 * @hz: runs in a second of logical time; at most one for each tick
 *
 * The rate is taken for the simplest fraction that it stands for, such as 2997 / 100, so it does
 * not drift. A period of 0.1 ms or more that is 1 / n seconds but for its rounding, such as 8333333
 * ns, is taken for that. This holds from the next psmu_member_next() on.
 *
 * Return: 0. It can fail with the member errors.
 */
int psmu_member_rate(struct psmu_member *member, double hz);

/**
 * psmu_member_stop() - end the run for all members, when this tick is complete
 * @member: a member that is in a tick, and is no observer
 *
 * Return: 0. It can fail with the member errors.
 */
int psmu_member_stop(struct psmu_member *member);

/**
 * psmu_member_fail() - fail the run, or as an observer or before a latecomer's first tick leave it
 * @member: the member
 * @fmt: the reason, for every member's psmu_last_error()
 * @...: the arguments for @fmt, which is a printf() format
 *
 * Return: always a negative errno, which is -ECONNABORTED unless there has been an error before. It
 * can fail with the member errors.
 */
int psmu_member_fail(struct psmu_member *member, const char *fmt, ...) PSMU__PRINTF(2, 3);

/**
 * psmu_member_error() - the member's first error, which becomes psmu_last_error() again
 * @member: the member
 *
 * Return: 0 if there has been none. It can fail with the member errors.
 */
int psmu_member_error(struct psmu_member *member);

/**
 * psmu_member_thread() - the member's thread
 * @member: the member
 *
 * It serves for psmu_tick(), psmu_time(), psmu_printf(), psmu_random(), time-outs, interrupts and
 * psmu_poll_fd(); for variables with bookings of the program's own; and for forks that end within
 * the tick, which skip the outputs that have not been written. Leave it to psmu_member_next() to link
 * and pause.
 *
 * Return: the thread; or NULL if @member is.
 */
struct psmu_thread *psmu_member_thread(const struct psmu_member *member);

/**
 * psmu_member_domain() - the member's domain, which psmu_member_close() destroys
 * @member: the member
 *
 * Return: the domain; or NULL if @member is.
 */
struct psmu_domain *psmu_member_domain(const struct psmu_member *member);

/* ---- Ports ---- */

/* An input gives the value that the last tick ended with, or the initial one. It never waits. */
#define PSMU_PORT_DELAYED (1U << 0)
/*
 * An input need not have a writer. Until it has one, it gives its own initial value. A latecomer
 * counts from the tick after its first; for a delayed input, from the reader's next tick after that.
 */
#define PSMU_PORT_OPTIONAL (1U << 1)
/* An output lasts for one tick. In a tick without a write it is absent, and has its initial value. */
#define PSMU_PORT_ONE_TICK (1U << 2)

/**
 * struct psmu_port_opts - how to declare a port; zero means the default
 * @size: sizeof(struct psmu_port_opts)
 * @initial: an output's first value, or the default of a parameter or of an input, which makes that
 *	optional; by default zeros. A combined output begins each tick with it, and by default with
 *	what leaves @op's result unchanged.
 * @unit: the unit of a value that is no struct
 * @flags: PSMU_PORT_*
 * @op: for an output that several members combine, an enum psmu_op from PSMU_OP_SUM on. It lasts
 *	for one tick. Its numbers must be of one type: of 32 or 64 bits and signed, except that a sum
 *	may be unsigned, and that PSMU_OP_AND and PSMU_OP_OR take any integers or bools.
 */
struct psmu_port_opts {
	size_t size;
	const void *initial;
	const char *unit;
	uint32_t flags;
	uint32_t op;
};

/**
 * psmu_member_input() - declare that the member reads another's output
 * @member: a member that has not called psmu_member_next()
 * @name: the output's name; or that of a var, reg or signal from psmu_var_declare()
 * @layout: the layout to insist on, or NULL to take the writer's
 * @opts: the options, or NULL
 *
 * Return: the port, which lasts as long as the member; or NULL, and psmu_member_error() says why.
 */
struct psmu_port *psmu_member_input(struct psmu_member *member, const char *name,
				    const struct psmu_layout *layout,
				    const struct psmu_port_opts *opts);

/**
 * psmu_member_output() - declare a value that the member alone writes, at most once in a tick
 * @member: a member that has not called psmu_member_next(), and is no observer
 * @name: its name in the rig
 * @layout: its layout
 * @opts: the options, or NULL
 *
 * The value stands until the next write. In each tick in which the member runs, readers wait until
 * it has written the output, has skipped it, or has ended the tick.
 *
 * Return: the port, which lasts as long as the member; or NULL, and psmu_member_error() says why.
 */
struct psmu_port *psmu_member_output(struct psmu_member *member, const char *name,
				     const struct psmu_layout *layout,
				     const struct psmu_port_opts *opts);

/**
 * psmu_member_parameter() - declare a value that can be changed from outside, between two ticks
 * @member: a member that has not called psmu_member_next()
 * @name: its name in the rig; all who declare it must give the same default
 * @layout: its layout
 * @opts: the options, whose initial is the default; or NULL
 *
 * Return: the port, which lasts as long as the member; or NULL, and psmu_member_error() says why.
 */
struct psmu_port *psmu_member_parameter(struct psmu_member *member, const char *name,
					const struct psmu_layout *layout,
					const struct psmu_port_opts *opts);

/**
 * psmu_port_read() - copy a port's value, once its writer is done with it in this tick
 * @port: an input, a parameter, or an output of the member's that is not combined
 * @value: gets the value; it is left alone after an error
 * @size: the bytes at @value, which must be the size of the port's value
 *
 * Only a parameter can be read outside the ticks: before the first it has its default, and when the
 * run has ended its last value.
 *
 * Return: 0. It can fail with the port errors.
 */
int psmu_port_read(struct psmu_port *port, void *value, size_t size);

/**
 * psmu_port_write() - give an output its value for this tick
 * @port: an output that has been neither written nor skipped in this tick
 * @value: the value; readers get zeros in place of its padding
 * @size: the bytes at @value, which must be the size of the port's value
 *
 * Return: 0. It can fail with the port errors.
 */
int psmu_port_write(struct psmu_port *port, const void *value, size_t size);

/**
 * psmu_port_skip() - promise not to write an output in this tick, so that its readers go on
 * @port: an output
 *
 * Return: 0, also if it has been written or skipped. It can fail with the port errors.
 */
int psmu_port_skip(struct psmu_port *port);

/**
 * psmu_port_present() - whether an input has a writer's value
 * @port: an input
 *
 * For an output that lasts one tick, this waits until that is known.
 *
 * Return: 0 if the input is optional and has no writer; or if its output lasts one tick, and has
 * not been written in this one (with PSMU_PORT_DELAYED, in the last). Otherwise 1. It can fail with
 * the port errors.
 */
int psmu_port_present(struct psmu_port *port);

/**
 * psmu_port_gone() - whether an input's writer has died or closed
 * @port: an input
 *
 * This goes by how the last tick ended, so it never waits, and all readers get the same answer in a
 * tick. A writer is gone from the tick after its last, up to and including the first tick of one
 * that replaces it. Meanwhile an output keeps its last whole value, unless it lasts one tick.
 *
 * Return: 1 if the output has had a writer, and had none any more when the last tick ended; of a
 * combined output all must be gone. Otherwise 0. It can fail with the member errors, and with:
 * * -ECANCELED - the run has ended
 */
int psmu_port_gone(struct psmu_port *port);

/**
 * psmu_port_borrow_read() - psmu_port_read() without the copy
 * @port: a port that can be read, and is not borrowed
 * @value: gets the value's own memory, until psmu_port_release()
 *
 * Return: 0. It can fail with the port errors.
 */
int psmu_port_borrow_read(struct psmu_port *port, const void **value);

/**
 * psmu_port_borrow_write() - psmu_port_write() in place
 * @port: an output that has been neither written nor skipped in this tick
 * @value: gets the memory, until psmu_port_release(). It holds the present value; or for an output
 *	that lasts one tick the initial one, and for a combined one what adds nothing. After the
 *	death of an earlier writer, the present value is that one's last whole value.
 *
 * Return: 0. It can fail with the port errors.
 */
int psmu_port_borrow_write(struct psmu_port *port, void **value);

/**
 * psmu_port_release() - end a borrow, which must be done before the tick ends
 * @port: the port
 *
 * The borrow is over even after an error. No deadline or interrupt leaves this call pending.
 *
 * Return: 0. It can fail with the port errors.
 */
int psmu_port_release(struct psmu_port *port);

/**
 * psmu_port_layout() - a port's layout
 * @port: the port
 *
 * Of a variable that was declared without one, this is an array of its kind, or of bytes.
 *
 * Return: the layout, which lasts as long as the member; or NULL for an input that has left it to a
 * writer, and has not met that yet.
 */
const struct psmu_layout *psmu_port_layout(const struct psmu_port *port);

/**
 * psmu_port_name() - a port's name
 * @port: the port
 *
 * Return: the name, which lasts as long as the member; or NULL if @port is.
 */
const char *psmu_port_name(const struct psmu_port *port);

/**
 * psmu_port_read_f64() - psmu_port_read() for a port of one double
 * @port: the port
 *
 * Return: the value; or after an error NaN, and psmu_member_error() says why. A wait that ends
 * early gives NaN too, so this is not for a member with time-outs or interrupts.
 */
double psmu_port_read_f64(struct psmu_port *port);

/**
 * psmu_port_write_f64() - psmu_port_write() for an output of one double
 * @port: the output
 * @value: the value
 *
 * Return: 0. It can fail with the port errors.
 */
int psmu_port_write_f64(struct psmu_port *port, double value);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_RIG_H */
