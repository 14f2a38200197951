// SPDX-License-Identifier: MIT
/*
 * The core, one operation at a time. One carrier runs all the threads, so each
 * test fixes the schedule and can tell which events have not come.
 */
#include "runtime/var/var.h"

#include "libpsmu/helpers.h"

#define CODE(code) (1ULL << (code))
#define FINISH CODE(PSM_CODE_FINISH)
#define PAUSE CODE(PSM_CODE_PAUSE)
#define INNER 2
#define OUTER 3
#define ANY (FINISH | PAUSE | CODE(INNER) | CODE(OUTER))

/* Of a reg, in which both block a write. */
#define READ (1U << 0)
#define WRITE (1U << 1)

#define SEND(thread_, opcode_, ...)                                        \
	carrier_post(carrier, (struct psm_op){ .opcode = PSM_OP_##opcode_, \
					       .thread = (thread_),        \
					       __VA_ARGS__ })

static struct run run;
static struct carrier *carrier;
static struct psmu_var *reg;

/* Its kind is 0 if there is none. */
static struct psm_event next_event(void)
{
	int ret;

	carrier_submit(carrier);
	ret = carrier_await_event(carrier, 0);
	MUST(!ret || ret == -ETIMEDOUT);
	return ret ? (struct psm_event){ 0 } : carrier_take_event(carrier);
}

static bool quiet(void)
{
	return !next_event().kind;
}

static bool hears(u32 thread, enum psm_event_kind kind, u16 arg)
{
	struct psm_event event = next_event();

	return event.thread == thread && event.kind == kind && event.arg == arg;
}

/* The methods of the reg that anyone holds. */
static unsigned int held(void)
{
	carrier_submit(carrier);
	return (reg->counters->holders[0] ? READ : 0) | (reg->counters->holders[1] ? WRITE : 0);
}

static void add_children(u32 parent, u32 nr_codes, u64 codes, int count, u16 grant)
{
	SEND(parent, FORK, .arg = nr_codes);
	while (count--) {
		SEND(parent, CHILD, .arg = carrier->link.id, .codes = codes);
		if (grant)
			SEND(parent, GRANT, .var = reg->id, .methods = grant);
	}
}

/* Whatever the fork completes with, the parent may finish or pause. */
static void join(u32 parent, u32 nr_codes, u32 *children, int count)
{
	for (u32 code = 0; code < nr_codes && code < PSM_CODE_BITS; code++) {
		if (code != PSM_CODE_PAUSE)
			SEND(parent, AFTER, .arg = code, .codes = FINISH | PAUSE);
	}
	SEND(parent, JOIN);
	for (int i = 0; i < count; i++) {
		struct psm_event event = next_event();

		MUST(event.kind == PSM_EVENT_START);
		children[i] = event.thread;
	}
}

static void fork_children(u32 parent, u32 *children, int count, u16 grant)
{
	add_children(parent, OUTER + 1, ANY, count, grant);
	join(parent, OUTER + 1, children, count);
}

/* The tests leave the domain as it is, with threads that the library does not know. */
static u32 begin(void)
{
	reg = new_i64(start(&run), "reg", PSMU_REG, 0);
	carrier = run.root->carrier;
	return run.root->id;
}

TEST(fork_completes_with_its_highest_code_once_all_have)
{
	u32 root = begin(), children[3];

	fork_children(root, children, 3, 0);
	SEND(children[0], EXIT, .arg = OUTER);
	SEND(children[1], EXIT, .arg = INNER);
	EXPECT_TRUE(quiet());
	SEND(children[2], EXIT, .arg = PSM_CODE_FINISH);
	EXPECT_TRUE(hears(root, PSM_EVENT_JOINED, OUTER));
}

TEST(codes_past_the_mask_keep_their_order)
{
	u32 root = begin(), children[3];

	add_children(root, 200, ~0ULL, 3, 0);
	join(root, 200, children, 3);
	SEND(children[0], EXIT, .arg = 63);
	SEND(children[1], EXIT, .arg = 199);
	SEND(children[2], EXIT, .arg = 100);
	EXPECT_TRUE(hears(root, PSM_EVENT_JOINED, 199));
}

TEST(trap_ends_paused_threads_from_the_inside)
{
	u32 root = begin(), children[2], leaf;

	fork_children(root, children, 2, 0);
	SEND(children[0], EXIT, .arg = INNER);
	fork_children(children[1], &leaf, 1, 0);
	SEND(leaf, PAUSE, .codes = ANY);
	EXPECT_TRUE(hears(leaf, PSM_EVENT_ABORT, PSM_ABORT_LEFT));
	EXPECT_TRUE(quiet());
	SEND(leaf, EXIT, .arg = PSM_CODE_FINISH);
	EXPECT_TRUE(hears(children[1], PSM_EVENT_ABORT, PSM_ABORT_LEFT));
	/* Its fork has completed, so this code does not count. */
	SEND(children[1], EXIT, .arg = OUTER);
	EXPECT_TRUE(hears(root, PSM_EVENT_JOINED, INNER));
	EXPECT_EQ(0, carrier_tick(carrier));
}

/* The parent reads after a finish, and writes after the inner trap. */
static u32 fork_with_continuation(u32 *children)
{
	u32 parent;

	fork_children(begin(), &parent, 1, READ | WRITE);
	add_children(parent, OUTER + 1, ANY, 2, 0);
	SEND(parent, KEEP, .var = reg->id, .methods = READ, .codes = FINISH);
	SEND(parent, KEEP, .var = reg->id, .methods = WRITE, .codes = CODE(INNER));
	join(parent, OUTER + 1, children, 2);
	MUST(held() == (READ | WRITE));
	return parent;
}

TEST(pause_rules_out_a_finish_but_not_a_trap)
{
	u32 children[2], parent = fork_with_continuation(children);

	SEND(children[0], PAUSE, .codes = ANY);
	EXPECT_EQ(WRITE, held());
	SEND(children[1], EXIT, .arg = INNER);
	EXPECT_TRUE(hears(children[0], PSM_EVENT_ABORT, PSM_ABORT_LEFT));
	SEND(children[0], EXIT, .arg = PSM_CODE_FINISH);
	EXPECT_TRUE(hears(parent, PSM_EVENT_JOINED, INNER));
	EXPECT_EQ(WRITE, held());
}

TEST(entry_goes_when_no_child_can_reach_it)
{
	u32 children[2];

	fork_with_continuation(children);
	SEND(children[0], NARROW, .codes = FINISH | PAUSE);
	EXPECT_EQ(READ | WRITE, held());
	SEND(children[1], NARROW, .codes = FINISH | CODE(OUTER));
	EXPECT_EQ(READ, held());
}

TEST(outer_trap_rules_out_the_inner)
{
	u32 children[2];

	fork_with_continuation(children);
	SEND(children[0], EXIT, .arg = OUTER);
	EXPECT_EQ(0, held());
}

TEST(next_tick_books_what_its_codes_reach)
{
	u32 children[2];

	fork_with_continuation(children);
	SEND(children[0], EXIT, .arg = PSM_CODE_FINISH);
	for (int tick = 0; tick < 3; tick++) {
		static const u64 codes[] = { PAUSE, PAUSE | CODE(INNER), FINISH | PAUSE };
		static const unsigned int methods[] = { 0, WRITE, READ };

		SEND(children[1], PAUSE, .codes = codes[tick]);
		EXPECT_TRUE(hears(children[1], PSM_EVENT_TICK, 0));
		EXPECT_EQ(methods[tick], held());
	}
}

TEST(pause_that_names_a_call_wakes_once)
{
	u32 children[2];

	fork_children(begin(), children, 2, 0);
	/* The writer pauses first, and must still see the reader's prediction. */
	SEND(children[0], PAUSE, .codes = ANY, .var = reg->id, .methods = WRITE);
	SEND(children[1], PREDICT, .var = reg->id, .methods = READ);
	SEND(children[1], PAUSE, .codes = ANY);
	EXPECT_TRUE(hears(children[1], PSM_EVENT_TICK, 0));
	EXPECT_TRUE(quiet());
	SEND(children[1], WITHDRAW, .var = reg->id, .methods = READ);
	EXPECT_TRUE(hears(children[0], PSM_EVENT_TICK, READ | WRITE));
	EXPECT_TRUE(quiet());
}

TEST(forget_leaves_this_tick_alone)
{
	u32 child;

	fork_children(begin(), &child, 1, 0);
	SEND(child, PREDICT, .var = reg->id, .methods = WRITE);
	EXPECT_EQ(0, held());
	SEND(child, PAUSE, .codes = ANY);
	EXPECT_TRUE(hears(child, PSM_EVENT_TICK, 0));
	SEND(child, FORGET);
	EXPECT_EQ(WRITE, held());
	SEND(child, PAUSE, .codes = ANY);
	EXPECT_TRUE(hears(child, PSM_EVENT_TICK, 0));
	EXPECT_EQ(0, held());
}

#define CROWD (4 * PSM_QUEUE_EVENTS)

TEST(more_waiters_than_a_ring_holds)
{
	static u32 children[CROWD];

	fork_children(begin(), children, CROWD, 0);
	SEND(children[0], PREDICT, .var = reg->id, .methods = READ);
	for (int i = 0; i < CROWD; i++)
		SEND(children[i], PAUSE, .codes = ANY, .var = reg->id, .methods = WRITE);
	EXPECT_TRUE(hears(children[0], PSM_EVENT_TICK, READ | WRITE));
	EXPECT_TRUE(quiet());
	EXPECT_EQ(1, reg->cell->waiters);
	SEND(children[0], EXIT, .arg = PSM_CODE_FINISH);
	for (int i = 1; i < CROWD; i++)
		ASSERT_TRUE(hears(children[i], PSM_EVENT_TICK, READ | WRITE));
	EXPECT_TRUE(quiet());
	EXPECT_EQ(0, reg->cell->waiters);
}

TEST(a_deep_tree_pauses_and_ends)
{
	static u32 chain[1000];
	const int last = ARRAY_SIZE(chain) - 1;

	chain[0] = begin();
	for (int i = 0; i < last; i++)
		fork_children(chain[i], &chain[i + 1], 1, WRITE);
	EXPECT_EQ(1, reg->counters->holders[1]);
	SEND(chain[last], PAUSE, .codes = ANY);
	EXPECT_TRUE(hears(chain[last], PSM_EVENT_TICK, 0));
	for (int i = last; i > 0; i--) {
		SEND(chain[i], EXIT, .arg = PSM_CODE_FINISH);
		ASSERT_TRUE(hears(chain[i - 1], PSM_EVENT_JOINED, PSM_CODE_FINISH));
	}
	EXPECT_EQ(1, census(run.domain).nr_threads);
}

static bool is_refused(void)
{
	carrier_submit(carrier);
	return is_error(thread_check(run.root), -EPROTO, "sent the engine a wrong operation");
}

/* Others may have gone ahead on the strength of the narrower promise. */
TEST(promises_cannot_be_widened)
{
	u32 child;

	fork_children(begin(), &child, 1, READ);
	add_children(child, OUTER + 1, ANY, 1, WRITE);
	EXPECT_TRUE(is_refused());

	fork_children(begin(), &child, 1, 0);
	SEND(child, NARROW, .codes = PAUSE);
	SEND(child, NARROW, .codes = FINISH | PAUSE);
	EXPECT_TRUE(is_refused());

	fork_children(begin(), &child, 1, 0);
	SEND(child, NARROW, .codes = FINISH | PAUSE);
	SEND(child, EXIT, .arg = INNER);
	EXPECT_TRUE(is_refused());
}

TEST_HARNESS_MAIN
