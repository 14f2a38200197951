// SPDX-License-Identifier: MIT
#include <poll.h>
#include <unistd.h>

#include "sample.h"

enum {
	TICKS = 3
};

static int echo(struct psmu_thread *self, void *console)
{
	/* sample: console */
	char line[PSMU_CONSOLE_CAPACITY + 1];

	while (!psmu_fetch(self, console) &&
	       psmu_read_line(self, console, line, sizeof(line)) >= 0) {
		psmu_printf(self, "> %s\n", line);
		psmu_pause(self);
	}
	/* end of sample */
	return (int)psmu_tick(self);
}

static void run_console(void)
{
	static const char input[] = "one\ntwo\r\nthree\nfour";
	struct psmu_domain *domain = BEGIN();
	struct psmu_thread *self = psmu_domain_root(domain);
	struct psmu_fork *fork = psmu_fork_create(self);
	struct psmu_var *console;
	int fds[2];

	EXPECT(pipe(fds) == 0 && write(fds[1], input, strlen(input)) == (ssize_t)strlen(input));
	close(fds[1]);
	EXPECT(psmu_var_create(self, "console", PSMU_CONSOLE,
			       PSMU_OPTS(psmu_var_opts, .context = PSMU_FD(fds[0])),
			       &console) == 0);
	psmu_fork_add(fork, "echo", PSMU_PROCESS, echo, console);
	psmu_fork_book(fork, console, PSMU_FETCH, 1);
	EXPECT(psmu_fork_run(fork) == 0 && psmu_fork_status(fork, 0) == 4);
	EXPECT(psmu_domain_destroy(domain) == 0);
	EXPECT(!strcmp(printed, "> one\n> two\n> three\n> four\n"));
	close(fds[0]);
}

/* sample: poll */
static int pause_by_polling(struct psmu_thread *self)
{
	struct pollfd ready = { .fd = psmu_poll_fd(self), .events = POLLIN };
	int ret;

	if (ready.fd < 0)
		return ready.fd;
	psmu_set_deadline(self, &(struct timespec){ 0 });
	while ((ret = psmu_pause(self)) == -ETIMEDOUT)
		poll(&ready, 1, -1); /* With your own descriptors. */
	psmu_set_deadline(self, NULL);
	return ret;
}

/* end of sample */

static int poller(struct psmu_thread *self, void *arg)
{
	for (uint64_t tick = 1; tick <= TICKS; tick++)
		EXPECT(pause_by_polling(self) == 0 && psmu_tick(self) == tick);
	return 0;
}

/* Makes it likely that poller() has to wait in poll(). The result is the same if it does not. */
static int slow_sibling(struct psmu_thread *self, void *arg)
{
	for (int tick = 0; tick < TICKS; tick++) {
		usleep(20000);
		EXPECT(psmu_pause(self) == 0);
	}
	return 0;
}

static void run_poll(void)
{
	struct psmu_domain *domain = BEGIN();
	struct psmu_fork *fork = psmu_fork_create(psmu_domain_root(domain));

	psmu_fork_add(fork, "poller", PSMU_PTHREAD, poller, NULL);
	psmu_fork_add(fork, "slow_sibling", PSMU_PTHREAD, slow_sibling, NULL);
	EXPECT(psmu_fork_run(fork) == 0);
	EXPECT(psmu_domain_destroy(domain) == 0);
}

int main(void)
{
	run_console();
	run_poll();
	return 0;
}
