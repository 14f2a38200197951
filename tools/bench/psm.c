// SPDX-License-Identifier: MIT
/* The workloads on PSM, on the engine that $PSM_ENGINE names. */
#include <errno.h>
#include <liburing.h>
#include <psmu/borrow.h>
#include <psmu/clock.h>
#include <psmu/program.h>
#include <psmu/uring.h>
#include <stdlib.h>

#include "harness.h"

#define MAX_STAGES 64
#define NR_IDLE 100000
#define UNITS_OF_WORK 2

static struct psmu_domain *domain;
static struct psmu_thread *root;
static struct psmu_var *vars[MAX_STAGES];

static void begin(uint64_t period_ns)
{
	expect(!psmu_domain_create(PSMU_OPTS(psmu_domain_opts, .period_ns = period_ns), &domain));
	root = psmu_domain_root(domain);
}

static struct psmu_var *new_signal(void)
{
	struct psmu_var *signal;

	expect(!psmu_var_create_i64(root, "signal", PSMU_SIGNAL, 0, &signal));
	return signal;
}

static int64_t value_of(struct psmu_thread *self, struct psmu_var *signal)
{
	int64_t value;

	expect(!psmu_read_i64(self, signal, &value));
	return value;
}

/* Party i may emit vars[i], if there is one, @count times a tick. */
static void run_parties(psmu_thread_fn party, unsigned int count)
{
	struct psmu_fork *fork = psmu_fork_create(root);

	for (int i = 0; i < nr_parties; i++) {
		psmu_fork_add(fork, NULL, PSMU_PROCESS, party, NULL);
		if (i < MAX_STAGES && vars[i])
			psmu_fork_book(fork, vars[i], PSMU_EMIT, count);
	}
	expect(!psmu_fork_run(fork) && !psmu_domain_destroy(domain));
}

static int tick_party(struct psmu_thread *self, void *arg)
{
	int64_t round;

	for_each_round(round, psmu_index(self))
		expect(!psmu_pause(self));
	expect(psmu_tick(self) == (uint64_t)(nr_untimed() + nr_rounds));
	return 0;
}

static void tick(void)
{
	begin(0);
	run_parties(tick_party, 0);
}

static void tick_beside_idle_variables(void)
{
	begin(0);
	for (int i = 0; i < NR_IDLE; i++)
		new_signal();
	run_parties(tick_party, 0);
}

static int uring_party(struct psmu_thread *self, void *arg)
{
	struct io_uring_cqe *cqe;
	struct io_uring ring;
	int64_t round;

	expect(!io_uring_queue_init(2, &ring, 0));
	for_each_round(round, psmu_index(self)) {
		int ret = psmu_uring_prep_pause(io_uring_get_sqe(&ring), self);

		while (!ret) {
			expect(io_uring_submit_and_wait(&ring, 1) == 1 &&
			       !io_uring_wait_cqe(&ring, &cqe));
			ret = psmu_uring_complete(self, cqe);
			io_uring_cqe_seen(&ring, cqe);
			if (ret != -EAGAIN)
				break;
			ret = psmu_uring_prep_pending(io_uring_get_sqe(&ring), self);
		}
		expect(!ret);
	}
	expect(psmu_tick(self) == (uint64_t)(nr_untimed() + nr_rounds));
	return 0;
}

static void tick_on_a_ring(void)
{
	begin(0);
	run_parties(uring_party, 0);
}

static int reduce_party(struct psmu_thread *self, void *arg)
{
	int64_t round, index = psmu_index(self);

	for_each_round(round, index) {
		expect(!psmu_emit_i64(self, vars[0], index + round));
		expect(value_of(self, vars[0]) == expected_sum(round) && !psmu_pause(self));
	}
	return 0;
}

static void share_one_signal(void)
{
	expect(nr_parties <= MAX_STAGES);
	begin(0);
	vars[0] = new_signal();
	for (int i = 1; i < nr_parties; i++)
		vars[i] = vars[0];
}

static void reduce(void)
{
	share_one_signal();
	run_parties(reduce_party, 1);
}

/* The work is the same however many share it. */
static int compute_party(struct psmu_thread *self, void *arg)
{
	int64_t round, index = psmu_index(self), sum = 0;

	for (int unit = 0; unit < UNITS_OF_WORK; unit++)
		sum += compute(unit, 1);
	for_each_round(round, index) {
		for (int64_t unit = index; unit < UNITS_OF_WORK; unit += nr_parties)
			expect(!psmu_emit_i64(self, vars[0], compute(unit, 1)));
		expect(value_of(self, vars[0]) == sum && !psmu_pause(self));
	}
	return 0;
}

static void compute_shared(void)
{
	expect(UNITS_OF_WORK % nr_parties == 0);
	share_one_signal();
	run_parties(compute_party, UNITS_OF_WORK / nr_parties);
}

static int chain_party(struct psmu_thread *self, void *arg)
{
	int64_t round, index = psmu_index(self);

	for_each_round(round, index) {
		int64_t value = index ? value_of(self, vars[index - 1]) + 1 : round;

		expect(value == round + index && !psmu_emit_i64(self, vars[index], value));
		expect(!(index ? psmu_pause_then_wait(self, vars[index - 1], PSMU_READ) :
				 psmu_pause(self)));
	}
	return 0;
}

static void chain(void)
{
	expect(nr_parties <= MAX_STAGES);
	begin(0);
	for (int i = 0; i < nr_parties; i++)
		vars[i] = new_signal();
	run_parties(chain_party, 1);
}

/* Parties 0 and 1 each read what the other emitted in the last round. The others await @alarm. */
static int sparse_party(struct psmu_thread *self, void *alarm)
{
	int64_t round, last, index = psmu_index(self);

	if (index >= 2) {
		expect(psmu_await(self, alarm, PSMU_FOREVER) == 1);
		expect(psmu_tick(self) == (uint64_t)(nr_untimed() + nr_rounds));
		return 0;
	}
	for_each_round(round, index) {
		expect(!psmu_call_number(self, vars[!index], PSMU_LAST, PSMU_I64, NULL, &last));
		expect(round == -nr_untimed() || last == round - 1);
		expect(!psmu_emit_i64(self, vars[index], round) && !psmu_pause(self));
	}
	expect(index || !psmu_emit_i64(self, alarm, 1));
	return 0;
}

static void sparse(void)
{
	struct psmu_var *alarm;
	struct psmu_fork *fork;

	begin(0);
	alarm = new_signal();
	fork = psmu_fork_create(root);
	for (int i = 0; i < nr_parties; i++) {
		psmu_fork_add(fork, NULL, PSMU_PROCESS, sparse_party, alarm);
		if (i < 2) {
			vars[i] = new_signal();
			psmu_fork_book(fork, vars[i], PSMU_EMIT, 1);
		}
		if (!i)
			psmu_fork_book(fork, alarm, PSMU_EMIT, 1);
	}
	expect(!psmu_fork_run(fork) && !psmu_domain_destroy(domain));
}

static int call_party(struct psmu_thread *self, void *arg)
{
	int64_t round;

	for_each_round(round, 0)
		expect(!psmu_emit_i64(self, vars[0], 1));
	expect(value_of(self, vars[0]) == nr_untimed() + nr_rounds);
	return 0;
}

static void call(void)
{
	expect(nr_parties == 1);
	share_one_signal();
	run_parties(call_party, PSMU_MANY);
}

static int frame_party(struct psmu_thread *self, void *arg)
{
	int64_t round, index = psmu_index(self);
	const void *seen;
	void *frame;
	size_t size;

	for_each_round(round, index) {
		if (index) {
			expect(!psmu_borrow_read(self, vars[0], &seen, &size) &&
			       frame_is_of(seen, round));
			expect(!psmu_release(self, vars[0]) &&
			       !psmu_emit_i64(self, vars[1], round));
			expect(!psmu_pause_then_wait(self, vars[0], PSMU_READ));
		} else {
			expect(!psmu_borrow(self, vars[0], PSMU_EMIT, &frame, &size));
			stamp_frame(frame, round);
			expect(!psmu_release(self, vars[0]) && value_of(self, vars[1]) == round);
			expect(!psmu_pause(self));
		}
	}
	return 0;
}

static void frame(void)
{
	expect(nr_parties == 2);
	begin(0);
	expect(!psmu_var_create(
		root, "frame", PSMU_SIGNAL,
		PSMU_OPTS(psmu_var_opts, .value_size = FRAME_WORDS * sizeof(int64_t)), &vars[0]));
	vars[1] = new_signal();
	run_parties(frame_party, 1);
}

static void periodic(void)
{
	int64_t round;

	begin(PERIOD_NS);
	for_each_round(round, 0) {
		note_lateness(round);
		expect(!psmu_pause(root));
	}
	expect(!psmu_domain_destroy(domain));
}

/* One thread that writes each of many variables in every round. */
static void variables(void)
{
	struct psmu_var **all = calloc(nr_parties, sizeof(struct psmu_var *));
	int64_t round;

	expect(all);
	begin(0);
	for (int i = 0; i < nr_parties; i++)
		all[i] = new_signal();
	for_each_round(round, 0) {
		for (int i = 0; i < nr_parties; i++)
			expect(!psmu_emit_i64(root, all[i], round));
		expect(value_of(root, all[nr_parties - 1]) == round && !psmu_pause(root));
	}
	expect(!psmu_domain_destroy(domain));
	free(all);
}

/* The state of a lightweight thread in 'light', which is 'reduce' written as a program. */
struct lightweight {
	int64_t share;
	int64_t sum;
};

static int begin_lightweight(struct psmu_thread *self, void *state, void *arg)
{
	((struct lightweight *)state)->share = psmu_index(self) - nr_untimed();
	return 0;
}

/* Returns whether this was the last round. */
static int end_round(struct psmu_thread *self, void *state, void *arg)
{
	struct lightweight *own = state;
	int64_t index = psmu_index(self), round = own->share++ - index;

	expect(own->sum == expected_sum(round));
	return index ? round == nr_rounds : !next_round(round, 0);
}

static void lightweight(void)
{
	struct psmu_program *p = psmu_program_create(
		PSMU_OPTS(psmu_program_opts, .state_size = sizeof(struct lightweight)));
	struct psmu_stmt **all = calloc(nr_parties, sizeof(struct psmu_stmt *)), *one;

	expect(all);
	begin(0);
	vars[0] = new_signal();
	one = PSMU_SEQ(p, PSMU_ACTION(p, begin_lightweight, NULL),
		       PSMU_REPEAT(p,
				   PSMU_SEQ(p,
					    PSMU_CALL(p, vars[0], PSMU_EMIT,
						      PSMU_FIELD(struct lightweight, share)),
					    PSMU_GET(p, vars[0], PSMU_READ,
						     PSMU_FIELD(struct lightweight, sum)),
					    PSMU_PAUSE(p)),
				   end_round, NULL));
	for (int i = 0; i < nr_parties; i++)
		all[i] = one;
	expect(!psmu_program_compile(p, psmu_stmt_par(p, PSMU_HERE, all, nr_parties)));
	expect(!psmu_program_run(root, p, NULL) && !psmu_domain_destroy(domain));
	psmu_program_destroy(p);
	free(all);
}

int main(int argc, char **argv)
{
	static const struct workload workloads[] = {
		{ "tick", tick },
		{ "idle", tick_beside_idle_variables },
		{ "uring", tick_on_a_ring },
		{ "reduce", reduce },
		{ "compute", compute_shared },
		{ "chain", chain },
		{ "sparse", sparse },
		{ "call", call },
		{ "frame", frame },
		{ "periodic", periodic },
		{ "variables", variables },
		{ "light", lightweight },
		{ 0 },
	};

	return bench_main(argc, argv, workloads);
}
