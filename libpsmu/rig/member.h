/* SPDX-License-Identifier: MIT */
/*
 * Members with ports, on top of a thread in plain C.
 *
 * An output is a var of the domain's, or a signal if it lasts one tick. A parameter is a variable
 * of a type of its own. Only a member's own OS thread uses the structs here.
 */
#ifndef PSMU_RIG_MEMBER_H
#define PSMU_RIG_MEMBER_H

#include <psmu/rig.h>

#include "direct/direct.h"
#include "runtime/fault/writers.h"
#include "runtime/var/share.h"

/* In the order in which the wiring sorts the ports of one name. */
enum port_role {
	PORT_OUTPUT,
	PORT_PARAMETER,
	PORT_INPUT,
};

/**
 * struct port_spec - what a member has declared of one port
 * @name: the name of its variable
 * @member: the member's name; a gateway gives that of the member on another node
 * @role: an enum port_role
 * @flags: PSMU_PORT_*; a combined output has PSMU_PORT_ONE_TICK
 * @op: for a combined output its enum psmu_op; otherwise PSMU_OP_NONE
 * @layout: NULL for an input that leaves it to the writer
 * @initial: the initial value or default, with its padding cleared; or NULL if none is stated
 */
struct port_spec {
	const char *name;
	const char *member;
	u32 role;
	u32 flags;
	u32 op;
	const struct layout *layout;
	const void *initial;
};

/**
 * enum port_source - where a read gets its value
 * @SOURCE_DEFAULT: the port has no variable yet, and gives its own default
 * @SOURCE_CALL: from the port's method of the variable
 * @SOURCE_SAMPLE: the variable is a reg, whose writer waits for its readers. So the member reads it
 *	into the port's buffer as its tick begins.
 * @SOURCE_OWN_REG: the port is the one writer of a reg. A call would need a booking.
 */
enum port_source {
	SOURCE_DEFAULT,
	SOURCE_CALL,
	SOURCE_SAMPLE,
	SOURCE_OWN_REG,
};

/**
 * enum port_borrow - what a port has lent
 * @BORROW_NONE: nothing
 * @BORROW_READ: a value that cannot change in this tick, so the variable itself is not borrowed
 * @BORROW_IN_PLACE: the variable's own memory, to write
 * @BORROW_BUFFER: the port's buffer, which is written at the release
 */
enum port_borrow {
	BORROW_NONE,
	BORROW_READ,
	BORROW_IN_PLACE,
	BORROW_BUFFER,
};

/**
 * struct psmu_port - an input, an output or a parameter
 * @member: whose it is
 * @var: its variable; NULL until it is bound
 * @size: the bytes in its value; 0 while it has no @exported
 * @done_in: for an output, 1 plus the last tick in which it was written or skipped
 * @read_method: the method of @var that reads it
 * @write_method: for an output, the method of @var that writes it
 * @source: where a read gets its value
 * @borrow: what it has lent
 * @waits: a read may have to wait for a writer
 * @is_f64: its value is one double
 * @is_fed_back: the member has both an output and an input of this name
 * @lends_buffer: a borrow gets @buffer, and not the variable's own memory
 * @has_blank: @blank has been worked out
 * @is_field: it is an input that reads one field of its variable; @size and @exported are the field's
 * @crosses: it is an output that a gateway sends to other nodes
 * @stands_in: it is a gateway's, for a member on another node; several may write one variable
 * @offset: with @is_field, where the field begins; otherwise 0
 * @spec: what was declared, with the writer's layout once that is known; it owns @spec.initial
 * @usable_from: once it has @var, the first tick in which that can be read
 * @buffer: room for one value, if the port needs that
 * @lent: with a borrow for writing, the memory
 * @blank: for an output that lasts one tick, what a borrow begins with; NULL for zeros
 * @given: for a parameter, the value that a launcher has in place of its default; or NULL
 * @gone: the last answer of psmu_port_gone()
 * @exported: @spec.layout, for the program
 * @name: the storage for @spec.name
 * @own_name: what the program has called it; a rig file may change @name
 */
struct psmu_port {
	struct psmu_member *member;
	struct psmu_var *var;
	size_t size;
	u64 done_in;
	int read_method;
	int write_method;
	enum port_source source;
	enum port_borrow borrow;
	bool waits;
	bool is_f64;
	bool is_fed_back;
	bool lends_buffer;
	bool has_blank;
	bool is_field;
	bool crosses;
	bool stands_in;
	size_t offset;

	struct port_spec spec;
	u64 usable_from;
	void *buffer;
	void *lent;
	void *blank;
	void *given;
	struct gone_cache gone;
	struct psmu_layout *exported;
	char name[PSM_NAME_SIZE];
	char own_name[PSM_NAME_SIZE];
};

/**
 * enum member_state - how far a member has got
 * @MEMBER_DECLARING: it may add ports
 * @MEMBER_ASKING: it waits for a launcher to say what its ports are connected to
 * @MEMBER_WAITING: it waits for the founders' wiring to be checked
 * @MEMBER_WIRED: its ports are bound, and it may wait for members that have come early
 * @MEMBER_LINKING: it waits for its first tick
 * @MEMBER_PAUSING: it waits for a later tick
 * @MEMBER_RUNNING: it is in a tick
 * @MEMBER_ENDED: the run has ended, or the member has had an error
 */
enum member_state {
	MEMBER_DECLARING,
	MEMBER_ASKING,
	MEMBER_WAITING,
	MEMBER_WIRED,
	MEMBER_LINKING,
	MEMBER_PAUSING,
	MEMBER_RUNNING,
	MEMBER_ENDED,
};

/* A member runs @runs times in @ticks ticks, which are at least as many. */
struct rate {
	u64 ticks;
	u64 runs;
};

/**
 * struct first_read - whether a member's ticks begin with a read, which saves it a wake-up
 * @is_open: in this tick it has not yet written, or read anything that could wait
 * @is_prompt: it has got to @port without computing much
 * @port: the input with which this tick has begun, or NULL
 * @woken_ns: when this tick began, if the one before began with a read; otherwise 0
 * @has_guessed: its pause has named @port's read
 * @back_off: for how many ticks it has last done without that; grows with each wrong guess
 * @nr_to_skip: how many of those are left
 */
struct first_read {
	bool is_open;
	bool is_prompt;
	struct psmu_port *port;
	u64 woken_ns;
	bool has_guessed;
	u32 back_off;
	u32 nr_to_skip;
};

/**
 * struct psmu_member - a member with ports
 * @thread: its outermost thread
 * @state: how far it has got
 * @tick: the last tick that it has begun
 * @first_read: how its ticks begin
 * @rate: in which ticks it runs
 * @nr_borrows: how many of its ports have lent their value
 * @has_parameters: one of its ports is a parameter
 * @is_founder: tick 0 waits for it
 * @awaits_early: it holds tick 0 back for members that have joined, and are no founders
 * @has_ticked: it has been in a tick
 * @has_complained: it has said on standard error whom it waits for
 * @error: 0, or its first error
 * @error_text: what explains @error, or NULL if there was no memory for that
 * @waiting_since: before its first tick, when it got to its present @state
 * @nap_ns: how long it sleeps at a time while it waits for the founders
 * @look_from: it has looked among all variables that could be opened before this tick
 * @domain: its domain
 * @shared: what all the domain's members with ports share
 * @manifest: the offset of its manifest, or 0
 * @ports: all; sorted by name and role once it has declared them
 * @unbound: the optional ones that still give their defaults
 * @sampled: those with SOURCE_SAMPLE
 */
struct psmu_member {
	struct psmu_thread *thread;
	enum member_state state;
	u64 tick;
	struct first_read first_read;
	struct rate rate;
	u32 nr_borrows;
	bool has_parameters;
	bool is_founder;
	bool awaits_early;
	bool has_ticked;
	bool has_complained;
	int error;
	char *error_text;
	u64 waiting_since;
	u64 nap_ns;
	u64 look_from;
	struct psmu_domain *domain;
	struct rig_shared *shared;
	u64 manifest;

	VECTOR(struct psmu_port *) ports;
	VECTOR(struct psmu_port *) unbound;
	VECTOR(struct psmu_port *) sampled;
};

/* errors.c. These return the error that the member's call is to return. */
int member_handle(struct psmu_member *member, int error) __attribute__((cold));
int member_mistake(struct psmu_member *member, const char *fmt, ...) PSMU__PRINTF(2, 3)
	__attribute__((cold));
int member_check(struct psmu_member *member);

/* start.c */
int member_find_place(struct psmu_member *member);
int member_start(struct psmu_member *member);
void member_await_audience(struct psmu_member *member);

/* ticks.c */
void member_note_read(struct psmu_member *member, struct psmu_port *port);

/* rate.c */
int rate_of_hz(double hz, u64 period_ns, struct rate *rate);
u64 rate_next_tick(const struct rate *rate, u64 tick);

/* port.c */
const char *port_role_name(enum port_role role);
int port_take_layout(struct psmu_port *port, const struct layout *layout);
void *port_alloc_value(size_t size);
int port_add_buffer(struct psmu_port *port);
void port_destroy(struct psmu_port *port);

/* variable.c */
const char *combine_problem(const struct layout *layout, enum psmu_op op);
u64 variable_bytes(struct psmu_thread *thread, const struct port_spec *spec);
int variable_describe(struct psmu_thread *thread, const struct port_spec *spec,
		      struct psmu_var *description);
void variable_forget(const struct port_spec *spec, struct psmu_var *description);
const struct psmu_type *variable_type(const struct declared *declared);
int variable_make(struct psmu_thread *thread, const struct port_spec *spec);
int variable_map(struct psmu_thread *thread, const char *name, const struct declared *declared,
		 const struct layout *layout, struct psmu_var **var);
int variable_layout(struct psmu_thread *thread, const struct declared *declared,
		    const struct layout **result);

/* access.c */
int port_find_identity(const struct psmu_port *port, void *to);

/* launched.c. These return 0 or an error. */
int parameter_ask_launcher(struct psmu_port *port);
int ports_send_to_launcher(struct psmu_member *member);
int ports_await_launcher(struct psmu_member *member);

/* bind.c */
void ports_sort(struct psmu_member *member);
int ports_bind(struct psmu_member *member);
int ports_bind_late(struct psmu_member *member);

/* parameter.c */
const struct psmu_type *parameter_type(void);
int parameters_update(struct psmu_member *member);

/* Not in the child of a fork(), nor once the OS thread that has opened it is gone. */
static inline bool member_is_usable(const struct psmu_member *member)
{
	return likely(!(member->thread->flags & THREAD_COPIED)) &&
	       likely(member->thread->carrier->link.queue);
}

static inline bool member_observes(const struct psmu_member *member)
{
	return member->domain->observes;
}

#endif /* PSMU_RIG_MEMBER_H */
