// SPDX-License-Identifier: MIT
/* A member's ticks: ending one, sleeping until the next, and beginning that. */
#include "base/error.h"
#include "rig/shared.h"

/*
 * A member whose last tick began with a read is probably going to begin the next with it too. It
 * then asks to be woken only when that read can go on, which saves a sleep and a wake-up in each
 * tick of a chain. But work that it does before the read would no longer overlap with the writer's,
 * so it asks only if it got to the read within about the time of a wake-up. A wrong guess delays
 * the member in one tick, and changes no result.
 */
#define PROMPT_NS (50 * NSEC_PER_USEC)
/*
 * If the writer waits outside the domain for something that the member does before its read, each
 * guess costs the whole time-out of direct_pause_until(). This spreads that over so many ticks.
 */
#define MAX_BACK_OFF 4096

/* The member is about to make its first call of this tick that could wait. */
void member_note_read(struct psmu_member *member, struct psmu_port *port)
{
	struct first_read *first = &member->first_read;

	first->is_open = false;
	first->port = port;
	first->is_prompt = first->woken_ns && now_ns() - first->woken_ns < PROMPT_NS;
}

static int refuse_open_borrow(struct psmu_member *member)
{
	size_t i = 0;

	while (!member->ports.at[i]->borrow)
		i++;
	return set_error(-EINVAL, "member '%s' has ended its tick with '%s' still borrowed",
			 member->thread->name, member->ports.at[i]->name);
}

/* Returns the variable that the member's next tick is likely to read first, or NULL. */
static struct psmu_var *make_guess(struct first_read *first)
{
	first->has_guessed = first->port && first->is_prompt && !first->nr_to_skip;
	if (first->nr_to_skip)
		first->nr_to_skip--;
	return first->has_guessed ? first->port->var : NULL;
}

static void judge_guess(struct first_read *first, bool has_missed)
{
	if (has_missed) {
		first->back_off = min_u64(2 * first->back_off + 2, MAX_BACK_OFF);
		first->nr_to_skip = first->back_off;
	} else if (first->back_off) {
		first->back_off--;
	}
}

static int pause_until_due(struct psmu_member *member)
{
	struct direct *direct = direct_of(member->thread);
	u64 next = member->tick + 1;
	struct psmu_var *guess = NULL;
	int ret;

	if (unlikely(member->nr_borrows))
		return refuse_open_borrow(member);
	/* Its samples and parameters would have been those of an earlier tick. */
	if (unlikely(member->thread->tick != member->tick))
		return set_error(
			-EINVAL,
			"member '%s' has ended tick %llu itself; leave that to psmu_member_next()",
			member->thread->name, member->tick);
	if (unlikely(member->rate.ticks != 1))
		next = rate_next_tick(&member->rate, next);
	if (likely(member->state != MEMBER_PAUSING))
		guess = make_guess(&member->first_read);
	member->state = MEMBER_PAUSING;
	ret = direct_pause_until(direct, next, guess, PSMU_READ);
	if (likely(!ret) && member->first_read.has_guessed)
		judge_guess(&member->first_read, direct->guess_missed);
	return ret;
}

/* The writer of a reg reads it without a call, and may take the place of one that died in a write. */
static int roll_own_regs_back(struct psmu_member *member)
{
	int ret = 0;
	size_t i;

	for (i = 0; !ret && i < member->ports.count; i++) {
		if (member->ports.at[i]->source == SOURCE_OWN_REG)
			ret = var_make_whole(member->thread, member->ports.at[i]->var);
	}
	return ret;
}

/*
 * A latecomer's first tick may be none of its own. It also sits that tick out if an optional input
 * has a writer, but would have to give its default because nobody has kept the last value.
 */
static int enter_first_tick(struct psmu_member *member)
{
	int ret = member_start(member);

	if (ret)
		return ret;
	member->has_ticked = true;
	member->tick = member->thread->tick;
	if (!member->tick)
		return 0;
	ret = roll_own_regs_back(member) ?: ports_bind_late(member);
	if (ret < 0 || (!ret && rate_next_tick(&member->rate, member->tick) == member->tick))
		return ret;
	return pause_until_due(member);
}

static int take_samples(struct psmu_member *member)
{
	/* The tick has begun, so nobody would repeat these calls. They wait only for a lock. */
	const u64 *deadline = carrier_forbid_stalls(member->thread->carrier);
	int ret = 0;
	size_t i;

	for (i = 0; !ret && i < member->sampled.count; i++) {
		struct psmu_port *port = member->sampled.at[i];

		ret = psmu_read(member->thread, port->var, port->buffer,
				port->var->object.value_size);
	}
	/* Several ports may share a reg, so each is booked for any number of reads. */
	for (i = 0; !ret && i < member->sampled.count; i++)
		ret = psmu_withdraw(member->thread, member->sampled.at[i]->var, PSMU_READ);
	member->thread->carrier->stall_deadline = deadline;
	return ret;
}

static int begin_tick(struct psmu_member *member)
{
	struct first_read *first = &member->first_read;
	int ret = 0;

	member->state = MEMBER_RUNNING;
	member->tick = member->thread->tick;
	if (unlikely(member->unbound.count))
		ret = ports_bind_late(member);
	if (unlikely(member->sampled.count) && ret >= 0)
		ret = take_samples(member);
	if (member->has_parameters && ret >= 0)
		ret = parameters_update(member);
	first->woken_ns = first->port && !first->nr_to_skip ? now_ns() : 0;
	first->is_open = !member->sampled.count;
	first->port = NULL;
	return ret < 0 ? ret : 0;
}

int psmu_member_next(struct psmu_member *member)
{
	int ret;

	if (unlikely(!member || member->state == MEMBER_ENDED || !member_is_usable(member)))
		return member_check(member);
	if (likely(member->state >= MEMBER_PAUSING))
		ret = pause_until_due(member);
	else
		ret = enter_first_tick(member);
	ret = ret ?: begin_tick(member);
	if (likely(!ret))
		return 1;
	ret = member_handle(member, ret);
	return ret == -ECANCELED ? 0 : ret;
}

int psmu_member_every(struct psmu_member *member, uint64_t ticks)
{
	int ret = member_check(member);

	if (ret)
		return ret;
	if (!ticks || ticks > PSM_MAX_TICK)
		return member_mistake(member, "cannot run once in %llu ticks", (u64)ticks);
	member->rate = (struct rate){ ticks, 1 };
	return 0;
}

int psmu_member_rate(struct psmu_member *member, double hz)
{
	int ret = member_check(member);

	if (!ret && rate_of_hz(hz, member->domain->period_ns, &member->rate))
		return member_mistake(member, "%s", psmu_last_error());
	return ret;
}

/* Unlike psmu_kill(), this lets the member finish its tick, and the others end before it closes. */
int psmu_member_stop(struct psmu_member *member)
{
	static const struct psm_control request = { .command = PSM_CONTROL_KILL };
	int ret = member_check(member);
	struct engine *engine;

	if (ret || member->state == MEMBER_ENDED)
		return ret;
	if (member_observes(member))
		return member_mistake(member, "is an observer, and cannot stop the run");
	if (member->state != MEMBER_RUNNING)
		return member_mistake(member, "can stop the run only from within a tick");
	engine = &member->domain->engine;
	ret = engine->ops->control(engine, &request);
	if (ret)
		return member_handle(member, thread_check(member->thread) ?: ret);
	return 0;
}
