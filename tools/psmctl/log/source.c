// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "psmctl/cli/argument.h"
#include "psmctl/log/source.h"

/* The log has no descriptor to wait on. While it is empty, the sleep doubles between these. */
#define MIN_SLEEP_NS NSEC_PER_MSEC
#define MAX_SLEEP_NS (20 * NSEC_PER_MSEC)
/* Saves a clock read for each entry. A deadline is noticed at most this many entries late. */
#define ENTRIES_PER_CLOCK_READ 256

static _Atomic bool interrupted;
static _Atomic pid_t command_pid;

int source_next_option(struct source *source, const struct command *command, int argc, char **argv,
		       const struct option *options)
{
	int own_argc = 1, option;

	while (own_argc < argc && strcmp(argv[own_argc], "--"))
		own_argc++;
	while ((option = next_option(command, own_argc, argv, options)) >= 0) {
		if (option == 'n')
			source->ticks = argument_count(command, optarg, "ticks", PSM_MAX_TICK);
		else if (option == 'o')
			source->output = optarg;
		else if (option == 'v')
			filter_add(&source->filter, optarg);
		else if (option == 'B')
			source->flags &= ~PSM_LOG_BRAKE;
		else
			return option;
	}
	source->domain = argument_domain(command, own_argc, argv);
	if (own_argc == argc)
		return -1;
	if (source->domain)
		usage_error(command, "give a domain or a command, not both");
	if (own_argc + 1 == argc)
		usage_error(command, "a command must follow '--'");
	source->program = argv + own_argc + 1;
	return -1;
}

static void note_signal(int number, siginfo_t *info, void *context)
{
	int error = errno;

	interrupted = true;
	/* Pass it on, unless the terminal has signalled both of us or the command is reaped. */
	if (command_pid && info->si_code != SI_KERNEL &&
	    !waitid(P_PID, command_pid, &(siginfo_t){}, WEXITED | WNOHANG | WNOWAIT))
		kill(command_pid, number);
	errno = error;
}

static struct address address_of_source(const struct source *source)
{
	return address_of(source->engine.ops->kind, source->engine.id);
}

/* Through the @connection of a member, or without one by the domain's number. */
static enum status attach(struct source *source, enum psmu_engine kind, u64 id,
			  struct connection *connection)
{
	int ret = connection ? connection_take_engine(connection, &source->engine) :
			       engine_open(&source->engine, kind, id);

	if (ret)
		return lookup_failed(address_of(kind, id), ret);
	ret = log_open(&source->engine, source->flags,
		       (struct log_interest){ filter_needs, &source->filter }, &source->log);
	ret = ret ?: snapshot_take(&source->engine, &source->snapshot);
	if (!ret)
		return STATUS_OK;
	log_close(source->log);
	source->engine.ops->close(&source->engine);
	return lookup_failed(address_of(kind, id), ret);
}

static enum status attach_to_domain(struct source *source)
{
	struct psmu_snapshot *found;
	enum status status = lookup_domain(source->domain, &found);

	if (status)
		return status;
	if (found->info.outcome == PSMU_RUNNING)
		status = attach(source, found->info.engine, found->info.id, NULL);
	else
		status = lookup_ended(&found->info);
	psmu_snapshot_destroy(found);
	return status;
}

static void control(struct source *source, enum psm_control_command command, u64 arg)
{
	source->engine.ops->control(&source->engine,
				    &(struct psm_control){ .command = command, .arg = arg });
}

static void hold_if_rig(struct source *source)
{
	source->holds_rig &= anchor_has_launcher(&source->engine.values);
	if (source->holds_rig)
		control(source, PSM_CONTROL_HOLD, 0);
}

void source_let_rig_begin(struct source *source)
{
	if (source->snapshot->info.clock == PSMU_CLOCK_STEPPED)
		control(source, PSM_CONTROL_STEP, 1);
	else
		control(source, PSM_CONTROL_RESUME, 0);
}

static enum status attach_to_program(struct source *source)
{
	const struct rr_hello *hello = &source->launch.first.hello;
	enum status status = launch_start(&source->launch, source->program);

	if (status)
		return status;
	command_pid = source->launch.session.pid;
	status = attach(source, hello->engine, hello->id, &source->launch.first);
	if (status) {
		session_kill(&source->launch.session);
		session_close(&source->launch.session);
		return status;
	}
	hold_if_rig(source);
	launch_proceed(&source->launch);
	return STATUS_OK;
}

static void forget_patterns(struct source *source)
{
	filter_release(&source->filter);
	source->filter = (struct filter){};
}

enum status source_open(struct source *source)
{
	enum status status;
	int output = -1;

	/* Not truncated yet, so that a mistyped domain does not destroy an earlier trace. */
	if (source->output) {
		output = open(source->output, O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
		if (output < 0) {
			complain("cannot write to '%s': %s", source->output, strerror(errno));
			forget_patterns(source);
			return STATUS_TROUBLE;
		}
	}
	status = source->program ? attach_to_program(source) : attach_to_domain(source);
	if (output >= 0) {
		/* A pipe or a device cannot be truncated, and needs no truncating. */
		if (!status && ((ftruncate(output, 0) && errno != EINVAL) ||
				dup2(output, STDOUT_FILENO) < 0)) {
			complain("cannot write to '%s': %s", source->output, strerror(errno));
			source->status = STATUS_TROUBLE;
			forget_patterns(source);
			status = source_close(source);
		}
		close(output);
	}
	/* So that the output is completed after Ctrl-C too. */
	if (!status)
		catch_interrupts(note_signal);
	else
		forget_patterns(source);
	return status;
}

void source_take_snapshot(struct source *source)
{
	struct psmu_snapshot *snapshot;

	if (snapshot_take(&source->engine, &snapshot))
		return;
	psmu_snapshot_destroy(source->snapshot);
	source->snapshot = snapshot;
}

void source_mention_gaps(const struct source *source)
{
	if (source->nr_gaps)
		complain("the domain ran ahead, so the output has %llu gap%s", source->nr_gaps,
			 source->nr_gaps == 1 ? "" : "s");
}

void source_count_tick(struct source *source)
{
	source->nr_ticks++;
}

bool source_wants_ticks(const struct source *source)
{
	return !interrupted && !source->status && !ferror(stdout) &&
	       (!source->ticks || source->nr_ticks < source->ticks);
}

static void sleep_for_entries(struct source *source, u64 deadline)
{
	struct timespec until;

	source->sleep_ns = min_u64(2 * source->sleep_ns ?: MIN_SLEEP_NS, MAX_SLEEP_NS);
	until = to_timespec(min_u64(deadline, now_ns() + source->sleep_ns));
	fflush(stdout);
	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL);
}

static int take(struct source *source, struct log_entry *entry)
{
	int ret = log_next(source->log, entry);

	if (ret == -ESHUTDOWN) {
		source->ended = true;
	} else if (ret < 0) {
		complain("cannot follow %s: %s", address_of_source(source).text, psmu_last_error());
		source->status = STATUS_TROUBLE;
	} else if (ret) {
		source->sleep_ns = 0;
		source->nr_gaps += entry->kind == LOG_START && !entry->initial;
	}
	return ret;
}

int source_next(struct source *source, struct log_entry *entry, u64 deadline)
{
	while (!source->ended && source_wants_ticks(source)) {
		u64 before_ns = source->sleep_ns ||
						!(++source->nr_entries % ENTRIES_PER_CLOCK_READ) ?
					now_ns() :
					0;
		int ret;

		if (before_ns && source->program)
			launch_serve(&source->launch);
		if (before_ns >= deadline && !source->sleep_ns)
			return 0;
		ret = take(source, entry);
		if (ret > 0)
			return 1;
		if (ret)
			break;
		source->caught_up_ns = max_u64(source->caught_up_ns, before_ns);
		if (before_ns >= deadline)
			return 0;
		sleep_for_entries(source, deadline);
	}
	return -1;
}

static enum status explain_end(struct source *source)
{
	const char *report;

	if (!source->ended || source->quiet)
		return source->status;
	source_take_snapshot(source);
	report = psmu_snapshot_failure(source->snapshot);
	if (!report)
		return STATUS_OK;
	complain("%s has failed:", address_of_source(source).text);
	while (*report) {
		int length = strcspn(report, "\n");

		complain("  %.*s", length, report);
		report += length + !!report[length];
	}
	return STATUS_ENDED;
}

enum status source_close(struct source *source)
{
	enum status status;

	fflush(stdout);
	status = explain_end(source);
	log_close(source->log);
	psmu_snapshot_destroy(source->snapshot);
	source->engine.ops->close(&source->engine);
	if (source->program) {
		enum status ending = launch_finish(&source->launch);

		status = status ?: ending;
	}
	if (filter_report_missing(&source->filter, "there was no variable"))
		status = status ?: STATUS_NOT_FOUND;
	filter_release(&source->filter);
	return status;
}
