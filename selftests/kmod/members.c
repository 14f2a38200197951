// SPDX-License-Identifier: MIT
/* Open domains: PSM_IOC_ADD_MEMBER, founders, and the domain's own variables. */
#include "helpers.h"

static int create_open(uint32_t nr_founders, uint32_t max_threads)
{
	struct psm_create config = default_config();
	int fd = open_device();

	config.flags = PSM_CREATE_OPEN;
	config.nr_founders = nr_founders;
	config.limits.threads = max_threads;
	MUST(request(fd, PSM_IOC_CREATE, &config) > 0);
	return fd;
}

static int add_member(int fd, const char *name, uint32_t carrier, uint32_t flags)
{
	struct psm_add_member args = { .carrier = carrier, .flags = flags };

	memcpy(args.name, name, strnlen(name, sizeof(args.name)));
	return request(fd, PSM_IOC_ADD_MEMBER, &args);
}

static struct carrier member_with(int fd, const char *name, uint32_t flags)
{
	struct carrier carrier = attach(fd);
	int thread = add_member(fd, name, carrier.id, flags);

	MUST(thread > 0);
	carrier.thread = thread;
	return carrier;
}

static struct carrier member(int fd, const char *name)
{
	return member_with(fd, name, 0);
}

/* Returns the kind of the event that this brings at once, or 0. */
static int link_now(const struct carrier *carrier)
{
	SEND(carrier, PSM_OP_LINK);
	return enter(carrier) ?: take_event(carrier).kind;
}

TEST(refusals)
{
	int fd = create_open(0, 2);
	struct domain closed = start();
	uint32_t carrier = attach(fd).id;
	char endless[PSM_NAME_SIZE];

	memset(endless, 'x', sizeof(endless));
	EXPECT_EQ(-EINVAL, add_member(closed.fd, "a", closed.root.id, 0));
	EXPECT_EQ(-EINVAL, add_member(fd, "", carrier, 0));
	EXPECT_EQ(-EINVAL, add_member(fd, endless, carrier, 0));
	EXPECT_EQ(-EINVAL, add_member(fd, "a", 0, 0));
	EXPECT_EQ(-EINVAL, add_member(fd, "a", 99, 0));
	EXPECT_EQ(-EINVAL, add_member(fd, "a", carrier, PSM_MEMBER_FOUNDER));
	EXPECT_EQ(-EINVAL, add_member(fd, "a", carrier, PSM_MEMBER_GIVE_UP << 1));
	EXPECT_EQ(-EINVAL, add_member(fd, "a", 0, PSM_MEMBER_FOUNDER | PSM_MEMBER_OBSERVER));

	EXPECT_EQ(1, add_member(fd, "a", carrier, 0));
	EXPECT_EQ(-EEXIST, add_member(fd, "a", carrier, 0));
	EXPECT_EQ(2, add_member(fd, "b", carrier, 0));
	EXPECT_EQ(-EUSERS, add_member(fd, "c", carrier, 0));
	EXPECT_EQ(0, summary(fd).failure.error);
}

TEST(tick_0_waits_for_the_founders)
{
	int fd = create_open(2, 10);
	struct carrier b = member(fd, "b"), a;

	EXPECT_EQ(0, link_now(&b));
	ASSERT_EQ(0, add_member(fd, "b", 0, PSM_MEMBER_FOUNDER));
	ASSERT_EQ(0, add_member(fd, "a", 0, PSM_MEMBER_FOUNDER));
	EXPECT_EQ(PSM_WAITS_MEMBERS, summary(fd).waits_for);
	EXPECT_EQ(PSM_THREAD_F_SPAWNED | PSM_THREAD_F_LATE | PSM_THREAD_F_VACANT,
		  thread_info(fd, 0).flags);

	a = member(fd, "a");
	EXPECT_EQ(0, take_event(&b).kind);
	EXPECT_EQ(PSM_EVENT_TICK, link_now(&a));
	EXPECT_EQ(PSM_EVENT_TICK, take_event(&b).kind);
	EXPECT_EQ(0, b.queue->tick);
	/* The order is that of the names, not of arrival. */
	EXPECT_EQ(a.thread, thread_info(fd, 0).id);
	EXPECT_EQ(1, thread_info(fd, 1).index);
}

TEST(a_founder_that_leaves_keeps_its_place)
{
	int fd = create_open(1, 10);
	struct carrier founder = member(fd, "a"), other = member(fd, "b");

	ASSERT_EQ(0, add_member(fd, "a", 0, PSM_MEMBER_FOUNDER));
	ASSERT_EQ(0, finish(&founder));
	detach(&founder);
	EXPECT_EQ(0, link_now(&other));
	founder = member(fd, "a");
	EXPECT_EQ(PSM_EVENT_TICK, link_now(&founder));
}

TEST(a_kill_ends_the_wait_for_founders)
{
	int fd = create_open(1, 10);
	struct carrier other = member(fd, "b");

	ASSERT_EQ(0, add_member(fd, "a", 0, PSM_MEMBER_FOUNDER));
	ASSERT_EQ(0, control(fd, PSM_CONTROL_KILL, 0));
	EXPECT_EQ(PSM_EVENT_ABORT, link_now(&other));
	EXPECT_EQ(-ESHUTDOWN, add_member(fd, "a", other.id, 0));
	ASSERT_EQ(0, finish(&other));
	EXPECT_EQ(0, summary(fd).census.threads);
}

TEST(a_latecomer_enters_at_the_next_tick)
{
	int fd = create_open(0, 10);
	struct carrier first = member(fd, "b"), late;

	ASSERT_EQ(PSM_EVENT_TICK, link_now(&first));
	late = member(fd, "a");
	EXPECT_EQ(0, link_now(&late));
	ASSERT_EQ(0, finish(&first));
	EXPECT_EQ(PSM_EVENT_TICK, take_event(&late).kind);
	EXPECT_EQ(1, late.queue->tick);
	ASSERT_EQ(0, finish(&late));
	EXPECT_EQ(PSM_PHASE_DONE, summary(fd).phase);
}

TEST(a_shared_variable_outlasts_its_maker)
{
	int fd = create_open(0, 10);
	struct carrier maker = member(fd, "a"), user = member(fd, "b");
	struct psm_policy policy = var_policy();
	struct psm_add_var var = { .carrier = maker.id, .thread = maker.thread, .policy = 1 };
	const struct psm_board *board = map(fd, PSM_OFF_BOARD, page_size(), PROT_READ);

	ASSERT_EQ(1, request(fd, PSM_IOC_ADD_POLICY, &policy));
	EXPECT_EQ(-EINVAL, request(fd, PSM_IOC_ADD_VAR, &var));
	var.flags = PSM_VAR_SHARED;
	ASSERT_EQ(1, request(fd, PSM_IOC_ADD_VAR, &var));
	ASSERT_EQ(0, finish(&maker));

	SEND(&user, PSM_OP_PREDICT, .var = 1, .methods = WRITE);
	ASSERT_EQ(PSM_EVENT_TICK, link_now(&user));
	EXPECT_EQ(1, board->counters[1].holders[0]);
	SEND(&user, PSM_OP_DROP, .var = 1);
	EXPECT_EQ(-EPROTO, enter(&user));
}

/* Returns the kind of the event that @reader has, once @writer has sent @opcode in the new tick. */
static int guess_then(const struct carrier *reader, const struct carrier *writer, uint8_t opcode)
{
	SEND(reader, PSM_OP_PAUSE, .flags = PSM_OP_F_GUESS, .codes = FINISH | PAUSE, .var = 1,
	     .methods = READ);
	MUST(enter(reader) == 0);
	send_pause(writer);
	MUST(await(writer) == PSM_EVENT_TICK && !take_event(reader).kind);
	SEND(writer, opcode, .var = 1, .methods = opcode == PSM_OP_TOUCH ? 0 : WRITE);
	return enter(writer) ?: take_event(reader).kind;
}

TEST(a_guess_lasts_until_it_is_enabled_or_dropped_or_nothing_can_run)
{
	int fd = create_open(0, 10);
	struct carrier reader = member(fd, "a"), writer = member(fd, "b");

	ASSERT_EQ(PSM_EVENT_TICK, link_now(&reader));
	ASSERT_EQ(1, add_var(&reader));
	SEND(&writer, PSM_OP_PREDICT, .var = 1, .methods = WRITE);
	SEND(&reader, PSM_OP_PREDICT, .var = 1, .methods = WRITE);
	ASSERT_EQ(0, link_now(&writer));
	send_pause(&reader);
	ASSERT_EQ(PSM_EVENT_TICK, await(&reader));
	ASSERT_EQ(PSM_EVENT_TICK, await(&writer));

	EXPECT_EQ(PSM_EVENT_TICK, guess_then(&reader, &writer, PSM_OP_WITHDRAW));
	EXPECT_EQ(0, guess_then(&reader, &writer, PSM_OP_TOUCH));
	EXPECT_EQ(PSM_OP_F_GUESS, thread_info(fd, 0).wait_flags);
	SEND(&reader, PSM_OP_DROP_GUESS);
	EXPECT_EQ(PSM_EVENT_TICK, await(&reader));
	/* The writer now waits for the reader's own booking. */
	EXPECT_EQ(PSM_EVENT_TICK, guess_then(&reader, &writer, PSM_OP_WAIT));
}

TEST(the_death_of_an_unlinked_member_fails_the_domain)
{
	int fd = create_open(0, 10);
	struct carrier dying = member(fd, "a"), other = member(fd, "b");

	detach(&dying);
	EXPECT_EQ(-EOWNERDEAD, link_now(&other));
	EXPECT_EQ(-EOWNERDEAD, add_member(fd, "c", other.id, 0));
}

TEST(a_domain_outlasts_an_observer_but_does_not_go_on_for_one)
{
	int fd = create_open(0, 10);
	struct carrier dying = member_with(fd, "a", PSM_MEMBER_OBSERVER), writer = member(fd, "b");
	struct carrier last = member_with(fd, "c", PSM_MEMBER_OBSERVER);

	EXPECT_EQ(PSM_THREAD_F_SPAWNED | PSM_THREAD_F_OBSERVER, thread_info(fd, 0).flags);
	EXPECT_EQ(0, link_now(&dying) ?: link_now(&last));
	ASSERT_EQ(PSM_EVENT_TICK, link_now(&writer));
	ASSERT_EQ(PSM_EVENT_TICK, await(&last));
	detach(&dying);
	send_pause(&last);
	ASSERT_EQ(0, enter(&last) ?: finish(&writer));
	EXPECT_EQ(PSM_EVENT_ABORT, await(&last));
	EXPECT_EQ(PSM_PHASE_DONE, summary(fd).phase);
	EXPECT_EQ(1, summary(fd).totals.deaths);
}

TEST_HARNESS_MAIN
