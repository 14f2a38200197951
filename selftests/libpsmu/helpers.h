/* SPDX-License-Identifier: MIT */
/*
 * What the library's tests share. They use only its public headers, and run on
 * the engine that $PSM_ENGINE names.
 *
 * The harness's assertions are for the root thread. Children and helpers use
 * MUST(), which aborts: the test ends, or its root gets -EOWNERDEAD.
 */
#ifndef SELFTESTS_LIBPSMU_HELPERS_H
#define SELFTESTS_LIBPSMU_HELPERS_H

#include <errno.h>
#include <inttypes.h>
#include <psmu.h>
#include <psmu/inspect.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include <kselftest_harness.h>

#include "effort.h"
#include "sanitizer.h"

#define MS 1000000ULL
/* How long to wait for something that must happen. */
#define PATIENCE_MS 20000

#define MUST(condition) must(condition, #condition, __FILE__, __LINE__)
/* The call returns 0. */
#define OK(call) MUST((call) == 0)
/* The call returns @error, and the last error contains @text. */
#define REFUSED(error, text, call) MUST(is_error(call, error, text))

#define EVENTUALLY(condition)                                                  \
	do {                                                                   \
		uint64_t give_up = now() + PATIENCE_MS * MS;                   \
		while (!(condition)) {                                         \
			must(now() < give_up, #condition, __FILE__, __LINE__); \
			usleep(1000);                                          \
		}                                                              \
	} while (0)

/* The last line of the report of a cycle. */
#define CYCLE_CURES \
	"\nto break the cycle, withdraw a booking that will not be used (psmu_withdraw()); in a feedback loop, let one thread read last tick's value (a signal's psmu_last(), or PSMU_REG)"

/* Two tests with one body, which gets the @place of its children. */
#define TEST_PLACES(name)                                                                  \
	static void name##_body(struct __test_metadata *_metadata, enum psmu_place place); \
	TEST(name##_process)                                                               \
	{                                                                                  \
		name##_body(_metadata, PSMU_PROCESS);                                      \
	}                                                                                  \
	TEST(name##_pthread)                                                               \
	{                                                                                  \
		name##_body(_metadata, PSMU_PTHREAD);                                      \
	}                                                                                  \
	static void name##_body(struct __test_metadata *_metadata, enum psmu_place place)

/* start(&run, .ticks = 3) takes the fields of struct psmu_domain_opts, if any. */
#define start(run, ...) start_with(run, PSMU_OPTS(psmu_domain_opts, __VA_ARGS__))

/* new_var(self, "queue", PSMU_FIFO, .capacity = 2) takes those of struct psmu_var_opts. */
#define new_var(self, name, type, ...) \
	new_var_with(self, name, type, PSMU_OPTS(psmu_var_opts, __VA_ARGS__))

/* A domain, and what it has printed. */
struct run {
	struct psmu_domain *domain;
	struct psmu_thread *root;
	size_t length;
	char output[16384];
};

static inline void must(bool ok, const char *what, const char *file, int line)
{
	if (ok)
		return;
	fprintf(stderr, "# %s:%d: failed: %s\n# last error: %s\n", file, line, what,
		psmu_last_error());
	abort();
}

static inline bool is_error(int ret, int error, const char *text)
{
	if (ret != error)
		fprintf(stderr, "# got %d, not %d\n", ret, error);
	return ret == error && strstr(psmu_last_error(), text);
}

/* ---- The host ---- */

static inline uint64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000 * MS + time.tv_nsec;
}

static inline struct timespec time_at(uint64_t ns)
{
	return (struct timespec){ .tv_sec = ns / (1000 * MS), .tv_nsec = ns % (1000 * MS) };
}

/* Zeroed memory that child processes share, behind the domain's back. */
static inline void *shared(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	MUST(memory != MAP_FAILED);
	return memory;
}

/* Returns the exit status, or the negated signal. */
static inline int reap(pid_t pid)
{
	int status;

	MUST(waitpid(pid, &status, 0) == pid);
	return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
}

/* ---- Domains ---- */

/* Random delays in the domains made from now on; none with @seed 0. */
static inline void set_jitter(int seed)
{
	char text[16];

	snprintf(text, sizeof(text), "%d", seed);
	OK(setenv("PSM_JITTER", text, true));
}

static inline int keep_output(uint64_t tick, const char *text, size_t length, void *context)
{
	struct run *run = context;

	MUST(length < sizeof(run->output) - run->length);
	memcpy(run->output + run->length, text, length);
	run->length += length;
	run->output[run->length] = '\0';
	return 0;
}

static inline struct psmu_thread *start_with(struct run *run, const struct psmu_domain_opts *given)
{
	struct psmu_domain_opts opts = *given;

	run->length = 0;
	run->output[0] = '\0';
	if (!opts.output) {
		opts.output = keep_output;
		opts.output_context = run;
	}
	OK(psmu_domain_create(&opts, &run->domain));
	run->root = psmu_domain_root(run->domain);
	return run->root;
}

/* Only after this is the last tick's output there. */
static inline int stop(struct run *run)
{
	return psmu_domain_destroy(run->domain);
}

/* What the engine counts at this instant. The name is not valid. */
static inline struct psmu_domain_info census(struct psmu_domain *domain)
{
	struct psmu_snapshot *snapshot;
	struct psmu_domain_info info;

	OK(psmu_snapshot_take(domain, &snapshot));
	info = *psmu_snapshot_domain(snapshot);
	info.name = NULL;
	psmu_snapshot_destroy(snapshot);
	return info;
}

/* Forces the schedule in which @count calls come too early. Any member may call it. */
static inline void await_blocked(struct psmu_domain *domain, size_t count)
{
	EVENTUALLY(census(domain).nr_blocked == count);
}

/* ---- Variables ---- */

static inline struct psmu_var *new_var_with(struct psmu_thread *self, const char *name,
					    const struct psmu_type *type,
					    const struct psmu_var_opts *opts)
{
	struct psmu_var *var;

	OK(psmu_var_create(self, name, type, opts, &var));
	return var;
}

static inline struct psmu_var *new_i64(struct psmu_thread *self, const char *name,
				       const struct psmu_type *type, int64_t initial)
{
	struct psmu_var *var;

	OK(psmu_var_create_i64(self, name, type, initial, &var));
	return var;
}

/* The number that PSMU_READ, PSMU_LAST, PSMU_TAKE or PSMU_POP gives. */
static inline int64_t get_i64(struct psmu_thread *self, struct psmu_var *var, int method)
{
	int64_t value;

	OK(psmu_call_number(self, var, method, PSMU_I64, NULL, &value));
	return value;
}

static inline int64_t read_i64(struct psmu_thread *self, struct psmu_var *var)
{
	return get_i64(self, var, PSMU_READ);
}

#endif /* SELFTESTS_LIBPSMU_HELPERS_H */
