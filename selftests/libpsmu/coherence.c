// SPDX-License-Identifier: MIT
/* The coherence checker passes the built-in types. */
#include "coherence.h"

/* It is neither commutative nor associative. */
static void append_digit(void *sum, const void *value, size_t size, void *context)
{
	uint64_t digit;

	memcpy(&digit, value, sizeof(digit));
	*(uint64_t *)sum = *(uint64_t *)sum * 10 + digit;
}

static bool suits(enum psmu_op op, enum psmu_kind kind)
{
	if (op == PSMU_OP_AND || op == PSMU_OP_OR)
		return kind != PSMU_F64 && kind != PSMU_F32;
	return op <= PSMU_OP_NONE || kind != PSMU_BYTES;
}

/* Every op on every kind: single values to a depth of @steps, and vectors to one less. */
static void passes_with_all_ops(const struct psmu_type *type, unsigned int flags,
				unsigned int steps)
{
	unsigned int kind, op;

	for (kind = PSMU_BYTES; kind <= PSMU_F32; kind++) {
		for (op = flags ? PSMU_OP_SUM : PSMU_OP_NONE; op <= PSMU_OP_OR; op++) {
			struct psmu_var_opts var = *VAR(.kind = kind, .op = op, .flags = flags);

			if (!suits(op, kind))
				continue;
			var.value_size = kind == PSMU_BYTES;
			passes_to(type, &var, steps);
			var.value_size = 24;
			passes_to(type, &var, steps - 1);
		}
	}
}

FIXTURE(built_in)
{
	char unused;
};

FIXTURE_SETUP(built_in)
{
}

FIXTURE_TEARDOWN(built_in)
{
}

/* An emulated guest needs longer than the harness allows by default. */
#define TEST_BUILT_IN(name) TEST_F_TIMEOUT(built_in, name, 600)

TEST_BUILT_IN(signal)
{
	const int64_t five = 5;

	EXPECT_TRUE(passes(PSMU_SIGNAL, NULL).complete);
	passes_to(PSMU_SIGNAL, VAR(.kind = PSMU_I64, .initial = &five), 4);
	passes_with_all_ops(PSMU_SIGNAL, 0, 2);
}

TEST_BUILT_IN(ordered_signal)
{
	passes_to(PSMU_SIGNAL,
		  VAR(.kind = PSMU_I64, .combine = append_digit, .flags = PSMU_ORDERED), 3);
	passes_with_all_ops(PSMU_SIGNAL, PSMU_ORDERED, 2);
}

TEST_BUILT_IN(var_and_reg)
{
	passes_with_all_ops(PSMU_VAR, 0, 4);
	passes_with_all_ops(PSMU_REG, 0, 4);
}

TEST_BUILT_IN(mvar)
{
	EXPECT_TRUE(passes(PSMU_MVAR, NULL).complete);
	passes_to(PSMU_MVAR, VAR(.kind = PSMU_I64, .combine = append_digit), 4);
	passes_with_all_ops(PSMU_MVAR, 0, 4);
}

TEST_BUILT_IN(ivar)
{
	EXPECT_TRUE(passes(PSMU_IVAR, NULL).complete);
	EXPECT_TRUE(passes(PSMU_IVAR, I64).complete);
	EXPECT_TRUE(passes(PSMU_IVAR, VAR(.value_size = 99)).complete);
}

TEST_BUILT_IN(event)
{
	passes_to(PSMU_EVENT, NULL, 8);
	passes_to(PSMU_EVENT, I64, 4);
	passes_to(PSMU_EVENT, VAR(.kind = PSMU_F32), 2);
	passes_to(PSMU_EVENT, VAR(.value_size = 99), 2);
}

/* The samples overflow the smaller capacities, and give a map two values for one key. */
TEST_BUILT_IN(set_and_map)
{
	unsigned int kind;
	size_t capacity;

	for (kind = PSMU_BYTES; kind <= PSMU_F32; kind++) {
		for (capacity = 1; capacity <= (kind == PSMU_I64 ? 4 : 2); capacity++) {
			struct psmu_var_opts var = *VAR(.kind = kind, .capacity = capacity);

			var.value_size = kind == PSMU_BYTES ? 3 : 0;
			EXPECT_TRUE(passes(PSMU_SET, &var).complete);
			var.value_size = 16;
			var.key_size = 8;
			EXPECT_TRUE(passes(PSMU_MAP, &var).complete);
		}
	}
}

TEST_BUILT_IN(counter)
{
	const int64_t three = 3;

	EXPECT_EQ(32, passes(PSMU_COUNTER, NULL).nr_steps);
	EXPECT_EQ(32, passes(PSMU_COUNTER, VAR(.kind = PSMU_I64, .initial = &three)).nr_steps);
}

TEST_BUILT_IN(fifo)
{
	size_t capacity;

	for (capacity = 1; capacity <= 3; capacity++) {
		EXPECT_TRUE(passes(PSMU_FIFO, VAR(.capacity = capacity)).complete);
		EXPECT_TRUE(
			passes(PSMU_FIFO, VAR(.kind = PSMU_I64, .capacity = capacity)).complete);
		EXPECT_TRUE(
			passes(PSMU_FIFO, VAR(.value_size = 99, .capacity = capacity)).complete);
	}
}

static int input_fd;

static int rewind_input(const struct psmu_object *object)
{
	return lseek(input_fd, 0, SEEK_SET) ? -errno : 0;
}

/* The checker plays one variable after the other, so each can read the input from its start. */
TEST_BUILT_IN(console)
{
	static const char input[] = "one\ntwo\r\n\nlonger than the capacity\nlast";
	int fd = memfd_create("input", 0);
	const struct psmu_var_opts *var = VAR(.capacity = 8, .context = PSMU_FD(fd));
	struct psmu_type type = *PSMU_CONSOLE;
	struct psmu_coherence result;

	ASSERT_EQ(strlen(input), write(fd, input, strlen(input)));
	input_fd = fd;
	type.init = rewind_input;
	result = passes(&type, var);
	EXPECT_TRUE(result.complete);
	/* A new variable; then each of five lines and the end, in its tick and the next. */
	EXPECT_EQ(13, result.nr_states);

	type.policy = "fetch: fetch. read: none. status: fetch";
	EXPECT_EQ(PSMU_FLAW_ORDER, psmu_coherence_check(&type, var, NULL, NULL));
	close(fd);
}

TEST_HARNESS_MAIN
