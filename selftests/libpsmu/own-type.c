// SPDX-License-Identifier: MIT
/* A type from outside the library: methods that wait for a value, and that go wrong. */
#include <psmu/type.h>

#include "helpers.h"

enum {
	RAISE = PSMU_FIRST_USER_METHOD,
	RETURN = PSMU_MAX_METHOD
};

static struct run run;
static struct psmu_var *gauge;

static int gauge_raise(const struct psmu_object *object, const struct psmu_args *args)
{
	++*(int *)object->data;
	return 0;
}

static int gauge_at_least(const struct psmu_object *object, const struct psmu_args *args)
{
	return *(int *)object->data >= *(const int *)args->arg ? 0 : -EAGAIN;
}

static int gauge_return(const struct psmu_object *object, const struct psmu_args *args)
{
	return *(const int *)args->arg;
}

/* There is no third state. */
static unsigned int gauge_state(const struct psmu_object *object)
{
	return *(int *)object->data / 10;
}

static const struct psmu_method gauge_methods[] = {
	{ .id = RAISE, .name = "raise", .call = gauge_raise },
	{ .id = PSMU_AT_LEAST,
	  .name = "at_least",
	  .flags = PSMU_METHOD_READS | PSMU_METHOD_WAITS,
	  .arg_size = sizeof(int),
	  .call = gauge_at_least },
	{ .id = RETURN, .name = "return", .arg_size = sizeof(int), .call = gauge_return },
};

static const struct psmu_type gauge_type = {
	.size = sizeof(gauge_type),
	.name = "gauge",
	.states = "low, high",
	.policy = "raise, at_least: none. return: return",
	PSMU_METHODS(gauge_methods),
	.data_size = sizeof(int),
	.state = gauge_state,
};

static int call(struct psmu_thread *self, int method, int arg)
{
	return psmu_call(self, gauge, method, &arg, method == RAISE ? 0 : sizeof(arg), NULL, 0);
}

static int await_level(struct psmu_thread *self, void *level)
{
	return call(self, PSMU_AT_LEAST, (intptr_t)level);
}

static int raise_three_times(struct psmu_thread *self, void *arg)
{
	for (int i = 0; i < 3; i++) {
		await_blocked(run.domain, 1);
		OK(call(self, RAISE, 0));
	}
	return 0;
}

static int run_waiter(enum psmu_place place, intptr_t level)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	gauge = new_var(run.root, "gauge", &gauge_type);
	psmu_fork_add(fork, "waiter", place, await_level, (void *)level);
	psmu_fork_add(fork, NULL, place, raise_three_times, NULL);
	return psmu_fork_run(fork) ?: psmu_fork_status(fork, 0);
}

TEST_PLACES(threshold_is_reached)
{
	EXPECT_EQ(0, run_waiter(place, 3));
	EXPECT_EQ(0, stop(&run));
}

TEST_PLACES(threshold_is_never_reached)
{
	REFUSED(-EDEADLK, "'waiter' waits to call gauge.at_least, but gauge never gets that far",
		run_waiter(place, 4));
	EXPECT_EQ(-EDEADLK, stop(&run));
}

static int fail_then_succeed(struct psmu_thread *self, void *arg)
{
	REFUSED(-ERANGE, "called gauge.return, which returned", call(self, RETURN, -ERANGE));
	/* Only a method that says so can wait. */
	REFUSED(-EAGAIN, "called gauge.return", call(self, RETURN, -EAGAIN));
	return call(self, RETURN, 5);
}

TEST_PLACES(error_of_a_method_leaves_the_booking)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	gauge = new_var(run.root, "gauge", &gauge_type);
	psmu_fork_add(fork, NULL, place, fail_then_succeed, NULL);
	psmu_fork_book(fork, gauge, RETURN, 1);
	ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(5, psmu_fork_status(fork, 0));
	EXPECT_EQ(0, stop(&run));
}

TEST(no_memory_fails_the_domain)
{
	gauge = new_var(start(&run), "gauge", &gauge_type);
	REFUSED(-ENOMEM, "called gauge.return", call(run.root, RETURN, -ENOMEM));
	EXPECT_EQ(-ENOMEM, stop(&run));
}

TEST(unknown_state_fails_the_domain)
{
	gauge = new_var(start(&run), "gauge", &gauge_type);
	for (int i = 1; i < 20; i++)
		OK(call(run.root, RAISE, 0));
	REFUSED(-ECONNABORTED, "in state 2, but has only 2", call(run.root, RAISE, 0));
	EXPECT_EQ(-ECONNABORTED, stop(&run));
}

static int lamp_set(const struct psmu_object *object, const struct psmu_args *args)
{
	*(unsigned char *)object->data = *(const int *)args->arg;
	return 0;
}

TEST(a_state_in_the_first_byte_is_heeded_and_checked)
{
	static const struct psmu_method methods[] = {
		{ .id = RETURN, .name = "set", .arg_size = sizeof(int), .call = lamp_set },
		{ .id = RAISE, .name = "raise", .call = gauge_raise },
	};
	static const struct psmu_type lamp = {
		.size = sizeof(lamp),
		.name = "lamp",
		.states = "off, on",
		.policy = "set: set. raise (on): set, raise",
		PSMU_METHODS(methods),
		.data_size = sizeof(int),
		.state = psmu_object_first_byte,
	};

	EXPECT_EQ(7, psmu_object_first_byte(&(struct psmu_object){ .data = (char[]){ 7, 1 } }));
	gauge = new_var(start(&run), "lamp", &lamp);
	OK(call(run.root, RETURN, 1) ?: psmu_wait(run.root, gauge, RAISE));
	REFUSED(-ECONNABORTED, "in state 2, but has only 2", call(run.root, RETURN, 2));
	EXPECT_EQ(-ECONNABORTED, stop(&run));
}

TEST_HARNESS_MAIN
