// SPDX-License-Identifier: MIT
/* A wait ends, and keeps to the tally's protocol, also when the hints that it goes by are wrong. */
#include <psmu/member.h>

#include "engine/user.h"
#include "runtime/thread/thread.h"
#include "runtime/wait/tactic.h"

#include "libpsmu/helpers.h"

static struct run run;

/* Says that others are about to enter, though there are none. */
static struct psm_tally *mislead(struct carrier *carrier, unsigned int cpus)
{
	static struct psm_tally tally;

	tally.unheard = 1000;
	carrier->engine->tally = &tally;
	carrier->waiter.cpus = cpus;
	carrier->waiter.backoffs[TACTIC_YIELD].skip = 0;
	return &tally;
}

TEST(a_spinning_carrier_submits_when_no_other_comes)
{
	struct psmu_thread *root = start(&run);
	const struct psm_tally *tally = mislead(root->carrier, 2);

	EXPECT_EQ(0, psmu_pause(root));
	EXPECT_EQ(999, tally->unheard);
	EXPECT_EQ(0, stop(&run));
}

TEST(a_tally_that_counts_nobody_delays_no_pause)
{
	struct psmu_thread *root = start(&run);

	mislead(root->carrier, 2)->unheard = 0;
	EXPECT_EQ(0, psmu_pause(root));
	EXPECT_EQ(1, psmu_tick(root));
	EXPECT_EQ(0, stop(&run));
}

TEST(a_yielding_carrier_submits_when_no_other_comes)
{
	struct psmu_thread *root = start(&run);
	const struct psm_tally *tally = mislead(root->carrier, 1);

	EXPECT_EQ(0, psmu_pause(root));
	EXPECT_EQ(999, tally->unheard);
	EXPECT_EQ(0, stop(&run));
}

TEST(a_timeout_leaves_yielding_on_and_does_not_start_before_a_sleep)
{
	struct psmu_thread *root = start(&run);
	const struct psm_tally *tally = mislead(root->carrier, 1);

	OK(psmu_set_timeout(root, 1));
	EXPECT_EQ(0, psmu_pause(root));
	EXPECT_EQ(999, tally->unheard);
	EXPECT_EQ(0, root->carrier->timeout.expiry);
	EXPECT_EQ(0, stop(&run));
}

TEST(urgent_operations_are_not_left_to_the_tally)
{
	struct psmu_thread *root = start(&run);
	const struct psm_tally *tally = mislead(root->carrier, 2);

	root->carrier->urgent = true;
	EXPECT_EQ(0, psmu_pause(root));
	EXPECT_EQ(1000, tally->unheard);
	EXPECT_EQ(0, stop(&run));
}

TEST(a_carrier_that_has_answered_its_event_leaves_the_tally_alone)
{
	struct psmu_thread *root = start(&run);
	const struct psm_tally *tally = mislead(root->carrier, 2);

	thread_post(root, PSM_OP_FORGET);
	carrier_submit(root->carrier);
	EXPECT_EQ(0, psmu_pause(root));
	EXPECT_EQ(1000, tally->unheard);
	EXPECT_EQ(0, stop(&run));
}

static void *interrupt_when_asleep(void *root)
{
	const struct user_carrier *carrier =
		user_link_of(&((struct psmu_thread *)root)->carrier->link)->shared;

	while (!READ_ONCE(carrier->asleep))
		usleep(1000);
	OK(psmu_interrupt(root));
	return NULL;
}

/* The root forks one child onto a carrier that nobody runs, and waits for it in vain. */
TEST(a_handoff_that_nobody_ends_turns_into_sleep)
{
	struct psmu_thread *root = start(&run, .engine = PSMU_ENGINE_USER);
	struct carrier *carrier = root->carrier, idle[2];
	pthread_t rescuer;

	OK(carrier_attach(&idle[0], run.domain, "idle") ?:
		   carrier_attach(&idle[1], run.domain, "idle"));
	OK(psmu_pause(root));
	carrier->waiter.cpus = 2;
	carrier->waiter.backoffs[TACTIC_SPIN].skip = 1;
	thread_post(root, PSM_OP_FORK, .arg = CODE_KILL + 1);
	thread_post(root, PSM_OP_CHILD, .arg = idle[0].link.id, .codes = CODES_ANY);
	thread_post(root, PSM_OP_AFTER, .arg = PSM_CODE_FINISH, .codes = CODES_ANY);
	thread_post(root, PSM_OP_AFTER, .arg = CODE_KILL, .codes = CODES_ANY);
	thread_post(root, PSM_OP_JOIN);
	OK(pthread_create(&rescuer, NULL, interrupt_when_asleep, root));
	ASSERT_EQ(0, carrier_await_event(carrier, NO_DEADLINE));
	OK(pthread_join(rescuer, NULL));
	EXPECT_EQ(PSM_EVENT_INTERRUPT, carrier_take_event(carrier).kind);

	carrier_post(idle, (struct psm_op){ .opcode = PSM_OP_EXIT,
					    .thread = carrier_take_event(idle).thread });
	carrier_detach(&idle[0]);
	carrier_detach(&idle[1]);
	EXPECT_EQ(PSM_EVENT_JOINED, carrier_take_event(carrier).kind);
	EXPECT_EQ(0, stop(&run));
}

/* Returns whether its next pause begins with a yield, of which the tally tells. */
static bool yields(struct psmu_thread *root)
{
	const struct psm_tally *tally = mislead(root->carrier, 1);

	OK(psmu_pause(root));
	return tally->unheard < 1000;
}

static void stay_on_this_cpu(void)
{
	cpu_set_t cpus;

	CPU_ZERO(&cpus);
	CPU_SET(sched_getcpu(), &cpus);
	OK(sched_setaffinity(0, sizeof(cpus), &cpus));
}

static void meet_neighbour(struct cpu_record *cpu)
{
	cpu->avoid_until = now_ns() + 4 * NSEC_PER_SEC;
}

TEST(a_neighbour_stops_the_yields_on_its_cpu_alone)
{
	struct psmu_thread *root;

	stay_on_this_cpu();
	root = start(&run);
	for (int i = 0; i < NR_CPU_RECORDS; i++)
		meet_neighbour(&root->carrier->waiter.cpu_records[i]);
	EXPECT_FALSE(yields(root));
	this_cpu(root->carrier)->avoid_until = 0;
	EXPECT_TRUE(yields(root));
	EXPECT_EQ(0, stop(&run));
}

TEST(a_carrier_notes_when_it_leaves_its_cpu_to_sleep)
{
	struct psmu_thread *root;
	u64 before;

	stay_on_this_cpu();
	root = start(&run);
	before = now_ns();
	root->carrier->waiter.backoffs[TACTIC_YIELD].skip = 1;
	OK(psmu_pause(root));
	EXPECT_LE(before, this_cpu(root->carrier)->left_at);
	EXPECT_EQ(0, stop(&run));
}

/* Member "a" meets a neighbour on every CPU. Returns whether this member's next pause yields. */
static bool yields_after_a_meets_neighbours(const char *name, const char *member)
{
	static const char *const both[] = { "a", "b", NULL };
	struct psmu_domain *domain;
	struct carrier *carrier;
	bool yielded;

	OK(psmu_domain_join(name, member, PSMU_OPTS(psmu_domain_opts, .founders = both), &domain));
	carrier = domain->root->carrier;
	OK(psmu_link(domain->root));
	for (int i = 0; *member == 'a' && i < NR_CPU_RECORDS; i++)
		meet_neighbour(&carrier->waiter.cpu_records[i]);
	OK(psmu_pause(domain->root));
	yielded = yields(domain->root);
	OK(psmu_domain_destroy(domain));
	return yielded;
}

TEST(a_neighbour_that_one_member_meets_stops_the_yields_of_another)
{
	char name[32];
	pid_t other;

	snprintf(name, sizeof(name), "test-%d", (int)getpid());
	other = fork();
	if (!other)
		_exit(yields_after_a_meets_neighbours(name, "a"));
	EXPECT_FALSE(yields_after_a_meets_neighbours(name, "b"));
	EXPECT_EQ(0, reap(other));
}

TEST_HARNESS_MAIN
