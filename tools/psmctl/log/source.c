// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "psmctl/cli/argument.h"
#include "psmctl/log/source.h"

/* The log has no descriptor to wait on. The first keeps up with a busy domain. */
#define MIN_SLEEP_NS NSEC_PER_MSEC
#define MAX_SLEEP_NS (20 * NSEC_PER_MSEC)
/* How many entries pass between two looks at the time. */
#define STRIDE 256

static _Atomic bool interrupted;
static _Atomic pid_t command_pid;

int feed_next_option(struct feed *feed, const struct command *command, int argc, char **argv,
		     const struct option *options)
{
	int own = 1, option;

	while (own < argc && strcmp(argv[own], "--"))
		own++;
	while ((option = next_option(command, own, argv, options)) >= 0) {
		if (option == 'n')
			feed->ticks = argument_count(command, optarg, "ticks", PSM_MAX_TICK);
		else if (option == 'o')
			feed->output = optarg;
		else if (option == 'B')
			feed->flags &= ~PSM_LOG_BRAKE;
		else
			return option;
	}
	feed->domain = argument_domain(command, own, argv);
	if (own == argc)
		return -1;
	if (feed->domain)
		usage_error(command, "give a domain or a command, not both");
	if (own + 1 == argc)
		usage_error(command, "a command must follow '--'");
	feed->program = argv + own + 1;
	return -1;
}

static void note_signal(int number, siginfo_t *info, void *context)
{
	int error = errno;

	interrupted = true;
	/* One from the terminal has reached the command too. Once reaped, it is no child. */
	if (command_pid && info->si_code != SI_KERNEL &&
	    !waitid(P_PID, command_pid, &(siginfo_t){}, WEXITED | WNOHANG | WNOWAIT))
		kill(command_pid, number);
	errno = error;
}

/* So that the output gets its proper end. */
static void catch_signals(void)
{
	static const int numbers[] = { SIGINT, SIGTERM, SIGHUP };
	const struct sigaction action = { .sa_sigaction = note_signal,
					  .sa_flags = SA_SIGINFO | SA_RESTART };
	struct sigaction old;

	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		if (!sigaction(numbers[i], NULL, &old) && old.sa_handler == SIG_DFL)
			sigaction(numbers[i], &action, NULL);
}

static struct address address_of_feed(const struct feed *feed)
{
	return address_of(feed->engine.ops->kind, feed->engine.id);
}

static enum status attach(struct feed *feed, enum psmu_engine kind, u64 id)
{
	int ret = engine_open(&feed->engine, kind, id);

	if (ret)
		return lookup_failed(address_of(kind, id), ret);
	ret = log_open(&feed->engine, feed->flags, &feed->log);
	ret = ret ?: snapshot_take(&feed->engine, &feed->snapshot);
	if (!ret)
		return STATUS_OK;
	log_close(feed->log);
	feed->engine.ops->close(&feed->engine);
	return lookup_failed(address_of(kind, id), ret);
}

static enum status attach_to_domain(struct feed *feed)
{
	struct psmu_snapshot *found;
	enum status status = lookup_domain(feed->domain, &found);

	if (status)
		return status;
	if (found->info.outcome == PSMU_RUNNING)
		status = attach(feed, found->info.engine, found->info.id);
	else
		status = lookup_ended(&found->info);
	psmu_snapshot_destroy(found);
	return status;
}

static enum status attach_to_program(struct feed *feed)
{
	const struct tap_hello *hello = &feed->launch.first.hello;
	enum status status = launch_start(&feed->launch, feed->program);

	if (status)
		return status;
	command_pid = feed->launch.session.pid;
	status = attach(feed, hello->engine, hello->id);
	if (status) {
		session_kill(&feed->launch.session);
		session_close(&feed->launch.session);
		return status;
	}
	launch_release(&feed->launch);
	return STATUS_OK;
}

enum status feed_open(struct feed *feed)
{
	enum status status;
	int output = -1;

	/* Not truncated yet, so that a mistyped domain costs no earlier trace. */
	if (feed->output) {
		output = open(feed->output, O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
		if (output < 0) {
			complain("cannot write to '%s': %s", feed->output, strerror(errno));
			return STATUS_TROUBLE;
		}
	}
	status = feed->program ? attach_to_program(feed) : attach_to_domain(feed);
	if (output >= 0) {
		/* A pipe or a device cannot be truncated, and needs no truncating. */
		if (!status && ((ftruncate(output, 0) && errno != EINVAL) ||
				dup2(output, STDOUT_FILENO) < 0)) {
			complain("cannot write to '%s': %s", feed->output, strerror(errno));
			feed->status = STATUS_TROUBLE;
			status = feed_close(feed);
		}
		close(output);
	}
	if (!status)
		catch_signals();
	return status;
}

void feed_look(struct feed *feed)
{
	struct psmu_snapshot *snapshot;

	if (snapshot_take(&feed->engine, &snapshot))
		return;
	psmu_snapshot_destroy(feed->snapshot);
	feed->snapshot = snapshot;
}

void feed_mention_gaps(const struct feed *feed)
{
	if (feed->nr_gaps)
		complain("the domain ran ahead, so the output has %llu gap%s", feed->nr_gaps,
			 feed->nr_gaps == 1 ? "" : "s");
}

void feed_count_tick(struct feed *feed)
{
	feed->nr_ticks++;
}

static void doze(struct feed *feed, u64 deadline)
{
	struct timespec until;

	feed->sleep_ns = min_u64(2 * feed->sleep_ns ?: MIN_SLEEP_NS, MAX_SLEEP_NS);
	until = to_timespec(min_u64(deadline, now_ns() + feed->sleep_ns));
	fflush(stdout);
	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL);
}

static int take(struct feed *feed, struct log_entry *entry)
{
	int ret = log_next(feed->log, entry);

	if (ret == -ESHUTDOWN) {
		feed->ended = true;
	} else if (ret < 0) {
		complain("cannot follow %s: %s", address_of_feed(feed).text, psmu_last_error());
		feed->status = STATUS_TROUBLE;
	} else if (ret) {
		feed->sleep_ns = 0;
		feed->nr_gaps += entry->kind == LOG_START && !entry->initial;
	}
	return ret;
}

int feed_next(struct feed *feed, struct log_entry *entry, u64 deadline)
{
	while (!interrupted && !feed->ended && !feed->status && !ferror(stdout) &&
	       (!feed->ticks || feed->nr_ticks < feed->ticks)) {
		u64 before_ns = feed->sleep_ns || !(++feed->nr_entries % STRIDE) ? now_ns() : 0;
		int ret;

		if (before_ns && feed->program)
			launch_serve(&feed->launch);
		if (before_ns >= deadline && !feed->sleep_ns)
			return 0;
		ret = take(feed, entry);
		if (ret > 0)
			return 1;
		if (ret)
			break;
		feed->caught_up_ns = max_u64(feed->caught_up_ns, before_ns);
		if (before_ns >= deadline)
			return 0;
		doze(feed, deadline);
	}
	return -1;
}

static enum status explain_end(struct feed *feed)
{
	const char *report;

	if (!feed->ended || feed->quiet)
		return feed->status;
	feed_look(feed);
	report = psmu_snapshot_failure(feed->snapshot);
	if (!report)
		return STATUS_OK;
	complain("%s has failed:", address_of_feed(feed).text);
	while (*report) {
		int length = strcspn(report, "\n");

		complain("  %.*s", length, report);
		report += length + !!report[length];
	}
	return STATUS_ENDED;
}

enum status feed_close(struct feed *feed)
{
	enum status status;

	fflush(stdout);
	status = explain_end(feed);
	log_close(feed->log);
	psmu_snapshot_destroy(feed->snapshot);
	feed->engine.ops->close(&feed->engine);
	if (feed->program) {
		enum status ending = launch_finish(&feed->launch);

		status = status ?: ending;
	}
	return status;
}
