// SPDX-License-Identifier: MIT
/* Reading, writing and borrowing ports. */
#include <math.h>
#include <psmu/borrow.h>
#include <stdlib.h>

#include "base/error.h"
#include "rig/member.h"
#include "runtime/var/meta.h"

static inline bool is_in_tick(const struct psmu_port *port)
{
	return likely(port) && likely(port->member->state == MEMBER_RUNNING) &&
	       member_is_usable(port->member);
}

/* A port is NULL after an error, whose text is then still the last. */
static __attribute__((cold)) int refuse_outside_tick(struct psmu_port *port, const char *verb)
{
	struct psmu_member *member = port ? port->member : NULL;
	int ret = port ? member_check(member) : -EINVAL;

	if (!port && !*psmu_last_error())
		set_error(ret, "the port is NULL");
	if (ret)
		return ret;
	if (member->state == MEMBER_ENDED)
		return set_error(-ECANCELED, "member '%s' cannot %s '%s', as the run has ended",
				 member->thread->name, verb, port->name);
	if (member->state == MEMBER_DECLARING)
		return member_mistake(
			member, "cannot %s '%s' before its first tick%s", verb, port->name,
			port->spec.role == PORT_OUTPUT ? "; give it an initial value" : "");
	return member_mistake(member, "cannot %s '%s' while it waits for its next tick", verb,
			      port->name);
}

static __attribute__((cold)) int refuse_value(struct psmu_port *port, const void *value,
					      size_t size)
{
	if (!port->size)
		return member_mistake(port->member,
				      "cannot read '%s', which has no writer and no default",
				      port->name);
	if (!value)
		return member_mistake(port->member, "passed NULL for the value of '%s'",
				      port->name);
	return member_mistake(port->member, "takes '%s' for %zu bytes, but it has %zu", port->name,
			      size, port->size);
}

static inline int result_of(struct psmu_port *port, int ret)
{
	return likely(ret >= 0) ? ret : member_handle(port->member, ret);
}

/* Returns 0 if the port may be read now, as far as its own state goes. */
static inline int begin_read(struct psmu_port *port)
{
	if (unlikely(port->spec.op != PSMU_OP_NONE))
		return member_mistake(port->member,
				      "reads its combined output '%s'; declare an input for that",
				      port->name);
	if (unlikely(port->borrow >= BORROW_IN_PLACE))
		return member_mistake(port->member, "reads '%s' while it has borrowed it to write",
				      port->name);
	if (port->waits && port->member->first_read.is_open)
		member_note_read(port->member, port);
	return 0;
}

/* The value of a port whose reads make no call. */
static const void *value_at_hand(const struct psmu_port *port)
{
	if (port->source == SOURCE_OWN_REG)
		return port->var->object.data;
	if (port->source == SOURCE_SAMPLE)
		return (const char *)port->buffer + port->offset;
	return port->given ?: port->spec.initial;
}

/* Outside the ticks a parameter has its default or, once nobody changes it, its last value. */
static const void *parameter_outside_tick(const struct psmu_port *port)
{
	if (!port || port->spec.role != PORT_PARAMETER || port->member->error ||
	    !member_is_usable(port->member))
		return NULL;
	if (port->member->state <= MEMBER_LINKING)
		return port->given ?: port->spec.initial;
	if (port->member->state != MEMBER_ENDED)
		return NULL;
	return port->source == SOURCE_CALL ? port->var->object.data : value_at_hand(port);
}

/*
 * Once a read is enabled, no other thread changes the value in this tick. So the variable's own
 * borrow ends at once, and leaves the member free to use the variable through other ports.
 */
static int find_value(struct psmu_port *port, const void **value)
{
	struct psmu_thread *thread = port->member->thread;
	void *whole = port->buffer;
	int ret;

	if (port->source != SOURCE_CALL) {
		*value = value_at_hand(port);
		return 0;
	}
	if (port->lends_buffer && port->spec.role == PORT_INPUT)
		ret = psmu_call(thread, port->var, port->read_method, NULL, 0, whole,
				port->var->object.value_size);
	else
		ret = psmu_borrow(thread, port->var, port->read_method, &whole, NULL) ?:
			      psmu_release(thread, port->var);
	if (!ret)
		*value = (char *)whole + port->offset;
	return ret;
}

int psmu_port_read(struct psmu_port *port, void *value, size_t size)
{
	const void *at_hand = NULL;
	int ret;

	if (unlikely(!is_in_tick(port))) {
		at_hand = parameter_outside_tick(port);
		if (!at_hand)
			return refuse_outside_tick(port, "read");
	}
	if (unlikely(size != port->size || !value || !size))
		return refuse_value(port, value, size);
	ret = begin_read(port);
	if (unlikely(ret))
		return ret;
	if (likely(port->source == SOURCE_CALL && !at_hand && !port->is_field))
		return result_of(port, psmu_call(port->member->thread, port->var, port->read_method,
						 NULL, 0, value, size));
	ret = at_hand ? 0 : find_value(port, &at_hand);
	if (!ret)
		memcpy(value, at_hand, size);
	return result_of(port, ret);
}

static __attribute__((cold)) int refuse_write(struct psmu_port *port)
{
	if (port->spec.role != PORT_OUTPUT)
		return member_mistake(port->member, "writes '%s', which is not its output",
				      port->name);
	if (port->borrow)
		return member_mistake(port->member, "writes '%s' while it has borrowed it",
				      port->name);
	return member_mistake(port->member,
			      "writes '%s' a second time in tick %llu, or after a skip", port->name,
			      port->member->thread->tick);
}

static inline int begin_write(struct psmu_port *port)
{
	if (unlikely(!is_in_tick(port)))
		return refuse_outside_tick(port, "write");
	if (unlikely(!port->write_method || port->borrow ||
		     port->done_in > port->member->thread->tick))
		return refuse_write(port);
	port->member->first_read.is_open = false;
	return 0;
}

/* A gateway reads this once the write's booking is gone, to tell a write from a skip. */
static inline void note_write(const struct psmu_port *port)
{
	if (unlikely(port->crosses))
		WRITE_ONCE(var_meta_of(port->var)->written_in, port->member->thread->tick + 1);
}

/* A gateway watches the bookings, and waits on no variable; so the engine must hear at once. */
static inline void note_done(struct psmu_port *port)
{
	port->done_in = port->member->thread->tick + 1;
	if (unlikely(port->crosses))
		carrier_submit(port->member->thread->carrier);
}

static inline int write_value(struct psmu_port *port, const void *value)
{
	struct psmu_thread *thread = port->member->thread;
	int ret;

	note_write(port);
	ret = psmu_call(thread, port->var, port->write_method, value, port->size, NULL, 0);
	if (likely(!ret))
		note_done(port);
	return result_of(port, ret);
}

int psmu_port_write(struct psmu_port *port, const void *value, size_t size)
{
	int ret = begin_write(port);

	if (unlikely(ret))
		return ret;
	if (unlikely(size != port->size || !value))
		return refuse_value(port, value, size);
	/* A reader without a layout, or one that copies bytes, must get the same in every run. */
	if (unlikely(port->buffer) && layout_has_padding(port->spec.layout)) {
		layout_clear_padding(port->spec.layout, memcpy(port->buffer, value, size));
		value = port->buffer;
	}
	return write_value(port, value);
}

int psmu_port_skip(struct psmu_port *port)
{
	int ret;

	if (is_in_tick(port) && port->done_in > port->member->thread->tick)
		return 0;
	ret = begin_write(port);
	if (ret)
		return ret;
	ret = result_of(port, psmu_withdraw(port->member->thread, port->var, port->write_method));
	if (!ret)
		note_done(port);
	return ret;
}

int psmu_port_present(struct psmu_port *port)
{
	struct psmu_thread *thread;

	if (!is_in_tick(port))
		return refuse_outside_tick(port, "test");
	if (port->spec.role != PORT_INPUT)
		return member_mistake(port->member,
				      "asks whether '%s' is present, which is no input",
				      port->name);
	if (port->source == SOURCE_DEFAULT || port->var->policy->type != PSMU_SIGNAL)
		return port->source != SOURCE_DEFAULT;
	thread = port->member->thread;
	if (!port->waits)
		return result_of(port, psmu_pre(thread, port->var));
	/* This can go on before a read could, so it is no ground for guessing one. */
	port->member->first_read.is_open = false;
	return result_of(port, psmu_present(thread, port->var));
}

int psmu_port_gone(struct psmu_port *port)
{
	if (!is_in_tick(port))
		return refuse_outside_tick(port, "test");
	if (port->spec.role != PORT_INPUT)
		return member_mistake(port->member,
				      "asks whether the writer of '%s' is gone, which is no input",
				      port->name);
	if (!port->var)
		return 0;
	return result_of(port, writers_are_gone(port->member->thread, port->var, &port->gone));
}

int psmu_port_borrow_read(struct psmu_port *port, const void **value)
{
	const void *found;
	int ret;

	if (!is_in_tick(port))
		return refuse_outside_tick(port, "borrow");
	if (!value || !port->size)
		return refuse_value(port, value, port->size);
	if (port->borrow)
		return member_mistake(port->member, "borrows '%s' twice", port->name);
	ret = begin_read(port);
	if (ret)
		return ret;
	ret = find_value(port, &found);
	if (ret)
		return result_of(port, ret);
	port->borrow = BORROW_READ;
	port->member->nr_borrows++;
	*value = found;
	return 0;
}

/* Sets the buffer at @to to what leaves a combined output unchanged. */
int port_find_identity(const struct psmu_port *port, void *to)
{
	struct port_spec spec = port->spec;
	struct psmu_var description;
	int ret;

	spec.initial = NULL;
	ret = variable_describe(port->member->thread, &spec, &description);
	if (ret)
		return ret;
	if (description.object.initial)
		memcpy(to, description.object.initial, port->size);
	variable_forget(&spec, &description);
	return 0;
}

/* Before a signal's emit: works out the value that psmu_port_borrow_write() promises. */
static int find_blank(struct psmu_port *port)
{
	void *blank = calloc(1, port->size);
	int ret = 0;

	if (!blank)
		return set_memory_error();
	/* The port need not have stated the initial value that its variable has. */
	if (port->spec.op != PSMU_OP_NONE)
		ret = port_find_identity(port, blank);
	else if (!port->var->object.combine)
		ret = psmu_read(port->member->thread, port->var, blank, port->size);
	port->has_blank = !ret;
	if (!ret && memchr_inv(blank, 0, port->size))
		port->blank = blank;
	else
		free(blank);
	return ret;
}

/* NULL stands for zeros. */
static void fill(const struct psmu_port *port, const void *value)
{
	if (value)
		memcpy(port->lent, value, port->size);
	else
		memset(port->lent, 0, port->size);
}

static int lend(struct psmu_port *port)
{
	struct psmu_thread *thread = port->member->thread;
	bool is_signal = port->write_method == PSMU_EMIT;
	int ret = is_signal && !port->has_blank ? find_blank(port) : 0;

	if (ret)
		return ret;
	port->lent = port->buffer;
	/* The release cannot wait, so with the buffer that comes first. */
	if (port->lends_buffer)
		ret = psmu_wait(thread, port->var, port->write_method);
	else
		ret = psmu_borrow(thread, port->var, port->write_method, &port->lent, NULL);
	if (!ret && is_signal)
		fill(port, port->blank);
	return ret;
}

int psmu_port_borrow_write(struct psmu_port *port, void **value)
{
	int ret = begin_write(port);

	if (ret)
		return ret;
	if (!value)
		return refuse_value(port, NULL, port->size);
	ret = lend(port);
	if (ret)
		return member_handle(port->member, ret);
	port->borrow = port->lent == port->buffer ? BORROW_BUFFER : BORROW_IN_PLACE;
	port->member->nr_borrows++;
	*value = port->lent;
	return 0;
}

static int finish_write(struct psmu_port *port, enum port_borrow borrow)
{
	struct psmu_thread *thread = port->member->thread;
	/* The end of a borrow cannot be left pending. By now a write waits only for a lock. */
	const u64 *deadline = carrier_forbid_stalls(thread->carrier);
	int ret;

	if (layout_has_padding(port->spec.layout))
		layout_clear_padding(port->spec.layout, port->lent);
	note_write(port);
	if (borrow == BORROW_BUFFER)
		ret = write_value(port, port->lent);
	else
		ret = result_of(port, psmu_release(thread, port->var));
	thread->carrier->stall_deadline = deadline;
	note_done(port);
	return ret;
}

int psmu_port_release(struct psmu_port *port)
{
	enum port_borrow borrow = port ? port->borrow : BORROW_NONE;

	if (borrow) {
		port->borrow = BORROW_NONE;
		port->member->nr_borrows--;
	}
	if (!is_in_tick(port))
		return refuse_outside_tick(port, "release");
	if (!borrow)
		return member_mistake(port->member, "releases '%s', which it has not borrowed",
				      port->name);
	return borrow == BORROW_READ ? 0 : finish_write(port, borrow);
}

static __attribute__((cold)) int refuse_f64(struct psmu_port *port)
{
	int ret = member_check(port->member);

	if (ret)
		return ret;
	return member_mistake(port->member, "takes '%s' for one double, which it is not",
			      port->name);
}

double psmu_port_read_f64(struct psmu_port *port)
{
	double value = NAN;

	if (unlikely(port && port->size && !port->is_f64))
		refuse_f64(port);
	else
		psmu_port_read(port, &value, sizeof(value));
	return value;
}

int psmu_port_write_f64(struct psmu_port *port, double value)
{
	if (unlikely(port && port->size && !port->is_f64))
		return refuse_f64(port);
	return psmu_port_write(port, &value, sizeof(value));
}
