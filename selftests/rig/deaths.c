// SPDX-License-Identifier: MIT
/* An observer or a setter that dies with one of the rig's locks, or half way through a change. */
#include <dlfcn.h>
#include <pthread.h>

#include "cast.h"

#define TABLE_SIZE (1 << 18)

PSMU_ARRAY_LAYOUT(table_layout, uint8_t[TABLE_SIZE]);

/* The process dies in place of so many'th unlock in the shared heap; never if this is 0. */
static _Thread_local int fatal_unlock;

/* A death with the user engine's lock fails any domain, so that one does not count. */
static bool is_in_shared_heap(const void *address)
{
	FILE *maps = fopen("/proc/self/maps", "re");
	bool found = false;
	char line[512];

	MUST(maps);
	while (!found && fgets(line, sizeof(line), maps)) {
		char *rest;
		uintptr_t start = strtoul(line, &rest, 16), end = strtoul(rest + 1, &rest, 16);

		found = (uintptr_t)address >= start && (uintptr_t)address < end && rest[4] == 's' &&
			(!strstr(rest, "memfd:") || strstr(rest, "values"));
	}
	fclose(maps);
	return found;
}

/* A sanitizer must hear of each unlock. */
int sanitizers_unlock(pthread_mutex_t *mutex) __asm__("__interceptor_pthread_mutex_unlock")
	__attribute__((weak));

static int (*libcs_unlock)(pthread_mutex_t *mutex);

static __attribute__((constructor)) void find_libcs_unlock(void)
{
	libcs_unlock = dlsym(RTLD_NEXT, "pthread_mutex_unlock");
}

int pthread_mutex_unlock(pthread_mutex_t *mutex)
{
	if (fatal_unlock && is_in_shared_heap(mutex) && !--fatal_unlock)
		raise(SIGKILL);
	return (sanitizers_unlock ?: libcs_unlock)(mutex);
}

static int set_table(struct psmu_control *control, uint8_t value)
{
	static uint8_t table[TABLE_SIZE];
	const struct psmu_setting settings[] = {
		{ .name = "table",
		  .value = memset(table, value, sizeof(table)),
		  .size = TABLE_SIZE },
		{ .name = "gain", .value = &(int64_t){ value }, .size = sizeof(int64_t) },
	};

	return psmu_control_set(control, settings, ARRAY_SIZE(settings));
}

/* Runs in even ticks, and tells the value that both parameters must have throughout. */
static void check_table(struct psmu_member *m)
{
	struct psmu_port *table = psmu_member_parameter(m, "table", &table_layout, NULL);
	struct psmu_port *gain = parameter(m, "gain", 0), *count = output(m, "count");
	const void *memory;

	OK(psmu_member_every(m, 2));
	while (next(m)) {
		OK(psmu_port_borrow_read(table, &memory));
		MUST(*(const uint8_t *)memory == get(gain));
		MUST(!memcmp(memory, (const char *)memory + 1, TABLE_SIZE - 1));
		OK(psmu_port_release(table));
		news->count = get(gain);
		put(count, tick_of(m));
	}
}

static bool ends_after_kill(struct psmu_control *control, struct actor *checker)
{
	OK(psmu_control_kill(control));
	psmu_control_close(control);
	return ends_well(checker);
}

static int chosen_unlock;

/* It alone runs in tick 1, and so applies the change. */
static void observe_until_chosen_unlock(struct psmu_member *m)
{
	psmu_member_parameter(m, "table", &table_layout, NULL);
	input(m, "count", DELAYED);
	fatal_unlock = chosen_unlock;
	MUST(next(m) && next(m));
	fatal_unlock = 0;
}

LONG_TEST(an_observer_may_die_with_each_lock_from_its_start_to_applying_a_change)
{
	int status = -SIGKILL;

	for (chosen_unlock = 1; status; chosen_unlock++) {
		struct actor *checker, *eye, *idler;
		struct psmu_control *control;

		new_rig(FOUNDERS("checker", "eye", "idler"), .clock = PSMU_CLOCK_STEPPED);
		checker = start_member("checker", check_table);
		eye = start_role(OBSERVER("eye", observe_until_chosen_unlock));
		idler = start_member("idler", idle);
		control = open_control();
		ASSERT_EQ(0, psmu_control_wait(control, NULL) ?: set_table(control, 7));
		step(control, 2);
		EXPECT_EQ(7, (int64_t)news->count);
		status = reap(eye->pid);
		ASSERT_TRUE(!status || status == -SIGKILL);
		ASSERT_TRUE(ends_after_kill(control, checker) && ends_well(idler));
	}
	EXPECT_LT(8, chosen_unlock);
}

static void die(int signal)
{
	raise(SIGKILL);
}

/* Takes away its own right to write a page in the middle of the table. */
static void observe_until_half_way(struct psmu_member *m)
{
	struct psmu_port *table = psmu_member_parameter(m, "table", &table_layout, NULL);
	size_t page = sysconf(_SC_PAGESIZE);
	const void *memory;
	char *middle;

	MUST(next(m));
	OK(psmu_port_borrow_read(table, &memory) ?: psmu_port_release(table));
	middle = (char *)memory + TABLE_SIZE / 2;
	MUST(signal(SIGSEGV, die) != SIG_ERR);
	OK(mprotect(middle - (uintptr_t)middle % page, page, PROT_READ));
	next(m);
}

TEST(an_observer_may_die_half_way_through_a_change)
{
	struct actor *checker, *eye;
	struct psmu_control *control;

	new_rig(FOUNDERS("checker", "eye"), .clock = PSMU_CLOCK_STEPPED);
	checker = start_member("checker", check_table);
	eye = start_role(OBSERVER("eye", observe_until_half_way));
	control = open_control();
	ASSERT_EQ(0, psmu_control_wait(control, NULL) ?: set_table(control, 7));
	step(control, 2);
	EXPECT_EQ(-SIGKILL, reap(eye->pid));
	EXPECT_EQ(7, (int64_t)news->count);
	EXPECT_TRUE(ends_after_kill(control, checker));
}

LONG_TEST(a_setter_may_die_with_each_lock)
{
	struct psmu_control *control;
	struct actor *checker;
	int status = -SIGKILL;

	new_rig(FOUNDERS("checker"), .clock = PSMU_CLOCK_STEPPED);
	checker = start_member("checker", check_table);
	control = open_control();
	ASSERT_EQ(0, psmu_control_wait(control, NULL));
	for (chosen_unlock = 1; status; chosen_unlock++) {
		pid_t pid = fork_child();

		if (!pid) {
			fatal_unlock = chosen_unlock;
			_exit(!!set_table(control, chosen_unlock));
		}
		status = reap(pid);
		ASSERT_TRUE(!status || status == -SIGKILL);
		step(control, 2);
		EXPECT_TRUE(news->count == chosen_unlock || (status && !news->count));
		ASSERT_EQ(0, set_table(control, 0));
	}
	EXPECT_LT(3, chosen_unlock);
	EXPECT_TRUE(ends_after_kill(control, checker));
}

TEST_HARNESS_MAIN
