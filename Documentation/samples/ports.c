// SPDX-License-Identifier: MIT
#include <psmu/port.h>
#include <sys/wait.h>
#include <unistd.h>

#include "sample.h"

/* sample: input */
static int print_input(struct psmu_thread *self, int fd)
{
	const struct psmu_var_opts *opts =
		PSMU_OPTS(psmu_var_opts, .kind = PSMU_F64, .capacity = 4, .context = PSMU_FD(fd));
	struct psmu_var *sensor;
	double values[4];
	int count;

	if (psmu_var_create(self, "sensor", PSMU_INPUT, opts, &sensor))
		errx(1, "%s", psmu_last_error());
	while ((count = psmu_read_input(self, sensor, values, sizeof(values))) >= 0) {
		for (int i = 0; i < count; i++)
			psmu_printf(self, "tick %d: %g\n", (int)psmu_tick(self), values[i]);
		psmu_pause(self);
	}
	return count; /* -ENODATA at the end of the input */
}

/* end of sample */

static void run_input(void)
{
	static const double sent[] = { 1.5, -2 };
	struct psmu_domain *domain = BEGIN();
	struct psmu_thread *self = psmu_domain_root(domain);
	int fds[2];

	EXPECT(pipe(fds) == 0 && write(fds[1], sent, sizeof(sent)) == sizeof(sent));
	close(fds[1]);
	EXPECT(print_input(self, fds[0]) == -ENODATA && psmu_tick(self) == 1);
	EXPECT(psmu_domain_destroy(domain) == 0);
	EXPECT(!strcmp(printed, "tick 0: 1.5\ntick 0: -2\n"));
	close(fds[0]);
}

static int send_plan(struct psmu_thread *self, const char *name, struct timespec deadline)
{
	struct psmu_var *plan;
	/* sample: channel */
	int fd = psmu_channel_open(name, PSMU_SENDER,
				   PSMU_OPTS(psmu_channel_opts, .value_size = sizeof(double),
					     .deadline = &deadline));

	if (fd < 0 ||
	    psmu_var_create(self, "plan", PSMU_SENDER,
			    PSMU_OPTS(psmu_var_opts, .kind = PSMU_F64, .context = PSMU_FD(fd)),
			    &plan))
		errx(1, "%s", psmu_last_error());
	psmu_push_f64(self, plan, 0.5);
	psmu_close(self, plan);
	/* end of sample */
	return fd;
}

static int receive_plan(struct psmu_thread *self, const char *name, struct timespec deadline)
{
	int fd = psmu_channel_open(name, PSMU_RECEIVER,
				   PSMU_OPTS(psmu_channel_opts, .value_size = sizeof(double),
					     .deadline = &deadline));
	const struct psmu_var_opts *opts =
		PSMU_OPTS(psmu_var_opts, .kind = PSMU_F64, .context = PSMU_FD(fd));
	struct psmu_var *plan;
	double value;

	EXPECT(fd >= 0);
	EXPECT(psmu_var_create(self, "plan", PSMU_RECEIVER, opts, &plan) == 0);
	EXPECT(psmu_pop_f64(self, plan, &value) == 0 && value == 0.5);
	EXPECT(psmu_pop_f64(self, plan, &value) == -ENODATA);
	return fd;
}

static void run_channel(void)
{
	char name[PSMU_NAME_MAX + 1];
	struct psmu_domain *domain;
	struct timespec deadline;
	int fd, status;
	pid_t child;

	/* Other runs of this program may share the namespace. */
	snprintf(name, sizeof(name), "sample-plan-%d", (int)getpid());
	clock_gettime(CLOCK_MONOTONIC, &deadline);
	deadline.tv_sec += 100;
	child = fork();
	EXPECT(child >= 0);

	domain = BEGIN();
	fd = (child ? receive_plan : send_plan)(psmu_domain_root(domain), name, deadline);
	EXPECT(psmu_domain_destroy(domain) == 0);
	close(fd);
	if (!child)
		_exit(0);
	EXPECT(waitpid(child, &status, 0) == child && status == 0);
}

int main(void)
{
	run_input();
	run_channel();
	return 0;
}
