// SPDX-License-Identifier: MIT
#include <psmu/member.h>
#include <sys/wait.h>
#include <unistd.h>

#include "sample.h"

/* sample: sensor */
static const char *const founders[] = { "sensor", "display", NULL };

static int run_sensor(const char *domain_name)
{
	struct psmu_domain *domain;
	struct psmu_thread *self;
	struct psmu_var *speed;

	if (psmu_domain_join(domain_name, "sensor",
			     PSMU_OPTS(psmu_domain_opts, .ticks = 3, .founders = founders),
			     &domain))
		errx(1, "%s", psmu_last_error());
	self = psmu_domain_root(domain);
	if (psmu_var_declare(self, "speed", PSMU_SIGNAL, PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64),
			     &speed) ||
	    psmu_predict(self, speed, PSMU_EMIT, 1) || psmu_link(self))
		errx(1, "%s", psmu_last_error());

	for (int64_t value = 10; psmu_emit_i64(self, speed, value) == 0; value += 10)
		psmu_pause(self);
	return psmu_domain_destroy(domain);
}

/* end of sample */

static void run_display(const char *domain_name)
{
	const struct psmu_domain_opts *opts = PSMU_OPTS(
		psmu_domain_opts, .ticks = 3, .founders = founders, .output = keep_output);
	struct psmu_domain *domain;
	struct psmu_thread *self;
	struct psmu_var *speed;

	EXPECT(psmu_domain_join(domain_name, "display", opts, &domain) == 0);
	self = psmu_domain_root(domain);
	EXPECT(psmu_var_declare(self, "speed", PSMU_SIGNAL,
				PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64), &speed) == 0);
	EXPECT(psmu_link(self) == 0);
	for (int64_t value; psmu_read_i64(self, speed, &value) == 0; psmu_pause(self))
		psmu_printf(self, "speed %d\n", (int)value);
	EXPECT(psmu_domain_destroy(domain) == 0);
	EXPECT(!strcmp(printed, "speed 10\nspeed 20\nspeed 30\n"));
}

int main(void)
{
	char name[PSMU_NAME_MAX + 1];
	pid_t child;
	int status;

	/* Other runs of this program may share the namespace. */
	snprintf(name, sizeof(name), "sample-members-%d", (int)getpid());
	child = fork();
	EXPECT(child >= 0);
	if (!child)
		_exit(run_sensor(name) != 0);
	run_display(name);
	EXPECT(waitpid(child, &status, 0) == child && status == 0);
	return 0;
}
