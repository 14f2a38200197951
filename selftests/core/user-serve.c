// SPDX-License-Identifier: MIT
/* On the user engine, one carrier runs the core for another. One OS thread plays both. */
#include "runtime/thread/thread.h"
#include "runtime/wait/delegate.h"

#include "libpsmu/helpers.h"

static struct run run;
static struct carrier *server, client;
static u32 child;

static int submit(struct carrier *carrier)
{
	return carrier->engine->ops->submit(carrier->engine, &carrier->link);
}

static void serve(void)
{
	server->engine->ops->serve(server->engine, &server->link);
}

static u16 next_event(struct carrier *carrier)
{
	return carrier_has_event(carrier) ? carrier_take_event(carrier).kind : 0;
}

static void post_pause(void)
{
	carrier_post(&client, (struct psm_op){ .opcode = PSM_OP_PAUSE,
					       .thread = child,
					       .codes = CODES_ANY });
}

/* The root forks one child onto @client, and the two carriers take turns at the lock. */
static void pair_up(void)
{
	struct psmu_thread *root = start(&run, .engine = PSMU_ENGINE_USER);

	server = root->carrier;
	OK(carrier_attach(&client, run.domain, "client"));
	thread_post(root, PSM_OP_FORK, .arg = CODE_KILL + 1);
	thread_post(root, PSM_OP_CHILD, .arg = client.link.id, .codes = CODES_ANY);
	thread_post(root, PSM_OP_AFTER, .arg = PSM_CODE_FINISH, .codes = CODES_ANY);
	thread_post(root, PSM_OP_AFTER, .arg = CODE_KILL, .codes = CODES_ANY);
	thread_post(root, PSM_OP_JOIN);
	OK(submit(server) ?: submit(&client) ?: submit(server));
	child = carrier_take_event(&client).thread;
	client.waiter.cpus = 2;
}

static void end_child(void)
{
	carrier_post(&client, (struct psm_op){ .opcode = PSM_OP_EXIT, .thread = child });
	carrier_detach(&client);
	MUST(next_event(server) == PSM_EVENT_JOINED);
}

TEST(the_carrier_with_the_lower_number_serves)
{
	pair_up();
	EXPECT_TRUE(client.link.has_server && !client.link.client);
	EXPECT_TRUE(!server->link.has_server && !client_has_ops(server));
	post_pause();
	ASSERT_TRUE(client_has_ops(server));
	serve();
	EXPECT_FALSE(client_has_ops(server));
	EXPECT_EQ(PSM_EVENT_TICK, next_event(&client));
	end_child();
	EXPECT_EQ(0, stop(&run));
}

TEST(a_client_whose_server_is_busy_helps_itself)
{
	pair_up();
	post_pause();
	client.urgent = true;
	carrier_submit_urgent(&client);
	EXPECT_EQ(PSM_EVENT_TICK, next_event(&client));
	end_child();
	EXPECT_EQ(0, stop(&run));
}

TEST(a_client_that_has_left_is_forgotten)
{
	pair_up();
	end_child();
	ASSERT_NE(NULL, server->link.client);
	serve();
	EXPECT_EQ(NULL, server->link.client);
	EXPECT_EQ(0, stop(&run));
}

TEST(a_bad_operation_fails_the_domain_and_ends_the_service)
{
	pair_up();
	carrier_post(&client, (struct psm_op){ .opcode = PSM_OP_JOIN, .thread = child });
	serve();
	EXPECT_EQ(NULL, server->link.client);
	carrier_detach(&client);
	EXPECT_EQ(-EPROTO, stop(&run));
}

TEST_HARNESS_MAIN
