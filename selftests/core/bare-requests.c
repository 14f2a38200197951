// SPDX-License-Identifier: MIT
/* Requests that the core refuses, and that leave the domain as it was. */
#include "script.h"

/* What @call returns for @good with one @change. */
#define WITH(good, change, call)             \
	({                                   \
		typeof(good) wrong = (good); \
		wrong.change;                \
		call;                        \
	})
#define CONFIG_WITH(change) WITH(good, change, psm_config_check(&wrong))
#define POLICY_WITH(change) WITH(good, change, psm_policy_add(dom, &wrong))
#define VAR_WITH(change) WITH(good, change, psm_var_add(dom, &wrong))
#define MEMBER_WITH(change) WITH(good, change, psm_member_add(dom, &wrong))

/* All but its last byte, so that one more leaves it without an end. */
#define FILL(name) memset(name, 'x', sizeof(name) - 1)
#define UNKNOWN_FLAG (1U << 31)

TEST(wrong_configurations_are_refused)
{
	struct psm_create good = host_config();

	FILL(good.name);
	EXPECT_EQ(0, psm_config_check(&good));
	EXPECT_EQ(-EPROTONOSUPPORT, CONFIG_WITH(abi++));
	EXPECT_EQ(-EINVAL, CONFIG_WITH(name[PSM_NAME_SIZE - 1] = 'x'));
	EXPECT_EQ(-EINVAL, CONFIG_WITH(reserved[0] = 1));
	EXPECT_EQ(-EINVAL, CONFIG_WITH(flags = UNKNOWN_FLAG));
	EXPECT_EQ(-EINVAL, CONFIG_WITH(clock = PSM_CLOCK_STEPPED + 1));
	EXPECT_EQ(-EINVAL, CONFIG_WITH(clock = PSM_CLOCK_PERIODIC));
	EXPECT_EQ(0, CONFIG_WITH(period_ns = PSM_MAX_PERIOD_NS));
	EXPECT_EQ(-EINVAL, CONFIG_WITH(period_ns = PSM_MAX_PERIOD_NS + 1));
	EXPECT_EQ(0, CONFIG_WITH(ticks = PSM_MAX_TICK));
	EXPECT_EQ(-EINVAL, CONFIG_WITH(ticks = PSM_MAX_TICK + 1));
	EXPECT_EQ(-EINVAL, CONFIG_WITH(group = 1));
	EXPECT_EQ(-EINVAL, CONFIG_WITH(nr_founders = 1));

	good.flags = PSM_CREATE_OPEN | PSM_CREATE_GROUP;
	EXPECT_EQ(0, CONFIG_WITH(group = 1));
	EXPECT_EQ(0, CONFIG_WITH(nr_founders = good.limits.threads));
	EXPECT_EQ(-EINVAL, CONFIG_WITH(nr_founders = good.limits.threads + 1));
}

#define EXPECT_RANGE(field, highest)                           \
	do {                                                   \
		config = host_config();                        \
		config.field = 0;                              \
		EXPECT_EQ(-EINVAL, psm_config_check(&config)); \
		config.field = (highest);                      \
		EXPECT_EQ(0, psm_config_check(&config));       \
		config.field++;                                \
		EXPECT_EQ(-EINVAL, psm_config_check(&config)); \
	} while (0)

TEST(wrong_limits_are_refused)
{
	struct psm_create config;

	EXPECT_RANGE(limits.threads, PSM_MAX_THREADS);
	EXPECT_RANGE(limits.carriers, PSM_MAX_CARRIERS);
	EXPECT_RANGE(limits.variables, PSM_MAX_VARIABLES);
	EXPECT_RANGE(limits.depth, PSM_MAX_DEPTH);
	EXPECT_RANGE(limits.value_bytes, PSM_MAX_VALUE_BYTES);
	EXPECT_RANGE(values_size, PSM_MAX_VALUES_SIZE);
}

TEST(wrong_policies_are_refused)
{
	struct psm_policy good = signal_policy;

	FILL(good.name);
	FILL(good.method_names[1]);
	FILL(good.state_names[1]);
	start(host_config());
	EXPECT_EQ(-EINVAL, POLICY_WITH(nr_methods = 0));
	EXPECT_EQ(-EINVAL, POLICY_WITH(nr_methods = PSM_MAX_METHODS + 1));
	EXPECT_EQ(-EINVAL, POLICY_WITH(nr_states = 0));
	EXPECT_EQ(-EINVAL, POLICY_WITH(nr_states = PSM_MAX_STATES + 1));
	EXPECT_EQ(-EINVAL, POLICY_WITH(fresh_state = 2));
	EXPECT_EQ(-EINVAL, POLICY_WITH(reserved[0] = 1));
	EXPECT_EQ(-EINVAL, POLICY_WITH(admissible[0] |= 1 << 2));
	EXPECT_EQ(-EINVAL, POLICY_WITH(admissible[2] = EMIT));
	EXPECT_EQ(-EINVAL, POLICY_WITH(admissible[0] = EMIT));
	EXPECT_EQ(-EINVAL, POLICY_WITH(blockers[0][0] = 1 << 2));
	EXPECT_EQ(-EINVAL, POLICY_WITH(name[PSM_NAME_SIZE - 1] = 'x'));
	EXPECT_EQ(-EINVAL, POLICY_WITH(method_names[1][PSM_WORD_SIZE - 1] = 'x'));
	EXPECT_EQ(-EINVAL, POLICY_WITH(state_names[1][PSM_WORD_SIZE - 1] = 'x'));

	EXPECT_EQ(1, psm_policy_add(dom, &good));
	EXPECT_EQ(2, POLICY_WITH(fresh_state = PSM_STATE_KEPT));
	EXPECT_EQ(1, psm_policy_add(dom, &good));
	host_stop();
}

TEST(wrong_variables_are_refused)
{
	struct psm_add_var good = { .carrier = 1, .thread = ROOT, .policy = 1 };

	FILL(good.name);
	start_with_child(host_config());
	ASSERT_EQ(1, psm_policy_add(dom, &signal_policy));
	SEND(CHILD, PAUSE, .codes = ANY);
	EXPECT_EQ(-EINVAL, VAR_WITH(carrier = NR_CARRIERS + 1));
	EXPECT_EQ(-EINVAL, VAR_WITH(carrier = 2));
	EXPECT_EQ(-EINVAL, VAR_WITH(flags = UNKNOWN_FLAG));
	EXPECT_EQ(-EINVAL, VAR_WITH(name[PSM_NAME_SIZE - 1] = 'x'));
	EXPECT_EQ(-EINVAL, VAR_WITH(policy = 2));
	EXPECT_EQ(-EINVAL, VAR_WITH(thread = U32_MAX));
	EXPECT_EQ(-EINVAL, VAR_WITH(thread = CHILD));
	EXPECT_EQ(1, psm_var_add(dom, &good));

	SEND(ROOT, FAIL, .arg = EIO);
	EXPECT_EQ(-EIO, psm_var_add(dom, &good));
	EXPECT_EQ(1, dom->census.variables);
	host_stop();
}

TEST(wrong_members_are_refused)
{
	struct psm_add_member good = { .name = "a", .carrier = 1 };
	struct psm_create config = host_config();

	host_start(config);
	EXPECT_EQ(-EINVAL, psm_member_add(dom, &good));
	host_stop();

	config.flags = PSM_CREATE_OPEN;
	host_start(config);
	EXPECT_EQ(-EINVAL, MEMBER_WITH(name[0] = 0));
	EXPECT_EQ(-EINVAL, MEMBER_WITH(flags = UNKNOWN_FLAG));
	EXPECT_EQ(-EINVAL, MEMBER_WITH(flags = PSM_MEMBER_FOUNDER));
	EXPECT_EQ(-EINVAL, MEMBER_WITH(carrier = 0));
	FILL(good.name);
	EXPECT_EQ(-EINVAL, MEMBER_WITH(name[PSM_NAME_SIZE - 1] = 'x'));
	EXPECT_EQ(1, psm_member_add(dom, &good));
	EXPECT_EQ(-EEXIST, psm_member_add(dom, &good));
	check_invariants();
	host_stop();
}

static int control(u32 command, u32 flags, u64 arg)
{
	return psm_domain_control(dom, &(struct psm_control){ command, flags, arg });
}

TEST(wrong_controls_are_refused)
{
	start(host_config());
	EXPECT_EQ(-EINVAL, control(U32_MAX, 0, 0));
	EXPECT_EQ(-EINVAL, control(PSM_CONTROL_HOLD, UNKNOWN_FLAG, 0));
	EXPECT_EQ(-EINVAL, control(PSM_CONTROL_HOLD, 0, 1));
	EXPECT_EQ(-EINVAL, control(PSM_CONTROL_STEP, 0, PSM_MAX_TICK + 1));
	EXPECT_EQ(-EINVAL, control(PSM_CONTROL_FENCE, 0, PSM_MAX_TICK + 1));
	EXPECT_EQ(PSM_NEVER, dom->clock.stop_before);

	EXPECT_EQ(0, control(PSM_CONTROL_HOLD, 0, 0));
	EXPECT_EQ(1, psm_board_held(&board));
	SEND(ROOT, PAUSE, .codes = ANY);
	EXPECT_EQ(0, psm_board_held(&board));
	EXPECT_EQ(0, control(PSM_CONTROL_KILL, 0, 0));
	EXPECT_EQ(-ESHUTDOWN, psm_board_held(&board));
	EXPECT_EQ(-ESHUTDOWN, control(PSM_CONTROL_RESUME, 0, 0));
	host_stop();
}

TEST(no_carrier_is_added_past_the_last_number_or_a_failure)
{
	static struct psm_carrier more[PSM_CARRIER_IDS];
	static struct psm_queue queue;
	int ret, count = 0;

	start(host_config());
	while ((ret = psm_carrier_add(dom, &more[count], &queue)) > 0)
		count++;
	EXPECT_EQ(-ENOSPC, ret);
	EXPECT_EQ(PSM_CARRIER_IDS - 1, NR_CARRIERS + count);

	psm_carrier_leave(dom, &more[0]);
	EXPECT_EQ(NR_CARRIERS + 1, psm_carrier_add(dom, &more[count], &queue));
	SEND(ROOT, FAIL, .arg = EIO);
	EXPECT_EQ(-EIO, psm_carrier_add(dom, &more[count + 1], &queue));
	EXPECT_EQ(-EIO, psm_board_held(&board));
	host_stop();
}

TEST_HARNESS_MAIN
