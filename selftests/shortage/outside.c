// SPDX-License-Identifier: MIT
/* Shortages where a domain meets the outside: names, ports, snapshots and control. */
#include <poll.h>
#include <psmu/control.h>
#include <psmu/member.h>
#include <psmu/port.h>

#include "shortage/sweep.h"

#define NUMBERS(...) PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64, __VA_ARGS__)

static char name[32];

static int publish(struct psmu_thread *self)
{
	struct psmu_var *var;

	TRY(psmu_var_declare(self, "level", PSMU_VAR, NUMBERS(.initial = &(int64_t){ 8 }), &var));
	TRY(psmu_link(self));
	TRY(psmu_pause(self));
	return 0;
}

/* The name is served by the founder, whose own shortage makes it fail or fall silent. */
static int reached(int ret)
{
	if (ret != -ENOENT && ret != -ETIMEDOUT)
		return SEEN(ret);
	MUST(strstr(psmu_last_error(), name));
	trial->errors++;
	return ret;
}

/* It leaves without linking, as the founder is in the same pthread. */
static void visit(void)
{
	struct psmu_domain *domain;
	struct psmu_var *var;

	if (reached(psmu_domain_join(name, "visitor",
				     PSMU_OPTS(psmu_domain_opts, .flags = PSMU_DOMAIN_EXISTING),
				     &domain)))
		return;
	if (!SEEN(psmu_var_open(psmu_domain_root(domain), "level", PSMU_VAR, NUMBERS(), &var)))
		note(psmu_var_name(var));
	SEEN(psmu_domain_destroy(domain));
}

static void hold_and_resume(void)
{
	struct psmu_control *control;

	if (reached(psmu_control_find(name, NULL, &control)))
		return;
	if (!SEEN(psmu_control_hold(control)) && !SEEN(psmu_control_resume(control)))
		note(" held");
	psmu_control_close(control);
}

static void named_domain(void)
{
	static const char *const founders[] = { "founder", NULL };
	struct psmu_domain *domain;

	snprintf(name, sizeof(name), "shortage-%d", (int)getpid());
	if (SEEN(psmu_domain_join(name, "founder",
				  PSMU_OPTS(psmu_domain_opts, .founders = founders), &domain)))
		return;
	if (!publish(psmu_domain_root(domain))) {
		visit();
		if (!trial->errors)
			hold_and_resume();
	}
	SEEN(psmu_domain_destroy(domain));
}

SWEEP(named_domain, "level held")

#define SUM PSMU_OPTS(psmu_var_opts, .kind = PSMU_F64)

/* It has no shortage. It closes @ready, and emits until the other end of @done is closed. */
static int be_observed(int ready, int done)
{
	struct psmu_domain *domain;
	struct psmu_thread *self;
	struct psmu_var *sum;

	OK(psmu_domain_join(name, "plant", NULL, &domain));
	self = psmu_domain_root(domain);
	OK(psmu_var_declare(self, "sum", PSMU_SIGNAL, SUM, &sum));
	OK(psmu_predict(self, sum, PSMU_EMIT, 2) ?: psmu_link(self));
	OK(psmu_pause(self) ?: close(ready));
	while (!poll(&(struct pollfd){ .fd = done }, 1, 0))
		OK(psmu_emit_f64(self, sum, 1) ?: psmu_emit_f64(self, sum, 2) ?: psmu_pause(self));
	return !!psmu_domain_destroy(domain);
}

static int observe(struct psmu_thread *self)
{
	struct psmu_var *sum;
	double value;

	TRY(psmu_var_open(self, "sum", PSMU_SIGNAL, SUM, &sum));
	TRY(psmu_link(self));
	for (int i = 0; i < 2; i++) {
		TRY(psmu_read_f64(self, sum, &value));
		TRY(psmu_printf(self, "%g", value));
		TRY(psmu_pause(self));
	}
	return 0;
}

/* An observer's shortage is its own. */
static void observer(void)
{
	struct psmu_domain *domain;
	int ready[2], done[2];
	struct shortage *own = shortage;
	pid_t pid;

	snprintf(name, sizeof(name), "shortage-%d", (int)getpid());
	shortage = NULL;
	OK(pipe(ready) ?: pipe(done));
	pid = fork();
	if (!pid)
		_exit(close(done[1]) ?: be_observed(ready[1], done[0]));
	OK(close(ready[1]) ?: (int)read(ready[0], &(char){ 0 }, 1));
	shortage = own;

	if (!reached(psmu_domain_join(name, "eye",
				      PSMU_OPTS(psmu_domain_opts, .flags = PSMU_DOMAIN_OBSERVER,
						.output = keep_output, .output_context = &stage),
				      &domain))) {
		observe(psmu_domain_root(domain));
		SEEN(psmu_domain_destroy(domain));
	}
	OK(close(ready[0]) ?: close(done[0]) ?: close(done[1]));
	MUST(reap(pid) == 0);
}

SWEEP(observer, "33")

static int use_ports(struct psmu_thread *self, void *arg)
{
	struct psmu_var *out, *in, *console;
	const int *ends = arg;
	char text[8] = "", line[8] = "";

	TRY(psmu_var_create(self, "out", PSMU_OUTPUT,
			    PSMU_OPTS(psmu_var_opts, .context = PSMU_FD(ends[1])), &out));
	TRY(psmu_var_create(self, "in", PSMU_INPUT,
			    PSMU_OPTS(psmu_var_opts, .context = PSMU_FD(ends[0])), &in));
	TRY(psmu_var_create(self, "console", PSMU_CONSOLE,
			    PSMU_OPTS(psmu_var_opts, .context = PSMU_FD(ends[0])), &console));
	TRY(psmu_write(self, out, "abc", 3));
	TRY(psmu_pause(self));
	TRY(psmu_read_input(self, in, text, sizeof(text) - 1));
	TRY(psmu_write(self, out, "de\n", 3));
	TRY(psmu_pause(self));
	TRY(psmu_fetch(self, console));
	TRY(psmu_read_line(self, console, line, sizeof(line)));
	TRY(psmu_print(self, text, strlen(text)));
	TRY(psmu_print(self, line, 2));
	return 0;
}

static void ports(void)
{
	int ends[2];

	OK(pipe(ends));
	in_domain(use_ports, ends);
	close(ends[0]);
	close(ends[1]);
}

SWEEP(ports, "abcde")

static int use_channel(struct psmu_thread *self, void *arg)
{
	struct psmu_var *out, *in;
	const int *ends = arg;
	int64_t value;

	TRY(psmu_var_create(self, "out", PSMU_SENDER, NUMBERS(.context = PSMU_FD(ends[0])), &out));
	TRY(psmu_var_create(self, "in", PSMU_RECEIVER, NUMBERS(.context = PSMU_FD(ends[1])), &in));
	TRY(psmu_push_i64(self, out, 6));
	TRY(psmu_pop_i64(self, in, &value));
	TRY(psmu_printf(self, "%" PRId64, value));
	return 0;
}

static void channel(void)
{
	int ends[2];

	if (SEEN(psmu_channel_pair(ends)))
		return;
	in_domain(use_channel, ends);
	close(ends[0]);
	close(ends[1]);
}

SWEEP(channel, "6")

static int describe(struct psmu_thread *self, struct psmu_snapshot *snapshot)
{
	int ret = SEEN(psmu_printf(self, "%s %s ", psmu_snapshot_thread(snapshot, 0)->name,
				   psmu_snapshot_var(snapshot, 0)->name));

	psmu_snapshot_destroy(snapshot);
	return ret;
}

static int look(struct psmu_thread *self, void *arg)
{
	enum psmu_engine engine = psmu_domain_engine(stage.domain);
	uint64_t id = psmu_domain_id(stage.domain), *ids;
	struct psmu_snapshot *snapshot;
	struct psmu_var *var;
	int count, listed = 0;

	TRY(psmu_var_create_i64(self, "x", PSMU_SIGNAL, 0, &var));
	TRY(psmu_predict(self, var, PSMU_EMIT, 1));
	TRY(psmu_snapshot_take(stage.domain, &snapshot));
	TRY(describe(self, snapshot));
	TRY(psmu_snapshot_open(engine, id, &snapshot));
	TRY(describe(self, snapshot));
	TRY(count = psmu_engine_list(engine, &ids));
	while (count--)
		listed += ids[count] == id;
	free(ids);
	TRY(psmu_printf(self, "listed %d", listed));
	return 0;
}

static void snapshots(void)
{
	in_domain(look, NULL);
}

SWEEP(snapshots, "main x main x listed 1")

TEST_HARNESS_MAIN
