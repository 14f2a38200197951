// SPDX-License-Identifier: MIT
/* A carrier's tactics, when the hints that they go by are wrong. */
#include <psmu/member.h>

#include "engine/user.h"
#include "runtime/thread/thread.h"

#include "libpsmu/helpers.h"

static struct run run;

/* Says that others are about to enter, though there are none. */
static struct psm_tally *mislead(struct carrier *carrier, unsigned int cpus)
{
	static struct psm_tally tally;

	tally.unheard = 1000;
	carrier->engine->tally = &tally;
	carrier->cpus = cpus;
	carrier->yielding.rest = 0;
	return &tally;
}

TEST(one_who_spins_enters_when_nobody_takes_it_along)
{
	struct psmu_thread *root = start(&run);
	const struct psm_tally *tally = mislead(root->carrier, 2);

	EXPECT_EQ(0, psmu_pause(root));
	EXPECT_EQ(999, tally->unheard);
	EXPECT_LT(0, root->carrier->delegating.backoff);
	EXPECT_EQ(0, root->carrier->spinning.backoff);
	EXPECT_EQ(0, stop(&run));
}

TEST(who_has_entered_last_waits_only_so_long_to_be_last_again)
{
	struct psmu_thread *root = start(&run);
	struct psm_tally *tally = mislead(root->carrier, 2);

	EXPECT_EQ(0, psmu_pause(root));
	EXPECT_EQ(0, root->carrier->gathering.backoff);
	tally->entered = root->carrier->link.id;
	EXPECT_EQ(0, psmu_pause(root));
	EXPECT_LT(0, root->carrier->gathering.backoff);
	EXPECT_EQ(998, tally->unheard);
	EXPECT_EQ(0, stop(&run));
}

TEST(and_nobody_waits_for_ever_to_be_counted)
{
	struct psmu_thread *root = start(&run);

	mislead(root->carrier, 2)->unheard = 0;
	EXPECT_EQ(0, psmu_pause(root));
	EXPECT_LT(0, root->carrier->gathering.backoff);
	EXPECT_EQ(0, stop(&run));
}

TEST(one_who_yields_enters_when_nobody_takes_it_along)
{
	struct psmu_thread *root = start(&run);
	const struct psm_tally *tally = mislead(root->carrier, 1);

	EXPECT_EQ(0, psmu_pause(root));
	EXPECT_EQ(999, tally->unheard);
	EXPECT_EQ(0, root->carrier->yielding.backoff);
	EXPECT_EQ(0, stop(&run));
}

TEST(one_whom_others_wait_for_enters_at_once)
{
	struct psmu_thread *root = start(&run);
	const struct psm_tally *tally = mislead(root->carrier, 2);

	root->carrier->urgent = true;
	EXPECT_EQ(0, psmu_pause(root));
	EXPECT_EQ(1000, tally->unheard);
	EXPECT_EQ(0, stop(&run));
}

TEST(one_who_has_entered_since_its_event_is_not_in_the_tally)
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
	const struct user_carrier *carrier = ((struct psmu_thread *)root)->carrier->link.shared;

	while (!READ_ONCE(carrier->asleep))
		usleep(1000);
	OK(psmu_interrupt(root));
	return NULL;
}

/* The root forks one child onto a carrier that nobody runs, and waits for it in vain. */
TEST(a_relay_that_nobody_ends_gives_way_to_sleep)
{
	struct psmu_thread *root = start(&run, .engine = PSMU_ENGINE_USER);
	struct carrier *carrier = root->carrier, idle[2];
	pthread_t rescuer;

	OK(carrier_attach(&idle[0], run.domain, "idle") ?:
		   carrier_attach(&idle[1], run.domain, "idle"));
	OK(psmu_pause(root));
	carrier->cpus = 2;
	carrier->spinning.rest = 1;
	thread_post(root, PSM_OP_FORK, .arg = CODE_KILL + 1);
	thread_post(root, PSM_OP_CHILD, .arg = idle[0].link.id, .codes = CODES_ANY);
	thread_post(root, PSM_OP_AFTER, .arg = PSM_CODE_FINISH, .codes = CODES_ANY);
	thread_post(root, PSM_OP_AFTER, .arg = CODE_KILL, .codes = CODES_ANY);
	thread_post(root, PSM_OP_JOIN);
	OK(pthread_create(&rescuer, NULL, interrupt_when_asleep, root));
	ASSERT_EQ(0, carrier_wait(carrier, NO_DEADLINE));
	OK(pthread_join(rescuer, NULL));
	EXPECT_EQ(PSM_EVENT_INTERRUPT, carrier_take_event(carrier).kind);
	EXPECT_LT(0, carrier->relaying.backoff);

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
	cpu->shy_until = now_ns() + 4 * NSEC_PER_SEC;
}

TEST(a_neighbour_stops_the_yields_on_its_cpu_alone)
{
	struct psmu_thread *root;

	stay_on_this_cpu();
	root = start(&run);
	for (int i = 0; i < NR_CPU_RECORDS; i++)
		meet_neighbour(&run.domain->cpu_records[i]);
	EXPECT_FALSE(yields(root));
	cpu_here(run.domain->cpu_records)->shy_until = 0;
	EXPECT_TRUE(yields(root));
	EXPECT_EQ(0, stop(&run));
}

TEST(one_who_goes_to_sleep_says_when_it_left)
{
	struct psmu_thread *root;
	u64 before;

	stay_on_this_cpu();
	root = start(&run);
	before = now_ns();
	root->carrier->yielding.rest = 1;
	OK(psmu_pause(root));
	EXPECT_LE(before, cpu_here(run.domain->cpu_records)->left_at);
	EXPECT_EQ(0, stop(&run));
}

/* Each of two members notes something on a CPU of its own. Returns whether it sees the other's. */
static bool compare_notes(const char *name, int self)
{
	static const char *const both[] = { "a", "b", NULL };
	struct psmu_domain *domain;
	bool seen;

	OK(psmu_domain_join(name, both[self], PSMU_OPTS(psmu_domain_opts, .founders = both),
			    &domain));
	WRITE_ONCE(domain->cpu_records[NR_CPU_RECORDS - 1 - self].shy_ns, MS);
	OK(psmu_link(domain->root) ?: psmu_pause(domain->root));
	seen = READ_ONCE(domain->cpu_records[NR_CPU_RECORDS - 2 + self].shy_ns) == MS;
	OK(psmu_domain_destroy(domain));
	return seen;
}

TEST(members_share_what_they_know_of_the_cpus)
{
	char name[32];
	pid_t other;

	snprintf(name, sizeof(name), "test-%d", (int)getpid());
	other = fork();
	if (!other)
		_exit(!compare_notes(name, 1));
	EXPECT_TRUE(compare_notes(name, 0));
	EXPECT_EQ(0, reap(other));
}

TEST_HARNESS_MAIN
