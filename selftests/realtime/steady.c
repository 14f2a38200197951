// SPDX-License-Identifier: MIT
/* Once memory is locked and a few ticks have run, a tick allocates nothing and takes no fault. */
#include <linux/perf_event.h>
#include <psmu/borrow.h>
#include <psmu/choice.h>
#include <psmu/containers.h>
#include <psmu/program.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include "mallocs.h"
#include "waits.h"

#define PROCESSES 5
#define WARM_UP_TICKS 4
/* Enough for each ring to wrap. */
#define COUNTED_TICKS 160
#define FRAME_SIZE 100000
/* So many values that qsort() would allocate. */
#define MANY 140

static struct run run;

/* ---- Counting ---- */

struct counts {
	uint64_t mallocs;
	uint64_t faults;
	uint64_t kmallocs;
};

/* The tracepoints of the kernel's allocators. From 6.1 on, the last is part of the first. */
static const char *const allocators[] = { "kmalloc", "kmem_cache_alloc", "mm_page_alloc",
					  "kmalloc_node" };

struct kernel_counter {
	int fds[ARRAY_SIZE(allocators)];
	size_t count;
};

/* Counts all that the kernel allocates for the calling task, if that is on the module. */
static struct kernel_counter open_kernel_counter(void)
{
	struct perf_event_attr attr = { .type = PERF_TYPE_TRACEPOINT, .size = sizeof(attr) };
	struct kernel_counter counter = { 0 };
	char text[128];

	if (psmu_domain_engine(run.domain) != PSMU_ENGINE_KERNEL)
		return counter;
	for (; counter.count < ARRAY_SIZE(allocators); counter.count++) {
		FILE *file;

		snprintf(text, sizeof(text), "/sys/kernel/tracing/events/kmem/%s/id",
			 allocators[counter.count]);
		file = fopen(text, "r");
		if (!file)
			break;
		MUST(fgets(text, sizeof(text), file) && !fclose(file));
		attr.config = strtoull(text, NULL, 10);
		counter.fds[counter.count] = (int)syscall(SYS_perf_event_open, &attr, 0, -1, -1, 0);
		MUST(counter.fds[counter.count] >= 0);
	}
	MUST(counter.count >= ARRAY_SIZE(allocators) - 1);
	return counter;
}

static struct counts count(const struct kernel_counter *kernel)
{
	struct counts counts = { .mallocs = mallocs };
	struct rusage usage;

	OK(getrusage(RUSAGE_SELF, &usage));
	counts.faults = usage.ru_minflt + usage.ru_majflt;
	for (size_t i = 0; i < kernel->count; i++) {
		uint64_t value;

		MUST(read(kernel->fds[i], &value, sizeof(value)) == sizeof(value));
		counts.kmallocs += value;
	}
	return counts;
}

/* ---- The rig ---- */

static struct psmu_var *level, *force, *state, *frame, *queue, *seen;
static enum way way;

/* One for each process, which calls look() in every tick. */
static struct {
	struct kernel_counter kernel;
	struct counts first;
	struct counts *used;
} meter;

static void look(uint64_t tick)
{
	struct counts counts;

	if (!tick) {
		OK(mlockall(MCL_CURRENT | MCL_FUTURE));
		meter.kernel = open_kernel_counter();
	}
	counts = count(&meter.kernel);
	if (tick <= WARM_UP_TICKS)
		meter.first = counts;
	/* A process that does not get this far shows as one that has used much. */
	if (tick < WARM_UP_TICKS + COUNTED_TICKS - 2)
		return;
	*meter.used = (struct counts){ counts.mallocs - meter.first.mallocs,
				       counts.faults - meter.first.faults,
				       counts.kmallocs - meter.first.kmallocs };
}

static void sense(struct psmu_thread *self)
{
	void *pixels;

	OK(psmu_emit_i64(self, level, 1));
	OK(psmu_emit_f64(self, force, 0.5));
	OK(psmu_push_i64(self, queue, 7));
	for (int i = 0; i < MANY; i++) {
		OK(psmu_emit_f64(self, force, 0));
		OK(psmu_call(self, seen, PSMU_INSERT, &(int64_t){ i * 7919 % MANY },
			     sizeof(int64_t), NULL, 0));
	}
	OK(psmu_borrow(self, frame, PSMU_WRITE, &pixels, NULL));
	((char *)pixels)[psmu_tick(self) * 331 % FRAME_SIZE]++;
	OK(psmu_release(self, frame));
}

static void act(struct psmu_thread *self)
{
	static int64_t sorted[MANY];
	double sum;

	MUST(psmu_call(self, seen, PSMU_READ, NULL, 0, sorted, sizeof(sorted)) >= 0 &&
	     sorted[MANY - 1] == MANY - 1);
	OK(psmu_emit_f64(self, force, 0.25));
	MUST(!psmu_read_f64(self, force, &sum) && sum == 0.75);
	MUST(read_i64(self, level) == 1 && get_i64(self, queue, PSMU_POP) == 7);
	OK(psmu_write_i64(self, state, read_i64(self, state) + 1));
	OK(psmu_printf(self, "tick %" PRIu64 ": %g\n", psmu_tick(self), sum));
}

static int member(struct psmu_thread *self, void *used)
{
	struct waiter waiter;

	meter.used = used;
	waiter_open(&waiter, self, way);
	do {
		look(psmu_tick(self));
		(psmu_index(self) ? act : sense)(self);
	} while (!waiter_pause(&waiter));
	waiter_close(&waiter);
	return 0;
}

/* It offers to receive in each tick, and nobody sends. */
static int chooser(struct psmu_thread *self, void *used)
{
	struct psmu_chan channel = psmu_chan_create(self, sizeof(int));
	int message;

	meter.used = used;
	do
		look(psmu_tick(self));
	while (psmu_sync(self, PSMU_CHOOSE(psmu_evt_receive(channel, &message),
					   psmu_evt_timeout(1))) >= 0);
	return 0;
}

static int look_from_program(struct psmu_thread *self, void *unused, void *arg)
{
	look(psmu_tick(self));
	return 0;
}

static int run_program(struct psmu_thread *self, void *program)
{
	return psmu_program_run(self, program, NULL);
}

/* It forks lightweight threads and has a local signal in each tick. */
static struct psmu_program *build(void)
{
	struct psmu_program *p = psmu_program_create(NULL);
	struct psmu_var *local = PSMU_DECLARE(p, "local", PSMU_SIGNAL, NULL);
	struct psmu_stmt *both = PSMU_PAR(p, PSMU_CALL(p, local, PSMU_EMIT, PSMU_NONE),
					  PSMU_AWAIT(p, local), PSMU_AWAIT(p, level));

	OK(psmu_program_compile(p,
				PSMU_LOOP(p, PSMU_SEQ(p, PSMU_ACTION(p, look_from_program, NULL),
						      PSMU_LOCAL(p, local, both), PSMU_PAUSE(p)))));
	return p;
}

/* In the root, which prints what the others have in each tick. */
static int look_from_output(uint64_t tick, const char *text, size_t length, void *root_used)
{
	meter.used = root_used;
	look(tick);
	return 0;
}

/* Fills in what each process has used. */
static void run_rig(uint64_t period_ns, struct counts used[PROCESSES])
{
	struct psmu_program *program;
	struct psmu_fork *fork;

	start(&run, .period_ns = period_ns, .ticks = WARM_UP_TICKS + COUNTED_TICKS,
	      .output = look_from_output, .output_context = &used[3]);
	level = new_i64(run.root, "level", PSMU_SIGNAL, 0);
	state = new_i64(run.root, "state", PSMU_VAR, 0);
	OK(psmu_var_create_f64(run.root, "force", PSMU_SIGNAL, 0, &force));
	frame = new_var(run.root, "frame", PSMU_VAR, .value_size = FRAME_SIZE);
	queue = new_var(run.root, "queue", PSMU_FIFO, .capacity = 2000, .kind = PSMU_I64);
	seen = new_var(run.root, "seen", PSMU_SET, .capacity = MANY, .kind = PSMU_I64);
	program = build();

	fork = psmu_fork_create(run.root);
	psmu_fork_add(fork, "sense", PSMU_PROCESS, member, &used[0]);
	psmu_fork_book(fork, level, PSMU_EMIT, 1);
	psmu_fork_book(fork, force, PSMU_EMIT, 1 + MANY);
	psmu_fork_book(fork, seen, PSMU_INSERT, MANY);
	psmu_fork_book(fork, queue, PSMU_PUSH, 1);
	psmu_fork_book(fork, frame, PSMU_WRITE, 1);
	psmu_fork_add(fork, "act", PSMU_PROCESS, member, &used[1]);
	psmu_fork_book(fork, force, PSMU_EMIT, 1);
	psmu_fork_book(fork, queue, PSMU_POP, 1);
	psmu_fork_book(fork, state, PSMU_WRITE, 1);
	psmu_fork_add(fork, "program", PSMU_PROCESS, run_program, program);
	psmu_fork_book_program(fork, program);
	psmu_fork_add(fork, "chooser", PSMU_PROCESS, chooser, &used[4]);
	meter.used = &used[2];
	MUST(psmu_fork_run(fork) == -ECANCELED);
	OK(stop(&run));
	psmu_program_destroy(program);
}

static void expect_steady(struct __test_metadata *_metadata, uint64_t period_ns)
{
	struct counts *used = shared(PROCESSES * sizeof(*used));

	memset(used, 0xff, PROCESSES * sizeof(*used));
	run_rig(period_ns, used);
	for (int i = 0; i < PROCESSES; i++) {
		printf("# process %d: %" PRIu64 " calls of malloc(), %" PRIu64 " faults, %" PRIu64
		       " allocations in the kernel\n",
		       i, used[i].mallocs, used[i].faults, used[i].kmallocs);
		EXPECT_EQ(0, used[i].mallocs + used[i].faults);
		/* io_uring allocates for itself: requests, and a worker once the lock is busy. */
		if (way != URING || i > 1)
			EXPECT_EQ(0, used[i].kmallocs);
	}
}

TEST(steady_ticks_with_a_free_clock)
{
	expect_steady(_metadata, 0);
}

TEST(steady_ticks_with_a_periodic_clock)
{
	expect_steady(_metadata, MS);
}

TEST(steady_ticks_through_epoll)
{
	way = EPOLL;
	expect_steady(_metadata, MS);
}

TEST(steady_ticks_through_io_uring)
{
	way = URING;
	expect_steady(_metadata, MS);
}

/* Leaves more free blocks than are kept, of sizes that no later tick needs. */
static void make_and_drop_large_programs(struct psmu_thread *self)
{
	for (size_t size = 500000; size < 1000000; size += 50000) {
		struct psmu_program *p =
			psmu_program_create(PSMU_OPTS(psmu_program_opts, .state_size = size));

		OK(psmu_program_compile(p, PSMU_NOTHING(p)));
		OK(psmu_program_run(self, p, NULL));
		psmu_program_destroy(p);
	}
}

TEST(a_wasteful_start_does_no_lasting_harm)
{
	struct psmu_thread *self = start(&run);
	uint64_t before = 0;
	double sum;

	OK(psmu_var_create_f64(self, "force", PSMU_SIGNAL, 0, &force));
	make_and_drop_large_programs(self);
	for (int tick = 0; tick < 2 * WARM_UP_TICKS; tick++) {
		if (tick == WARM_UP_TICKS)
			before = mallocs;
		OK(psmu_emit_f64(self, force, 1));
		OK(psmu_read_f64(self, force, &sum));
		OK(psmu_pause(self));
	}
	EXPECT_EQ(before, (uint64_t)mallocs);
	EXPECT_EQ(0, stop(&run));
}

TEST(the_counters_do_count)
{
	struct psmu_thread *self = start(&run);
	struct kernel_counter kernel = open_kernel_counter();
	struct counts before = count(&kernel), after;

	new_var(self, "new", PSMU_VAR, .value_size = 1 << 20);
	after = count(&kernel);
	EXPECT_LT(before.mallocs, after.mallocs);
	EXPECT_LT(before.faults, after.faults);
	EXPECT_EQ(kernel.count > 0, before.kmallocs < after.kmallocs);
	EXPECT_EQ(0, stop(&run));
}

TEST_HARNESS_MAIN
