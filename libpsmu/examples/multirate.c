// SPDX-License-Identifier: MIT
/*
 * A control loop of separate executables at 1 kHz, with a planner at 10 Hz. This only
 * starts them; they are in multirate/members. The trace is the same in any order:
 *
 *	multirate planner controller sensor plant
 */
#include <err.h>
#include <libgen.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define MEMBERS 4
#define GAP_MICROSECONDS 20000

static const char *const members[MEMBERS] = { "plant", "sensor", "controller", "planner" };

static void check_order(const char *const *order, int count)
{
	int seen = 0;

	for (int i = 0; i < count * MEMBERS; i++)
		seen |= !strcmp(order[i / MEMBERS], members[i % MEMBERS]) << i % MEMBERS;
	if (count != MEMBERS || seen != (1 << MEMBERS) - 1)
		errx(2,
		     "give no arguments, or plant, sensor, controller and planner in some order");
}

static pid_t start(const char *folder, const char *member, char *domain)
{
	char path[PATH_MAX + 64];
	pid_t pid;

	snprintf(path, sizeof(path), "%s/../libexec/multirate/%s", folder, member);
	if (posix_spawn(&pid, path, NULL, NULL, (char *[]){ path, domain, NULL }, environ)) {
		warnx("cannot run %s", path);
		return 0;
	}
	usleep(GAP_MICROSECONDS);
	return pid;
}

int main(int argc, char **argv)
{
	const char *const *order = argc > 1 ? (const char *const *)argv + 1 : members;
	char *self = realpath("/proc/self/exe", NULL), domain[32];
	const char *folder = self ? dirname(self) : ".";
	int status, started, failed;
	pid_t pids[MEMBERS];

	check_order(order, argc > 1 ? argc - 1 : MEMBERS);
	/* A name of its own, so that runs at the same time do not join one domain. */
	snprintf(domain, sizeof(domain), "multirate-%d", (int)getpid());
	for (started = 0; started < MEMBERS; started++) {
		pids[started] = start(folder, order[started], domain);
		if (!pids[started])
			break;
	}
	for (failed = started < MEMBERS; failed && started;)
		kill(pids[--started], SIGTERM);
	while (wait(&status) > 0)
		failed |= status != 0;
	free(self);
	return failed;
}
