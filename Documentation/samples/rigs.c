// SPDX-License-Identifier: MIT
/* The samples of guides/rigs.rst. */
#include <psmu/rig.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "sample.h"

#define TICKS 31

static const char *const founders[] = { "sensor", "filter", "viewer", NULL };

#define OPTIONS \
	PSMU_OPTS(psmu_domain_opts, .founders = founders, .ticks = TICKS, .period_ns = 1000000)

/* sample: filter */
static int filter(const struct psmu_domain_opts *opts)
{
	struct psmu_port *in, *out, *gain;
	struct psmu_member *m;
	double smooth = 0;
	int ret = psmu_member_open(NULL, "filter", opts, &m);

	if (ret)
		return ret;
	in = psmu_member_input(m, "speed", PSMU_SCALAR(double), NULL);
	out = psmu_member_output(m, "smooth", PSMU_SCALAR(double),
				 PSMU_OPTS(psmu_port_opts, .unit = "m/s"));
	gain = psmu_member_parameter(m, "gain", PSMU_SCALAR(double),
				     PSMU_OPTS(psmu_port_opts, .initial = &(double){ 0.5 }));
	psmu_member_rate(m, 100);
	while (psmu_member_next(m) > 0) {
		smooth += psmu_port_read_f64(gain) * (psmu_port_read_f64(in) - smooth);
		psmu_port_write_f64(out, smooth);
	}
	return psmu_member_close(m);
}

/* end of sample */

/* sample: borrow */
PSMU_ARRAY_LAYOUT(scan_layout, float[3600], "m");

static void measure(struct psmu_port *scan, unsigned int beam, float range)
{
	void *ranges;

	if (psmu_port_borrow_write(scan, &ranges))
		return;
	((float *)ranges)[beam] = range;
	psmu_port_release(scan);
}

/* end of sample */

static int sensor(const struct psmu_domain_opts *opts)
{
	struct psmu_port *speed, *scan;
	struct psmu_member *m;
	const void *ranges;

	EXPECT(psmu_member_open(NULL, "sensor", opts, &m) == 0);
	speed = psmu_member_output(m, "speed", PSMU_SCALAR(double), NULL);
	scan = psmu_member_output(m, "scan", &scan_layout, NULL);
	for (unsigned int tick = 0; psmu_member_next(m) > 0; tick++) {
		psmu_port_write_f64(speed, 16);
		measure(scan, tick, 2);
		EXPECT(psmu_port_borrow_read(scan, &ranges) == 0);
		EXPECT(((const float *)ranges)[0] == 2 && ((const float *)ranges)[tick] == 2);
		EXPECT(((const float *)ranges)[tick + 1] == 0 && psmu_port_release(scan) == 0);
	}
	return psmu_member_close(m);
}

/* sample: observer */
static int viewer(void)
{
	struct psmu_port *smooth;
	struct psmu_member *m;
	int ret = psmu_member_open(NULL, "viewer",
				   PSMU_OPTS(psmu_domain_opts, .flags = PSMU_DOMAIN_OBSERVER), &m);

	if (ret)
		return ret;
	smooth = psmu_member_input(m, "smooth", NULL, NULL);
	psmu_member_every(m, 10);
	while (psmu_member_next(m) > 0)
		printf("%g m/s\n", psmu_port_read_f64(smooth));
	return psmu_member_close(m);
}

/* end of sample */

static void start(int (*member)(const struct psmu_domain_opts *opts))
{
	pid_t pid = fork();

	EXPECT(pid >= 0);
	if (!pid) {
		EXPECT(member(OPTIONS) == 0);
		exit(0);
	}
}

int main(void)
{
	FILE *output = tmpfile();
	char domain[32];
	int status;

	snprintf(domain, sizeof(domain), "sample-%d", (int)getpid());
	EXPECT(setenv("PSM_DOMAIN", domain, true) == 0);
	start(sensor);
	start(filter);
	EXPECT(output && dup2(fileno(output), STDOUT_FILENO) >= 0);
	EXPECT(viewer() == 0 && fflush(stdout) == 0);
	EXPECT(wait(&status) > 0 && !status && wait(&status) > 0 && !status);
	EXPECT(pread(STDOUT_FILENO, printed, sizeof(printed) - 1, 0) > 0);
	EXPECT(strcmp(printed, "8 m/s\n12 m/s\n14 m/s\n15 m/s\n") == 0);
	return fclose(output);
}
