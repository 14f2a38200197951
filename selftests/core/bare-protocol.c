// SPDX-License-Identifier: MIT
/* Operations that are wrong. Each fails the domain, and is named as the cause. */
#include "script.h"

#define TRAP (1ULL << PSM_CODE_EXIT)
#define BY(thread_, opcode_, ...) \
	((struct psm_op){ .opcode = PSM_OP_##opcode_, .thread = (thread_), __VA_ARGS__ })
#define BY_ROOT(opcode_, ...) \
	((struct psm_op){ .opcode = PSM_OP_##opcode_, .thread = ROOT, __VA_ARGS__ })
#define ONLY_LAST_IS_WRONG(...)                                                \
	EXPECT_TRUE(only_last_is_wrong((const struct psm_op[]){ __VA_ARGS__ }, \
				       sizeof((struct psm_op[]){ __VA_ARGS__ })))

/* The root's own variable, beside the domain's SIGNAL. */
#define OWN 2

/* Stretches of a list. After the last, the child has been aborted. */
#define STEPS(...) __VA_ARGS__
#define FORK_ONE STEPS(BY_ROOT(FORK, .arg = 2), BY_ROOT(CHILD, .codes = ANY, .arg = 1))
#define AND_JOIN STEPS(BY_ROOT(AFTER, .codes = ANY), BY_ROOT(JOIN))
#define HOLD_EMIT \
	STEPS(BY_ROOT(PREDICT, .var = SIGNAL, .methods = EMIT), BY_ROOT(PAUSE, .codes = ANY))
#define SPAWN_ONE BY_ROOT(SPAWN, .arg = 1)
#define STOP_ONE STEPS(SPAWN_ONE, BY(CHILD, PAUSE, .codes = ANY), BY_ROOT(DISBAND))

static bool only_last_is_wrong(const struct psm_op *ops, size_t size)
{
	const struct psm_op *last = ops + size / sizeof(*ops) - 1;
	bool ok = true;

	start(host_config());
	MUST(add_signal(ROOT, PSM_VAR_SHARED) == SIGNAL && add_signal(ROOT, 0) == OWN);
	for (; ops < last; ops++)
		ok &= !send(*ops);
	ok &= send(*last) == -EPROTO && dom->failure.cause == PSM_CAUSE_PROTOCOL &&
	      dom->failure.thread == last->thread && dom->failure.detail == last->opcode;
	host_stop();
	return ok;
}

TEST(malformed_operations_fail_the_domain)
{
	struct psm_op endless = BY_ROOT(NAME, .flags = PSM_OP_F_TAIL);

	memset(endless.name, 'x', sizeof(endless.name));
	ONLY_LAST_IS_WRONG(endless);
	ONLY_LAST_IS_WRONG({ .opcode = 0, .thread = ROOT });
	ONLY_LAST_IS_WRONG({ .opcode = LAST_OPCODE + 1, .thread = ROOT });
	ONLY_LAST_IS_WRONG(BY_ROOT(FORGET, .arg = 1));
	ONLY_LAST_IS_WRONG(BY_ROOT(FORGET, .flags = PSM_OP_F_TAIL));
	ONLY_LAST_IS_WRONG(BY(CHILD, FORGET));
	ONLY_LAST_IS_WRONG(BY_ROOT(SPAWN, .arg = 2), BY(CHILD, FORGET));
	ONLY_LAST_IS_WRONG(BY_ROOT(JOIN));
	ONLY_LAST_IS_WRONG(BY_ROOT(BUSY, .arg = 2));
	ONLY_LAST_IS_WRONG(BY_ROOT(DISOWN));
	ONLY_LAST_IS_WRONG(BY_ROOT(FAIL, .arg = 0));
	ONLY_LAST_IS_WRONG(BY_ROOT(FAIL, .arg = 256));
}

TEST(wrong_calls_fail_the_domain)
{
	ONLY_LAST_IS_WRONG(BY_ROOT(WAIT, .var = OWN + 1, .methods = EMIT));
	ONLY_LAST_IS_WRONG(BY_ROOT(WAIT, .var = SIGNAL));
	ONLY_LAST_IS_WRONG(BY_ROOT(WAIT, .var = SIGNAL, .methods = EMIT | PRESENT));
	ONLY_LAST_IS_WRONG(BY_ROOT(WAIT, .var = SIGNAL, .methods = 1 << 2));
	ONLY_LAST_IS_WRONG(STOP_ONE, BY(CHILD, WAIT, .var = SIGNAL, .methods = EMIT));
}

TEST(wrong_spent_withdrawals_fail_the_domain)
{
	const struct psm_op spend =
		BY_ROOT(WITHDRAW, .flags = PSM_OP_F_SPENT, .var = SIGNAL, .methods = EMIT);

	ONLY_LAST_IS_WRONG(spend);
	ONLY_LAST_IS_WRONG(HOLD_EMIT, spend, spend);
	ONLY_LAST_IS_WRONG(HOLD_EMIT, BY_ROOT(WITHDRAW, .flags = PSM_OP_F_SPENT, .var = SIGNAL));
	ONLY_LAST_IS_WRONG(HOLD_EMIT, BY_ROOT(WITHDRAW, .flags = PSM_OP_F_SPENT, .var = SIGNAL,
					      .methods = EMIT | PRESENT));
}

TEST(wrong_pauses_fail_the_domain)
{
	ONLY_LAST_IS_WRONG(BY_ROOT(PAUSE));
	ONLY_LAST_IS_WRONG(BY_ROOT(PAUSE, .codes = TRAP << 1));
	ONLY_LAST_IS_WRONG(BY_ROOT(PAUSE, .codes = ANY, .cookie = PSM_MAX_TICK + 1));
	ONLY_LAST_IS_WRONG(BY_ROOT(PAUSE, .codes = ANY, .arg = 1));
	ONLY_LAST_IS_WRONG(BY_ROOT(PAUSE, .codes = ANY, .methods = EMIT));
	ONLY_LAST_IS_WRONG(BY_ROOT(PAUSE, .codes = ANY, .var = SIGNAL));
	ONLY_LAST_IS_WRONG(BY_ROOT(PAUSE, .codes = ANY, .flags = PSM_OP_F_AWAIT));
	ONLY_LAST_IS_WRONG(BY_ROOT(PAUSE, .codes = FINISH, .flags = PSM_OP_F_AWAIT, .var = SIGNAL,
				   .methods = PRESENT));
	ONLY_LAST_IS_WRONG(BY_ROOT(NARROW, .codes = FINISH), BY_ROOT(PAUSE, .codes = ANY));
	ONLY_LAST_IS_WRONG(STOP_ONE, BY(CHILD, PAUSE, .codes = ANY));

	ONLY_LAST_IS_WRONG(BY_ROOT(UNLINK));
	ONLY_LAST_IS_WRONG(BY_ROOT(UNLINK, .codes = ANY), BY_ROOT(LINK, .cookie = PSM_NEVER));
	ONLY_LAST_IS_WRONG(BY_ROOT(UNLINK, .codes = ANY, .cookie = PSM_NEVER));
	ONLY_LAST_IS_WRONG(HOLD_EMIT, BY_ROOT(UNLINK, .codes = ANY, .cookie = 1));

	ONLY_LAST_IS_WRONG(BY_ROOT(QUEUE, .cookie = 1));
	ONLY_LAST_IS_WRONG(BY_ROOT(QUEUE, .codes = ANY));
	ONLY_LAST_IS_WRONG(BY_ROOT(QUEUE, .codes = ANY, .cookie = PSM_MAX_TICK + 1));
	ONLY_LAST_IS_WRONG(BY_ROOT(QUEUE, .codes = FINISH, .cookie = 1));
}

TEST(wrong_guesses_fail_the_domain)
{
	const struct psm_op guess = BY_ROOT(PAUSE, .codes = ANY, .flags = PSM_OP_F_GUESS,
					    .var = SIGNAL, .methods = PRESENT);
	struct psm_op with_arg = guess, with_await = guess, by_child = guess;

	with_arg.arg = 1;
	with_await.flags |= PSM_OP_F_AWAIT;
	by_child.thread = CHILD;
	ONLY_LAST_IS_WRONG(guess, with_arg);
	ONLY_LAST_IS_WRONG(with_await);
	ONLY_LAST_IS_WRONG(SPAWN_ONE, by_child);
	ONLY_LAST_IS_WRONG(BY_ROOT(PAUSE, .codes = ANY, .flags = PSM_OP_F_GUESS));
	ONLY_LAST_IS_WRONG(BY_ROOT(DROP_GUESS), BY_ROOT(DROP_GUESS, .var = SIGNAL));
	ONLY_LAST_IS_WRONG(BY_ROOT(FAIL_MEMBER));
	ONLY_LAST_IS_WRONG(BY_ROOT(DIE));
}

TEST(wrong_exits_fail_the_domain)
{
	ONLY_LAST_IS_WRONG(BY_ROOT(NARROW));
	ONLY_LAST_IS_WRONG(BY_ROOT(NARROW, .codes = ANY), BY_ROOT(NARROW, .codes = TRAP));
	ONLY_LAST_IS_WRONG(BY_ROOT(EXIT, .arg = PSM_CODE_PAUSE));
	ONLY_LAST_IS_WRONG(BY_ROOT(EXIT, .arg = PSM_CODE_EXIT + 1));
	ONLY_LAST_IS_WRONG(BY_ROOT(NARROW, .codes = PAUSE), BY_ROOT(EXIT));
	ONLY_LAST_IS_WRONG(SPAWN_ONE, BY_ROOT(EXIT));
	ONLY_LAST_IS_WRONG(BY_ROOT(FORK, .arg = 2), BY_ROOT(EXIT));
	ONLY_LAST_IS_WRONG(BY_ROOT(UNLINK, .codes = ANY), BY_ROOT(EXIT, .arg = PSM_CODE_EXIT));
	ONLY_LAST_IS_WRONG(SPAWN_ONE, BY(CHILD, UNLINK, .codes = ANY), BY(CHILD, EXIT));
}

TEST(wrong_uses_of_scopes_fail_the_domain)
{
	const struct psm_op books = BY(CHILD, PREDICT, .var = OWN, .methods = EMIT);
	const struct psm_op waits =
		BY(CHILD, WAIT, .var = OWN, .methods = EMIT, .flags = PSM_OP_F_CHANGE);

	ONLY_LAST_IS_WRONG(BY_ROOT(DROP, .var = SIGNAL));
	ONLY_LAST_IS_WRONG(SPAWN_ONE, books, BY_ROOT(DROP, .var = OWN));
	ONLY_LAST_IS_WRONG(SPAWN_ONE, waits, BY_ROOT(DROP, .var = OWN));
}

TEST(an_owner_cannot_exit_while_an_outsider_has_booked_its_variable)
{
	start_with_child(host_config());
	ASSERT_EQ(SIGNAL, add_signal(CHILD, 0));
	ASSERT_EQ(0, SEND(ROOT, PREDICT, .var = SIGNAL, .methods = EMIT));
	EXPECT_EQ(-EPROTO, SEND(CHILD, EXIT));
	host_stop();
}

TEST(wrong_forks_fail_the_domain)
{
	ONLY_LAST_IS_WRONG(BY_ROOT(FORK, .arg = 1));
	ONLY_LAST_IS_WRONG(BY_ROOT(FORK, .arg = PSM_MAX_CODES + 1));
	ONLY_LAST_IS_WRONG(STOP_ONE, BY(CHILD, FORK, .arg = 2));
	ONLY_LAST_IS_WRONG(BY_ROOT(FORK, .arg = 2), BY_ROOT(JOIN));
	ONLY_LAST_IS_WRONG(BY_ROOT(FORK, .arg = 2), BY_ROOT(NAME));
	ONLY_LAST_IS_WRONG(FORK_ONE, BY_ROOT(CHILD, .codes = TRAP));
	ONLY_LAST_IS_WRONG(FORK_ONE, BY_ROOT(CHILD, .codes = ANY, .arg = NR_CARRIERS + 1));
	ONLY_LAST_IS_WRONG(FORK_ONE, BY_ROOT(CHILD, .codes = ANY, .cookie = 1));
	ONLY_LAST_IS_WRONG(FORK_ONE, BY_ROOT(AFTER, .arg = PSM_CODE_PAUSE, .codes = ANY));
	ONLY_LAST_IS_WRONG(FORK_ONE, BY_ROOT(AFTER, .arg = PSM_CODE_EXIT, .codes = ANY));
	ONLY_LAST_IS_WRONG(FORK_ONE, BY_ROOT(AFTER));
	ONLY_LAST_IS_WRONG(FORK_ONE, BY_ROOT(JOIN));
	ONLY_LAST_IS_WRONG(BY_ROOT(NARROW, .codes = PAUSE), FORK_ONE, AND_JOIN);
}

TEST(a_fork_cannot_widen_what_the_parent_holds)
{
	const struct psm_op keep = BY_ROOT(KEEP, .var = SIGNAL, .methods = EMIT, .codes = FINISH);

	ONLY_LAST_IS_WRONG(BY_ROOT(FORK, .arg = 2), BY_ROOT(GRANT, .var = OWN, .methods = EMIT));
	ONLY_LAST_IS_WRONG(FORK_ONE, BY_ROOT(GRANT, .var = SIGNAL, .methods = EMIT));
	ONLY_LAST_IS_WRONG(HOLD_EMIT, FORK_ONE, BY_ROOT(GRANT, .var = SIGNAL, .methods = PRESENT));
	ONLY_LAST_IS_WRONG(FORK_ONE, keep, AND_JOIN);
	ONLY_LAST_IS_WRONG(HOLD_EMIT, FORK_ONE, keep, keep);
	ONLY_LAST_IS_WRONG(FORK_ONE, BY_ROOT(KEEP, .var = OWN, .codes = FINISH));
	ONLY_LAST_IS_WRONG(FORK_ONE, BY_ROOT(KEEP, .var = OWN, .methods = EMIT));
	ONLY_LAST_IS_WRONG(FORK_ONE, BY_ROOT(KEEP, .var = OWN, .methods = EMIT, .codes = PAUSE));
}

TEST(wrong_adoptions_fail_the_domain)
{
	ONLY_LAST_IS_WRONG(BY(PSM_THREAD_TOP, ADOPT));
	ONLY_LAST_IS_WRONG(BY(CHILD, ADOPT));
	ONLY_LAST_IS_WRONG(BY_ROOT(ADOPT));
	ONLY_LAST_IS_WRONG(BY_ROOT(ADOPT, .flags = PSM_OP_F_SPAWNED));
	ONLY_LAST_IS_WRONG(BY_ROOT(SPAWN), BY_ROOT(ADOPT, .flags = PSM_OP_F_SPAWNED, .arg = 1));
	ONLY_LAST_IS_WRONG(FORK_ONE, AND_JOIN, BY_ROOT(ADOPT));
	ONLY_LAST_IS_WRONG(FORK_ONE, AND_JOIN, BY_ROOT(ADOPT, .arg = 1));
}

TEST(wrong_spawns_fail_the_domain)
{
	ONLY_LAST_IS_WRONG(BY_ROOT(SPAWN, .arg = NR_CARRIERS + 1));
	ONLY_LAST_IS_WRONG(BY_ROOT(SPAWN, .cookie = 1));
	ONLY_LAST_IS_WRONG(STOP_ONE, BY(CHILD, SPAWN));
	ONLY_LAST_IS_WRONG(BY_ROOT(ORDER));
	ONLY_LAST_IS_WRONG(BY_ROOT(ORDER, .arg = PSM_ORDER_RESUME + 1));
	ONLY_LAST_IS_WRONG(BY_ROOT(REAP));
	ONLY_LAST_IS_WRONG(BY_ROOT(REAP, .codes = ANY, .flags = PSM_OP_F_FINAL));
	ONLY_LAST_IS_WRONG(FORK_ONE, AND_JOIN,
			   BY(CHILD, REAP, .codes = ANY, .cookie = PSM_NEVER,
			      .flags = PSM_OP_F_FINAL));
}

TEST(wrong_hook_operations_fail_the_domain)
{
	ONLY_LAST_IS_WRONG(BY_ROOT(HOOK, .arg = PSM_HOOK_OUTERMOST + 1));
	ONLY_LAST_IS_WRONG(SPAWN_ONE, BY_ROOT(PAUSE, .codes = ANY), BY_ROOT(HOOK_DONE));
}

TEST(a_hook_cannot_be_answered_before_it_is_sent)
{
	start(host_config());
	SEND(ROOT, HOOK, .arg = PSM_HOOK_ALWAYS);
	host_fill_ring(0);
	ASSERT_EQ(0, SEND(ROOT, PAUSE, .codes = ANY));
	EXPECT_EQ(-EPROTO, SEND(ROOT, HOOK_DONE));
	host_stop();
}

TEST(nothing_after_a_wrong_operation_is_taken)
{
	start(host_config());
	host_post(host.carriers, BY_ROOT(JOIN));
	EXPECT_EQ(-EPROTO, SEND(ROOT, EXIT));
	EXPECT_EQ(PSM_OP_JOIN, dom->failure.detail);
	EXPECT_EQ(1, dom->census.threads);
	host_stop();
}

TEST_HARNESS_MAIN
