// SPDX-License-Identifier: MIT
/* What layouts and last values take in shared memory, and a layout that is overwritten there. */
#include "runtime/var/layouts.h"
#include "runtime/var/meta.h"
#include "runtime/var/share.h"

#include "layout/internal.h"
#include "layout/members.h"

static struct run run;
static struct psmu_var *var;

static struct heap *heap(void)
{
	return &run.domain->engine.values;
}

/* The bytes by which the heap's use has grown since the last call. */
static u64 growth(void)
{
	static u64 before;
	u64 grown = blocks_pool(heap()->bases)->used - before;

	before += grown;
	return grown;
}

static void declare_in_root(const char *name, const struct psmu_var_opts *opts)
{
	OK(psmu_var_declare(run.root, name, PSMU_VAR, opts, &var));
}

/* The figures are release 0.1's: the metadata, the data, and an entry for a declared variable. */
TEST(a_var_has_a_second_value_only_once_it_is_asked)
{
	start(&run);
	growth();
	var = new_i64(run.root, "small", PSMU_VAR, 1);
	EXPECT_EQ(192, growth());
	ASSERT_EQ(0, psmu_predict(run.root, var, PSMU_LAST, 1));
	EXPECT_EQ(0, growth());
	declare_in_root("declared", OPTS(.kind = PSMU_I64));
	declare_in_root("declared", OPTS(.kind = PSMU_I64));
	EXPECT_EQ(192 + 384, growth());

	var = new_var(run.root, "large", PSMU_VAR, .value_size = 4096);
	EXPECT_EQ(192 + 4160, growth());
	ASSERT_EQ(0, psmu_predict(run.root, var, PSMU_LAST, 0));
	EXPECT_EQ(0, growth());
	for (int i = 0; i < 2; i++)
		ASSERT_EQ(0, psmu_predict(run.root, var, PSMU_LAST, 1));
	EXPECT_EQ(4160, growth());
	EXPECT_EQ(0, stop(&run));
}

TEST(a_variable_takes_its_layout_and_last_value_with_it)
{
	start(&run);
	growth();
	var = new_var(run.root, "x", PSMU_VAR, .layout = &arm_layout, .flags = PSMU_KEEPS_LAST);
	ASSERT_EQ(0, psmu_var_destroy(run.root, var));
	EXPECT_EQ(0, growth());
	EXPECT_EQ(0, stop(&run));
}

static const struct layout *loaded(void)
{
	struct layout *layout;

	OK(var_layout_load(heap(), var->meta, &layout));
	return layout ? keep(layout) : NULL;
}

TEST(a_layout_is_kept_once_with_every_unit_that_is_stated)
{
	const struct psmu_layout *first = LAYOUT(2, U8("a", 0, .unit = "m"), U8("b", 1));
	const struct psmu_layout *second = LAYOUT(2, U8("a", 0), U8("b", 1, .unit = "s"));

	start(&run);
	declare_in_root("x", OPTS(.value_size = 2));
	EXPECT_EQ(NULL, loaded());
	declare_in_root("x", OPTS(.layout = first));
	EXPECT_EQ(built(first), loaded());
	declare_in_root("x", OPTS(.layout = second));
	growth();
	declare_in_root("x", OPTS(.layout = first));
	declare_in_root("x", OPTS(.layout = second));
	EXPECT_EQ(0, growth());
	EXPECT_EQ(built(LAYOUT(2, U8("a", 0, .unit = "m"), U8("b", 1, .unit = "s"))), loaded());
	EXPECT_EQ(0, stop(&run));
}

TEST(a_declared_variable_is_looked_up_before_it_can_be_opened)
{
	struct declared declared;
	struct psmu_var *mapped, wanted;

	EXPECT_EQ(-ENOENT, var_look_up(start(&run), "x", &declared));
	declare_in_root("x", OPTS(.layout = &joint_layout));
	ASSERT_EQ(0, var_look_up(run.root, "x", &declared));
	EXPECT_STREQ("main", declared.declarer);
	EXPECT_TRUE(declared.signature.value_size == 12 && declared.signature.has_layout);
	EXPECT_TRUE(declared.visible_from == 1 && declared.meta == var->meta);
	OK(var_describe(&wanted, &run.domain->policies, "x", PSMU_VAR, OPTS(.value_size = 12)));
	ASSERT_EQ(0, var_map_declared(run.root, &wanted, &mapped));
	EXPECT_EQ(var, mapped);
	EXPECT_EQ(0, stop(&run));
}

static struct shared_layout *declare_an_arm(void)
{
	start(&run);
	declare_in_root("x", OPTS(.layout = &arm_layout));
	return heap_at(heap(), var_meta_of(var)->layout);
}

static void must_be_refused_with(u64 *word, u64 wrong)
{
	struct layout *layout;
	u64 right = *word;

	*word = wrong;
	REFUSED(-EINVAL, "malformed", var_layout_load(heap(), var->meta, &layout));
	MUST(!layout);
	*word = right;
}

TEST(a_reader_refuses_wrong_offsets_and_sizes)
{
	struct shared_layout *shared = declare_an_arm();
	struct var_meta *meta = var_meta_of(var);

	must_be_refused_with(&meta->layout, meta->layout + 8);
	must_be_refused_with(&meta->layout, -(u64)BLOCK_UNIT);
	must_be_refused_with(&meta->layout, var->offset);
	must_be_refused_with(&meta->value_size, 8);
	must_be_refused_with(&shared->image_size, shared->image_size + 1);
	must_be_refused_with(&shared->image_size, 1ULL << 32);
	must_be_refused_with(&shared->image_size, UINT64_MAX);
	must_be_refused_with(&shared->image[0], UINT64_MAX);
	EXPECT_EQ(built(&arm_layout), loaded());
	EXPECT_EQ(0, stop(&run));
}

TEST(a_loop_of_layouts_and_an_endless_name_do_no_harm)
{
	struct shared_layout *shared = declare_an_arm();

	shared->older = var_meta_of(var)->layout;
	memset(shared->member, 'm', sizeof(shared->member));
	REFUSED(-EPROTOTYPE, "mmm' has x.name at byte 0",
		psmu_var_declare(run.root, "x", PSMU_VAR,
				 OPTS(.layout = LAYOUT(sizeof(struct arm), U8("a", 0))), &var));
	EXPECT_EQ(0, stop(&run));
}

TEST(an_overwritten_layout_fails_the_domain_of_a_declarer)
{
	declare_an_arm()->image[0] = 0;
	REFUSED(-ECONNABORTED, "variable 'x': the layout is malformed",
		psmu_var_declare(run.root, "x", PSMU_VAR, OPTS(.layout = &arm_layout), &var));
	EXPECT_EQ(-ECONNABORTED, stop(&run));
}

TEST_HARNESS_MAIN
