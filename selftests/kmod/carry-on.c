// SPDX-License-Identifier: MIT
/* PSM_CREATE_CARRY_ON. To the engine, unmapping a queue is a death like any other. */
#include "helpers.h"

static struct domain start_carrying_on(void)
{
	struct psm_create config = default_config();

	config.flags = PSM_CREATE_CARRY_ON;
	return start_with(config);
}

static struct psm_death last_death(int fd)
{
	struct psm_snapshot *snapshot = inspect(fd);
	struct psm_death death;

	memcpy(&death, record(snapshot, snapshot->deaths, snapshot->deaths.count - 1),
	       sizeof(death));
	free(snapshot);
	return death;
}

TEST(a_killed_process_withdraws_at_once_and_finishes_in_the_next_tick)
{
	struct domain domain = start_carrying_on();
	const struct psm_board *board = map(domain.fd, PSM_OFF_BOARD, page_size(), PROT_READ);
	int var = add_var(&domain.root);
	struct psm_death death;
	struct carrier reader;
	pid_t pid;

	fork_children(&domain.root, 2, var);
	reader = adopt_child(&domain, 1);
	SEND(&reader, PSM_OP_WAIT, .var = var, .methods = READ);
	ASSERT_EQ(0, enter(&reader));
	pid = spawn();
	if (!pid) {
		struct carrier writer = adopt_child(&domain, 0);

		SEND(&writer, PSM_OP_NAME, .name = "writer");
		raise(SIGKILL);
	}
	ASSERT_EQ(-SIGKILL, reap(pid));
	EXPECT_EQ(PSM_EVENT_ENABLED, await(&reader));
	EXPECT_EQ(PSM_THREAD_F_DEAD, thread_info(domain.fd, 1).flags);
	EXPECT_EQ(0, board->deaths);
	death = last_death(domain.fd);
	EXPECT_STREQ("writer", death.name);
	EXPECT_EQ(0, death.tick);
	EXPECT_EQ(2, death.thread);
	EXPECT_EQ(0, death.levels);

	ASSERT_EQ(0, finish(&reader));
	EXPECT_EQ(PSM_EVENT_JOINED, await(&domain.root));
	EXPECT_EQ(1, domain.root.queue->tick);
	EXPECT_EQ(1, board->deaths);
	EXPECT_EQ(0, board->error);
}

TEST(a_death_marks_what_was_being_written_and_breaks_its_locks)
{
	struct domain domain = start_carrying_on();
	struct psm_cell *cells = map(domain.fd, PSM_OFF_CELLS, page_size(), PROT_READ | PROT_WRITE);
	int written = add_var(&domain.root), locked = add_var(&domain.root);
	int borrowed = add_var(&domain.root), returned = add_var(&domain.root);
	int foreign = add_var(&domain.root);
	struct carrier child;

	fork_children(&domain.root, 1, 0);
	child = adopt_child(&domain, 0);
	cells[written] = (struct psm_cell){ .lock = child.id | 1U << 31, .writing = 1 };
	cells[locked] = (struct psm_cell){ .lock = child.id };
	cells[foreign] = (struct psm_cell){ .lock = domain.root.id, .writing = 1 };
	SEND(&child, PSM_OP_BUSY, .var = borrowed, .arg = 1);
	SEND(&child, PSM_OP_BUSY, .var = returned, .arg = 1);
	SEND(&child, PSM_OP_BUSY, .var = returned, .arg = 0);
	detach(&child);
	ASSERT_EQ(PSM_EVENT_JOINED, await(&domain.root));

	EXPECT_EQ(PSM_DAMAGE_DONE, cells[written].damage);
	EXPECT_EQ(PSM_DAMAGE_DONE, cells[borrowed].damage);
	EXPECT_EQ(0, cells[locked].damage | cells[returned].damage | cells[foreign].damage);
	EXPECT_EQ(0, cells[written].lock | cells[written].writing | cells[locked].lock);
	EXPECT_EQ(domain.root.id, cells[foreign].lock);

	/* Nothing else could end this wait. */
	SEND(&domain.root, PSM_OP_WAIT, .flags = PSM_OP_F_CHANGE, .var = written, .methods = READ);
	EXPECT_EQ(PSM_EVENT_ENABLED, await(&domain.root));
}

TEST(a_dead_threads_descendants_are_aborted_when_the_tick_ends)
{
	struct domain domain = start_carrying_on();
	struct carrier child, grandchild = attach(domain.fd);
	struct psm_event event;

	SEND(&domain.root, PSM_OP_NAME, .name = "root");
	fork_children(&domain.root, 1, 0);
	child = adopt_child(&domain, 0);
	fork_children(&child, 1, 0);
	adopt(&grandchild, child.thread, 0);
	detach(&child);
	EXPECT_EQ(0, take_event(&grandchild).kind);
	EXPECT_EQ(1, last_death(domain.fd).levels);

	send_pause(&grandchild);
	ASSERT_EQ(0, enter_wait(&grandchild));
	event = take_event(&grandchild);
	EXPECT_EQ(PSM_EVENT_ABORT, event.kind);
	EXPECT_EQ(PSM_ABORT_ORPHANED, event.arg);
	ASSERT_EQ(0, finish(&grandchild));
	EXPECT_EQ(PSM_EVENT_JOINED, await(&domain.root));
}

TEST(a_death_in_a_critical_stretch_fails_the_domain)
{
	struct domain domain = start_carrying_on();
	struct carrier child;

	fork_children(&domain.root, 1, 0);
	child = adopt_child(&domain, 0);
	SEND(&child, PSM_OP_BUSY, .arg = 1);
	detach(&child);
	EXPECT_EQ(-EOWNERDEAD, await(&domain.root));
}

TEST(a_child_that_never_comes_is_disowned)
{
	struct domain domain = start_carrying_on(), strict = start();
	struct carrier late = attach(domain.fd);

	fork_children(&domain.root, 1, 0);
	SEND(&domain.root, PSM_OP_DISOWN, .arg = 0);
	EXPECT_EQ(PSM_EVENT_JOINED, await(&domain.root));
	EXPECT_EQ(1, summary(domain.fd).totals.deaths);

	/* It was for tick 0, and must not get the child of a later fork. */
	fork_children(&domain.root, 1, 0);
	late.thread = domain.root.thread;
	SEND(&late, PSM_OP_ADOPT, .codes = 0);
	EXPECT_EQ(PSM_EVENT_INTERRUPT, await(&late));
	SEND(&late, PSM_OP_ADOPT, .codes = 1);
	EXPECT_EQ(PSM_EVENT_START, await(&late));

	fork_children(&strict.root, 1, 0);
	SEND(&strict.root, PSM_OP_DISOWN, .arg = 0);
	EXPECT_EQ(-EPROTO, enter(&strict.root));
}

static struct carrier link_member(int fd, struct psm_add_member args)
{
	struct carrier carrier = attach(fd);
	int thread;

	args.carrier = carrier.id;
	thread = request(fd, PSM_IOC_ADD_MEMBER, &args);
	MUST(thread > 0);
	carrier.thread = thread;
	SEND(&carrier, PSM_OP_LINK);
	MUST(enter(&carrier) == 0);
	return carrier;
}

TEST(a_replacement_joins_under_the_same_name)
{
	struct psm_create config = default_config();
	struct carrier first, second;
	int fd = open_device();

	config.flags = PSM_CREATE_OPEN | PSM_CREATE_CARRY_ON;
	ASSERT_LT(0, request(fd, PSM_IOC_CREATE, &config));
	first = link_member(fd, (struct psm_add_member){ .name = "a" });
	ASSERT_EQ(PSM_EVENT_TICK, await(&first));
	second = link_member(fd, (struct psm_add_member){ .name = "b" });
	send_pause(&first);
	ASSERT_EQ(PSM_EVENT_TICK, await(&first));

	detach(&second);
	second = link_member(fd, (struct psm_add_member){ .name = "b" });
	send_pause(&first);
	ASSERT_EQ(PSM_EVENT_TICK, await(&first));
	EXPECT_EQ(PSM_EVENT_TICK, await(&second));
	EXPECT_EQ(2, summary(fd).census.threads);
	EXPECT_STREQ("b", last_death(fd).name);
}

static int carrier_state(int fd, uint64_t serial)
{
	return request(fd, PSM_IOC_CARRIER_STATE, &(struct psm_carrier_query){ .serial = serial });
}

TEST(a_member_can_ask_what_has_become_of_a_carrier)
{
	struct psm_create config = default_config();
	struct carrier child;
	struct domain domain;
	uint64_t serial;

	config.flags = PSM_CREATE_CARRY_ON | PSM_CREATE_RECOVER;
	domain = start_with(config);
	SEND(&domain.root, PSM_OP_SPAWN);
	ASSERT_EQ(0, enter(&domain.root));
	child = attach(domain.fd);
	send_op(&child, (struct psm_op){ .opcode = PSM_OP_ADOPT,
					 .flags = PSM_OP_F_SPAWNED,
					 .thread = domain.root.thread });
	ASSERT_EQ(PSM_EVENT_START, await(&child));
	serial = child.queue->serial;
	EXPECT_EQ(PSM_CARRIER_PRESENT, carrier_state(domain.fd, serial));
	ASSERT_EQ(0, munmap(child.queue, queue_size()));
	EXPECT_EQ(PSM_CARRIER_DEAD, carrier_state(domain.fd, serial));
	SEND(&domain.root, PSM_OP_PAUSE, .codes = FINISH);
	ASSERT_EQ(PSM_EVENT_TICK, await(&domain.root));
	EXPECT_EQ(PSM_CARRIER_GONE, carrier_state(domain.fd, serial));

	EXPECT_EQ(PSM_CARRIER_GONE, carrier_state(domain.fd, UINT64_MAX));
	EXPECT_EQ(-EFAULT, request(domain.fd, PSM_IOC_CARRIER_STATE, NULL));
	EXPECT_EQ(-EPERM, carrier_state(open_observer(domain.id), serial));
}

TEST_HARNESS_MAIN
