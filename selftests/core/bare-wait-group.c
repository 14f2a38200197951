// SPDX-License-Identifier: MIT
/* Waiter groups. The second carrier has one of the threads, and may die. */
#include "script.h"

#define NR_AWAITERS 3
#define VICTIM (&host.carriers[1])

static const struct psm_thread *awaiter(u32 index)
{
	return psm_table_find(&dom->tables.threads, CHILD + 1 + index);
}

/* Leaves tick 1 under way: CHILD may still emit, and its siblings are a blocked group. */
static void start_wait_group(u32 dying)
{
	struct psm_create config = host_config();

	config.flags = PSM_CREATE_CARRY_ON;
	start(config);
	MUST(add_signal(ROOT, 0) == SIGNAL);
	SEND(ROOT, FORK, .arg = 2);
	SEND(ROOT, CHILD, .codes = ANY, .arg = 1);
	for (u32 i = 0; i < NR_AWAITERS; i++)
		SEND(ROOT, CHILD, .codes = ANY, .arg = i == dying ? VICTIM->id : 1);
	SEND(ROOT, AFTER, .codes = ANY);
	SEND(ROOT, JOIN);
	for (u32 i = 0; i < NR_AWAITERS; i++) {
		struct psm_carrier *carrier = i == dying ? VICTIM : host.carriers;

		host_post(carrier, OP(PAUSE, .thread = awaiter(i)->id, .codes = ANY,
				      .cookie = PSM_NEVER, .flags = PSM_OP_F_AWAIT, .var = SIGNAL,
				      .methods = PRESENT, .arg = 1 << STATE_PRESENT));
		MUST(!psm_domain_enter(dom, carrier));
	}
	SEND(CHILD, PREDICT, .var = SIGNAL, .methods = EMIT);
	SEND(CHILD, PAUSE, .codes = ANY);
	MUST(dom->tick == 1 && dom->census.blocked == NR_AWAITERS);
	MUST(psm_leader_of(dom, awaiter(NR_AWAITERS - 1)) == awaiter(0));
}

static void emit(void)
{
	host.cells[SIGNAL].state = PSM_STATE_WORD(dom->tick, STATE_PRESENT);
	MUST(!SEND(CHILD, TOUCH, .var = SIGNAL));
}

TEST(a_wait_group_is_woken_whichever_of_its_threads_dies)
{
	for (u32 dying = 0; dying < NR_AWAITERS; dying++) {
		start_wait_group(dying);
		psm_carrier_leave(dom, VICTIM);
		check_invariants();
		EXPECT_EQ(NR_AWAITERS - 1, dom->census.blocked);
		emit();
		for (u32 i = 0; i < NR_AWAITERS; i++)
			EXPECT_EQ(i == dying ? PSM_THREAD_PAUSED : PSM_THREAD_RUNNING,
				  awaiter(i)->state);
		host_stop();
	}
}

TEST(the_log_has_every_followers_states)
{
	struct psm_read_log request = { .position = PSM_NEVER, .flags = PSM_LOG_THREADS };
	static const u8 expected[] = { PSM_THREAD_PAUSED, PSM_THREAD_BLOCKED, PSM_THREAD_READY };
	struct psm_record records[64];
	int count;

	start_wait_group(NR_AWAITERS);
	ASSERT_EQ(0, psm_log_read(dom, &request, records));
	SEND(CHILD, PAUSE, .codes = ANY);
	emit();
	request.count = ARRAY_SIZE(records);
	count = psm_log_read(dom, &request, records);
	for (u32 i = 0; i < NR_AWAITERS; i++) {
		size_t seen = 0;

		for (int at = 0; at < count; at++) {
			if (records[at].kind == PSM_RECORD_STATE &&
			    records[at].id == awaiter(i)->id)
				MUST(seen < ARRAY_SIZE(expected) &&
				     records[at].detail == expected[seen++]);
		}
		EXPECT_EQ(ARRAY_SIZE(expected), seen);
	}
	host_stop();
}

TEST(a_domain_is_destroyed_with_its_wait_group)
{
	start_wait_group(NR_AWAITERS);
	EXPECT_EQ(1, dom->tables.wait_groups.last);
	host_stop();
}

TEST_HARNESS_MAIN
