// SPDX-License-Identifier: MIT
/* Large values in the log. One thread writes and then reads, so each test fixes who is ahead. */
#include <sys/resource.h>

#include "observe/log.h"
#include "runtime/var/value-ring.h"
#include "runtime/var/var.h"

#include "libpsmu/helpers.h"

#define LARGE (1 << 20)
#define MEDIUM 1000

static struct psmu_domain *domain;
static struct psmu_thread *root;
static char bytes[LARGE];

/* @needed is its answer for any value. The counts are of the values that ticks have left. */
struct reader {
	struct engine engine;
	struct log *log;
	u64 needed;
	int nr_whole;
	int nr_cut;
	int nr_wrong;
};

static u64 needs(const struct value *value, void *reader)
{
	return ((struct reader *)reader)->needed;
}

static struct psmu_var *begin_with(size_t size)
{
	struct psmu_var *var;

	MUST(!psmu_domain_create(NULL, &domain));
	root = psmu_domain_root(domain);
	MUST(!psmu_var_create(root, "v", PSMU_VAR, PSMU_OPTS(psmu_var_opts, .value_size = size),
			      &var));
	return var;
}

static void attach(struct reader *reader, u64 needed)
{
	*reader = (struct reader){ .needed = needed };
	MUST(!engine_open(&reader->engine, domain->engine.ops->kind, domain->engine.id));
	MUST(!log_open(&reader->engine, PSM_LOG_VALUES, (struct log_interest){ needs, reader },
		       &reader->log));
}

static void detach(struct reader *reader)
{
	log_close(reader->log);
	reader->engine.ops->close(&reader->engine);
}

/* Every byte is the tick plus 1. */
static void write_tick(struct psmu_var *var)
{
	size_t size = var->object.value_size;

	MUST(!psmu_call(root, var, PSMU_WRITE, memset(bytes, (int)psmu_tick(root) + 1, size), size,
			NULL, 0));
}

static void run_ticks(struct psmu_var *var, int count)
{
	while (count--) {
		write_tick(var);
		MUST(!psmu_pause(root));
	}
}

static void catch_up(struct reader *reader)
{
	const struct value *value = NULL;
	struct log_entry entry;

	while (log_next(reader->log, &entry) > 0) {
		if (entry.kind == LOG_VALUE)
			value = &entry.var->value;
		if (entry.kind != LOG_TICK_END || !value)
			continue;
		if (memchr_inv(value->info.value, (u8)(entry.tick + 1), value->size))
			reader->nr_wrong++;
		else if (value->size == value->info.value_bytes)
			reader->nr_whole++;
		else
			reader->nr_cut++;
	}
}

static u64 *ring_head(void)
{
	return &domain_shared(domain)->value_ring_head;
}

TEST(nothing_is_copied_without_a_reader)
{
	run_ticks(begin_with(LARGE), 3);
	EXPECT_EQ(0, *ring_head());
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

/* The first write comes before the writer has entered the engine again. */
TEST(a_late_reader_gets_each_ticks_own_value)
{
	struct psmu_var *var = begin_with(LARGE);
	struct reader reader;

	attach(&reader, UINT64_MAX);
	run_ticks(var, 5);
	catch_up(&reader);
	EXPECT_EQ(5, reader.nr_whole);
	detach(&reader);
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

TEST(values_that_cross_the_end_of_the_ring_are_whole)
{
	struct psmu_var *var = begin_with(LARGE - 100);
	struct reader reader;

	*ring_head() = VALUE_RING_SIZE - 3 * LARGE / 2;
	attach(&reader, UINT64_MAX);
	run_ticks(var, 4);
	catch_up(&reader);
	EXPECT_EQ(4, reader.nr_whole);
	detach(&reader);
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

TEST(a_value_is_copied_only_while_some_reader_wants_it)
{
	struct psmu_var *var = begin_with(LARGE);
	struct reader content, eager;

	attach(&content, PSMU_MAX_VIEW);
	run_ticks(var, 2);
	EXPECT_EQ(0, *ring_head());

	attach(&eager, UINT64_MAX);
	run_ticks(var, 3);
	catch_up(&eager);
	EXPECT_EQ(3, eager.nr_whole);
	detach(&eager);

	run_ticks(var, 2);
	EXPECT_EQ(3 * LARGE, *ring_head());
	catch_up(&content);
	EXPECT_EQ(7, content.nr_cut);
	detach(&content);
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

TEST(copies_end_with_the_reader_though_the_log_goes_on)
{
	struct psmu_var *var = begin_with(LARGE);
	struct reader reader;

	attach(&reader, UINT64_MAX);
	run_ticks(var, 1);
	detach(&reader);
	run_ticks(var, 2);
	EXPECT_EQ(PSM_LOG_VALUES, domain->engine.board->logs);
	EXPECT_EQ(LARGE, *ring_head());
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

TEST(an_overwritten_value_is_cut_to_its_start)
{
	struct psmu_var *var = begin_with(LARGE);
	struct reader reader;

	attach(&reader, UINT64_MAX);
	run_ticks(var, 2);
	*ring_head() = VALUE_RING_SIZE;
	run_ticks(var, 1);
	catch_up(&reader);
	EXPECT_EQ(1, reader.nr_cut);
	EXPECT_EQ(2, reader.nr_whole);
	detach(&reader);
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

TEST(a_tick_with_too_much_loses_its_value_and_not_the_log)
{
	struct psmu_var *var = begin_with(LARGE);
	struct reader reader;

	attach(&reader, UINT64_MAX);
	for (int i = 0; i < 100; i++)
		write_tick(var);
	EXPECT_EQ(VALUE_RING_TICK_SIZE, *ring_head());
	run_ticks(var, 2);
	catch_up(&reader);
	EXPECT_EQ(1, reader.nr_cut);
	EXPECT_EQ(1, reader.nr_whole);
	detach(&reader);
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

/* Inline, these would be more than the log holds. */
TEST(many_medium_values_in_a_tick_go_to_the_ring)
{
	struct psmu_var *var = begin_with(MEDIUM);
	struct reader reader;

	attach(&reader, UINT64_MAX);
	run_ticks(var, 1);
	EXPECT_EQ(0, *ring_head());
	for (int i = 0; i < 5000; i++)
		write_tick(var);
	run_ticks(var, 1);
	catch_up(&reader);
	EXPECT_EQ(2, reader.nr_whole);
	detach(&reader);
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

/* Only the user engine's file has to grow for the ring. */
TEST(a_member_that_cannot_use_the_ring_goes_on)
{
	struct psmu_var *var = begin_with(LARGE);
	struct rlimit old, low;
	struct reader reader;

	attach(&reader, UINT64_MAX);
	ASSERT_EQ(0, getrlimit(RLIMIT_FSIZE, &old));
	low = (struct rlimit){ 1 << 30, old.rlim_max };
	ASSERT_EQ(0, setrlimit(RLIMIT_FSIZE, &low));
	run_ticks(var, 2);
	ASSERT_EQ(0, setrlimit(RLIMIT_FSIZE, &old));
	catch_up(&reader);
	EXPECT_EQ(2, domain->engine.values.extends_file ? reader.nr_cut : reader.nr_whole);
	detach(&reader);
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

/* Makes a variable whose layout, with a long name in it, is too large to go inline. */
static struct psmu_var *make_with_field(char letter)
{
	static char name[2000];
	const struct psmu_layout_field field = { .name = memset(name, letter, sizeof(name) - 1),
						 .element_size = 1,
						 .type = PSMU_FIELD_U8 };
	const struct psmu_layout layout = { 1, &field, 1 };
	struct psmu_var *var;

	MUST(!psmu_var_create(root, "typed", PSMU_VAR, PSMU_OPTS(psmu_var_opts, .layout = &layout),
			      &var));
	return var;
}

/* The first letter of each variable's field, or '?' if its layout is lost. */
static const char *fields_in_log(struct reader *reader)
{
	static char letters[8];
	struct log_entry entry;
	size_t count = 0;

	while (log_next(reader->log, &entry) > 0 && count < sizeof(letters) - 1) {
		const struct value *value = entry.kind == LOG_VALUE ? &entry.var->value : NULL;

		if (value && value->layout)
			letters[count++] = *node_name(value->layout, &value->layout->nodes[1]);
		else if (value && value->malformed)
			letters[count++] = '?';
	}
	letters[count] = '\0';
	return letters;
}

/* The second variable takes the memory of the first. */
TEST(a_variable_that_has_gone_has_its_own_layout_or_none)
{
	struct psmu_var *var = begin_with(1);
	struct reader reader;

	attach(&reader, UINT64_MAX);
	for (int overwritten = 0; overwritten < 2; overwritten++) {
		var_destroy(root, make_with_field('a'));
		make_with_field('b');
		*ring_head() += overwritten * VALUE_RING_SIZE;
		run_ticks(var, 1);
		EXPECT_STREQ(overwritten ? "?b" : "ab", fields_in_log(&reader));
	}
	detach(&reader);
	EXPECT_EQ(0, psmu_domain_destroy(domain));
}

TEST_HARNESS_MAIN
