/* SPDX-License-Identifier: MIT */
/* Two free-running members whose values follow from the tick, and how an observer checks them. */
#ifndef SELFTESTS_LIBPSMU_OBSERVED_H
#define SELFTESTS_LIBPSMU_OBSERVED_H

#include <psmu/borrow.h>
#include <psmu/containers.h>
#include <psmu/fault.h>
#include <psmu/member.h>

#include "helpers.h"

#define NUMBER PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64)
#define SET_SIZE 7
#define NR_CHECKS 14

/* What the processes of a test tell each other. */
struct stage {
	atomic_ullong tick;
	atomic_ullong deaths;
	atomic_bool leave;
	atomic_int news;
};

static struct stage *stage;
static struct psmu_var *count, *level, *sum, *total, *event, *set, *ends;
static struct psmu_domain *domain;
static char name[32];
static pid_t members[2];

/* The harness runs each test in a process of its own. */
static inline void set_stage(void)
{
	snprintf(name, sizeof(name), "observed-%d", (int)getpid());
	stage = shared(sizeof(*stage));
}

/* join("a", .ticks = 3) takes the fields of struct psmu_domain_opts, if any. */
#define join(member, ...) join_with(member, PSMU_OPTS(psmu_domain_opts, __VA_ARGS__))

static inline struct psmu_thread *join_with(const char *member, const struct psmu_domain_opts *opts)
{
	OK(psmu_domain_join(name, member, opts, &domain));
	return psmu_domain_root(domain);
}

/* @get is psmu_var_declare() or psmu_var_open(). */
static inline void get_vars(struct psmu_thread *self, __typeof__(psmu_var_open) *get)
{
	OK(get(self, "count", PSMU_VAR,
	       PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64, .flags = PSMU_KEEPS_LAST), &count));
	OK(get(self, "level", PSMU_REG, NUMBER, &level));
	OK(get(self, "sum", PSMU_SIGNAL, PSMU_OPTS(psmu_var_opts, .kind = PSMU_F64), &sum));
	OK(get(self, "total", PSMU_SIGNAL, NUMBER, &total));
	OK(get(self, "event", PSMU_EVENT, NUMBER, &event));
	OK(get(self, "set", PSMU_SET,
	       PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64, .capacity = SET_SIZE), &set));
	OK(get(self, "ends", PSMU_SIGNAL, NULL, &ends));
}

/* The signals are emitted in one, two or no ticks running, and are absent before tick 0. */
static inline bool emits_in(int64_t tick)
{
	return tick >= 0 && (tick % 7 == 0 || tick % 7 == 1 || tick % 7 == 3);
}

/* In program order, 1e16 + x - 1e16 rounds x to an even number. */
static inline double sum_in(int64_t tick)
{
	return emits_in(tick) ? (double)(tick % 1000 + tick % 2) : 0;
}

static inline int64_t total_in(int64_t tick)
{
	return emits_in(tick) ? 3 * tick : 0;
}

static inline double get_f64(struct psmu_thread *self, struct psmu_var *var, int method)
{
	double value;

	OK(psmu_call_number(self, var, method, PSMU_F64, NULL, &value));
	return value;
}

/* Whether a borrow shows the eight bytes at @value. */
static inline bool lends(struct psmu_thread *self, struct psmu_var *var, int method,
			 const void *value)
{
	size_t size;
	void *data;
	bool same;

	OK(psmu_borrow(self, var, method, &data, &size));
	same = size == 8 && !memcmp(data, value, size);
	OK(psmu_release(self, var));
	return same;
}

static inline bool event_is_right(struct psmu_thread *self, int method, int64_t tick)
{
	int64_t values[2];
	int nr = psmu_call(self, event, method, NULL, 0, values, sizeof(values));

	return emits_in(tick) ? nr == 2 && values[0] == tick && values[1] == -tick : !nr;
}

static inline bool set_is_right(struct psmu_thread *self, int64_t tick)
{
	int64_t values[SET_SIZE];
	int nr = psmu_read(self, set, values, sizeof(values));

	for (int i = 0; i < nr; i++) {
		if (values[i] != SET_SIZE - nr + i)
			return false;
	}
	return nr == (tick < SET_SIZE ? tick + 1 : SET_SIZE);
}

/* One of NR_CHECKS reads, all of which may come in any order, or be left out. */
static inline bool reads_right(struct psmu_thread *self, unsigned int which)
{
	int64_t tick = (int64_t)psmu_tick(self);

	switch (which % NR_CHECKS) {
	case 0:
		return read_i64(self, count) == tick + 1;
	case 1:
		return get_i64(self, count, PSMU_LAST) == tick;
	case 2:
		return get_f64(self, sum, PSMU_READ) == sum_in(tick);
	case 3:
		return get_f64(self, sum, PSMU_LAST) == sum_in(tick - 1);
	case 4:
		return psmu_present(self, sum) == emits_in(tick);
	case 5:
		return psmu_pre(self, sum) == emits_in(tick - 1);
	case 6:
		return lends(self, sum, PSMU_READ, &(double){ sum_in(tick) });
	case 7:
		return read_i64(self, total) == total_in(tick) &&
		       psmu_pre(self, total) == emits_in(tick - 1);
	case 8:
		return get_i64(self, total, PSMU_LAST) == total_in(tick - 1) &&
		       psmu_present(self, total) == emits_in(tick);
	case 9:
		return lends(self, total, PSMU_LAST, &(int64_t){ total_in(tick - 1) });
	case 10:
		return lends(self, count, PSMU_READ, &(int64_t){ tick + 1 });
	case 11:
		return event_is_right(self, PSMU_READ, tick);
	case 12:
		return event_is_right(self, PSMU_LAST, tick - 1);
	default:
		return set_is_right(self, tick);
	}
}

/* An observer's tick. It has predicted its read of the reg. */
static inline void check_tick(struct psmu_thread *self, unsigned int *seed)
{
	MUST(read_i64(self, level) == (int64_t)psmu_tick(self));
	for (int left = rand_r(seed) % 8; left; left--) {
		unsigned int which = rand_r(seed) % NR_CHECKS;

		if (!reads_right(self, which)) {
			fprintf(stderr, "# read %u is wrong in tick %" PRIu64 "\n", which,
				psmu_tick(self));
			abort();
		}
	}
}

static inline void emit_share(struct psmu_thread *self, bool is_first, int64_t tick)
{
	if (!emits_in(tick)) {
		OK(psmu_withdraw(self, sum, PSMU_EMIT) ?: psmu_withdraw(self, total, PSMU_EMIT));
		OK(psmu_withdraw(self, event, PSMU_EMIT));
		return;
	}
	if (is_first)
		OK(psmu_emit_f64(self, sum, 1e16) ?: psmu_emit_f64(self, sum, tick % 1000 + 0.5));
	else
		OK(psmu_emit_f64(self, sum, -1e16));
	OK(psmu_emit_i64(self, total, is_first ? tick : 2 * tick));
	OK(psmu_emit_i64(self, event, is_first ? tick : -tick));
}

static inline void lead_tick(struct psmu_thread *self, int64_t tick)
{
	OK(stage->leave ? psmu_emit(self, ends, NULL, 0) : psmu_withdraw(self, ends, PSMU_EMIT));
	OK(psmu_write_i64(self, count, tick + 1));
	OK(psmu_call_number(self, set, PSMU_INSERT, PSMU_I64,
			    &(int64_t){ SET_SIZE - 1 - tick % SET_SIZE }, NULL));
	OK(psmu_write_i64(self, level, tick + 1));
	stage->tick = tick;
	stage->deaths = psmu_death_count(self);
}

/* A member prints in every fourth tick, and none of that may get lost. */
static inline int count_output(uint64_t tick, const char *text, size_t length, void *next)
{
	MUST(tick == *(uint64_t *)next);
	*(uint64_t *)next += 4;
	return 0;
}

/* Returns 0 if the run ends well. In four ticks of five, only observers read. */
static inline int be_a_member(bool is_first)
{
	uint64_t next_text = 0;
	struct psmu_thread *self = join(is_first ? "a" : "z", .output = count_output,
					.output_context = &next_text,
					.founders = (const char *const[]){ "a", "z", NULL });

	get_vars(self, psmu_var_declare);
	OK(psmu_predict(self, sum, PSMU_EMIT, is_first ? 2 : 1));
	OK(psmu_predict(self, total, PSMU_EMIT, 1) ?: psmu_predict(self, event, PSMU_EMIT, 1));
	if (is_first) {
		OK(psmu_predict(self, count, PSMU_WRITE, 1));
		OK(psmu_predict(self, level, PSMU_WRITE, 1));
		OK(psmu_predict(self, set, PSMU_INSERT, 1));
		OK(psmu_predict(self, ends, PSMU_EMIT, 1));
	}
	for (OK(psmu_link(self));; OK(psmu_pause(self))) {
		int64_t tick = (int64_t)psmu_tick(self);

		if (tick % 4 == 0)
			OK(psmu_print(self, ".", 1));
		emit_share(self, is_first, tick);
		if (is_first)
			lead_tick(self, tick);
		for (unsigned int i = 0; tick % 5 == 0 && i < NR_CHECKS; i++)
			MUST(reads_right(self, i));
		if (psmu_present(self, ends) == 1)
			return psmu_domain_destroy(domain) || next_text <= (uint64_t)tick;
	}
}

/* The members get through a whole tick from now. */
static inline void await_progress(void)
{
	uint64_t tick = stage->tick;

	EVENTUALLY(stage->tick > tick + 1);
}

static inline void start_members(void)
{
	set_stage();
	for (int i = 0; i < 2; i++) {
		members[i] = fork();
		if (!members[i])
			_exit(be_a_member(!i));
	}
	await_progress();
}

/* Returns whether the run has ended well. */
static inline bool stop_members(void)
{
	stage->leave = true;
	return !reap(members[0]) && !reap(members[1]);
}

/* Joins beside the members, and has yet to link. */
static inline struct psmu_thread *arrive(const char *member, uint32_t flags)
{
	struct psmu_thread *self = join(member, .flags = PSMU_DOMAIN_OBSERVER | flags);

	get_vars(self, psmu_var_open);
	OK(psmu_predict(self, level, PSMU_READ, 1));
	return self;
}

#endif /* SELFTESTS_LIBPSMU_OBSERVED_H */
