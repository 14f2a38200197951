// SPDX-License-Identifier: MIT
/* A run from its start to its summary. */
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "psmctl/run/console.h"
#include "psmctl/run/front.h"
#include "psmctl/run/nets.h"
#include "psmctl/run/nodes.h"
#include "psmctl/run/spawn.h"

/* The domain has no descriptor to wait on, so the launcher looks at its board this often. */
#define LOOK_MS 20
/* And this often while text is held, or a member is about to start again. */
#define HURRIED_LOOK_MS 1

static int compare_with_member(const void *name, const void *member)
{
	return strcmp(name, ((const struct run_member *)member)->spec->name);
}

struct run_member *launcher_find_member(const struct launcher *launcher, const char *name)
{
	return bsearch(name, launcher->members, launcher->rig.members.count,
		       sizeof(struct run_member), compare_with_member);
}

/* ---- The way to tick 0 ---- */

static void welcome_all(struct launcher *launcher)
{
	domain_make(launcher);
	if (launcher->outcome.is_failing)
		return;
	launcher->phase = RUN_WIRING;
	launcher->progress_ns = now_ns();
	for (size_t i = 0; i < launcher->callers.count; i++)
		if (launcher->callers.at[i]->state == CALLER_JOINING)
			join_welcome(launcher, launcher->callers.at[i]);
}

static void let_all_go(struct launcher *launcher)
{
	struct lines problems = { 0 };

	nets_make(launcher, &problems);
	settings_apply(launcher, &problems);
	if (!problems.all.count) {
		shares_add_ports(launcher);
		maps_check_sources(launcher, &problems);
	}
	if (launcher->nodes && !problems.all.count)
		crossings_plan(launcher, &problems);
	run_fail_with(launcher, STATUS_USAGE, &problems);
	if (launcher->outcome.is_failing)
		return;
	launcher->phase = RUN_TICKING;
	launcher->outcome.began_ns = now_ns();
	for (size_t i = 0; i < launcher->callers.count; i++)
		if (launcher->callers.at[i]->ports)
			nets_answer(launcher, launcher->callers.at[i]);
}

static bool can_begin_a_tick(const struct run_member *member)
{
	return !member->is_absent && !(member->options.flags & PSMU_DOMAIN_OBSERVER);
}

/* A member has come a step nearer to its first tick, or will never have one. */
void launcher_note_progress(struct launcher *launcher)
{
	bool has_any = false, all_have_options = true, all_are_ready = true, can_begin = false;
	const struct run_member *member;

	launcher->progress_ns = now_ns();
	if (launcher->phase == RUN_ENDING || domain_next_tick(launcher))
		return;
	for_each_member(member, launcher) {
		has_any |= member->has_options && !member->is_absent;
		all_have_options &= member->has_options || member->is_absent;
		all_are_ready &= member->is_ready || member->is_absent;
		can_begin |= can_begin_a_tick(member);
	}
	if (!all_have_options)
		return;
	if (!can_begin && (has_any || launcher->outcome.notes.all.count))
		run_fail(launcher, STATUS_ENDED, "no member is left to begin the first tick%s",
			 has_any ? ", as observers cannot" : "");
	else if (!can_begin)
		launcher->phase = RUN_ENDING;
	if (launcher->phase == RUN_GATHERING)
		welcome_all(launcher);
	if (launcher->phase == RUN_WIRING && all_are_ready)
		let_all_go(launcher);
}

/* ---- Signals ---- */

static int wait_status_of(const siginfo_t *info)
{
	return info->si_code == CLD_EXITED ? info->si_status << 8 : info->si_status;
}

/* Each is reaped last, so that its pid still names its process group. */
static void reap_children(struct launcher *launcher)
{
	for (;;) {
		struct run_member *member;
		siginfo_t info = { 0 };

		if (waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT) || !info.si_pid)
			return;
		for_each_member(member, launcher)
			if (member->process.pid == info.si_pid)
				member_exited(launcher, member, wait_status_of(&info));
		if (launcher->nodes)
			nodes_note_exit(launcher, info.si_pid, wait_status_of(&info));
		waitpid(info.si_pid, NULL, 0);
	}
}

/* Ctrl-Z, and 'fg' after it. The launcher itself goes on, so that it can still clean up. */
static void suspend_members(struct launcher *launcher, bool suspends)
{
	struct run_member *member;

	for_each_member(member, launcher)
		if (!member->is_debugged)
			member_signal(member, suspends ? SIGSTOP : SIGCONT);
	console_suspend(launcher, suspends);
	launcher->is_suspended = suspends;
	launcher->progress_ns = now_ns();
}

static void take_signals(struct launcher *launcher, struct watch *watch)
{
	struct signalfd_siginfo info;

	while (read(watch->fd, &info, sizeof(info)) == sizeof(info)) {
		int number = (int)info.ssi_signo;

		if (number == SIGNAL_STOP || number == SIGNAL_STOP_AT_ONCE)
			console_note_echo(launcher);
		if (number == SIGCHLD)
			reap_children(launcher);
		else if (number == SIGNAL_SUSPEND || number == SIGCONT)
			suspend_members(launcher, number == SIGNAL_SUSPEND);
		else if (number == SIGNAL_STOP_AT_ONCE)
			run_stop_at_once(launcher);
		else
			run_stop(launcher);
	}
}

/* ---- The loop ---- */

static bool awaits_restart(const struct launcher *launcher)
{
	const struct run_member *member;

	for_each_member(member, launcher)
		if (member->restart_by)
			return true;
	return false;
}

/* Whether this node's part is over. With other nodes, the gateway ticks on without members. */
static bool is_done_here(const struct launcher *launcher)
{
	if (launcher->nr_processes || awaits_restart(launcher))
		return false;
	return !launcher->nodes || launcher->phase == RUN_ENDING;
}

static void postpone(u64 *deadline, u64 ns)
{
	if (*deadline && *deadline < UINT64_MAX - ns)
		*deadline += ns;
}

/*
 * No time-out runs while the members are suspended, or may be held up by a slow reader such as a
 * pager. But a run that has failed or been told to stop does not wait for a reader.
 */
static void discount_delays(struct launcher *launcher, bool was_suspended)
{
	const struct run_outcome *outcome = &launcher->outcome;
	u64 now = now_ns(), turn_ns = now - launcher->turned_ns;
	u64 ns = console_time_blocked(launcher, turn_ns);
	struct run_member *member;

	launcher->turned_ns = now;
	if (was_suspended)
		ns = turn_ns;
	else if (!ns || outcome->is_failing || outcome->was_stopped || outcome->was_hurried)
		return;
	launcher->progress_ns = min_u64(launcher->progress_ns + ns, now);
	postpone(&launcher->terminate_at, ns);
	postpone(&launcher->kill_at, ns);
	if (launcher->nodes)
		launcher->nodes->started_ns = min_u64(launcher->nodes->started_ns + ns, now);
	for_each_member(member, launcher)
		if (was_suspended)
			postpone(&member->process.kill_at, ns);
}

static void take_turn(struct launcher *launcher)
{
	u64 complete = texts_complete_before(launcher);
	bool hurries = texts_are_held(launcher) || awaits_restart(launcher);
	bool was_suspended = launcher->is_suspended;

	watches_serve(launcher, hurries ? HURRIED_LOOK_MS : LOOK_MS);
	run_check_domain(launcher);
	texts_mark(launcher, launcher->node, complete);
	texts_print(launcher);
	callers_sweep(launcher, false);
	discount_delays(launcher, was_suspended);
	if (launcher->is_suspended)
		return;
	members_check(launcher);
	run_check_deadlines(launcher);
	if (launcher->nodes)
		nodes_check(launcher);
	console_show_progress(launcher);
}

static enum status open_sockets(struct launcher *launcher)
{
	sigset_t signals;

	front_signals(&signals);
	launcher->epoll = epoll_create1(EPOLL_CLOEXEC);
	launcher->signals =
		(struct watch){ signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK), take_signals };
	if (launcher->epoll < 0 || launcher->signals.fd < 0) {
		complain("cannot start the launcher: %s", strerror(errno));
		return STATUS_TROUBLE;
	}
	launcher->meeting =
		(struct meeting){ LAUNCH_SOCKET_KIND, launcher->label, NO_GROUP, launcher->folder };
	launcher->listener = (struct watch){ meet_listen(&launcher->meeting), callers_accept };
	if (launcher->listener.fd == -EADDRINUSE)
		complain("'%s' is running in the socket folder '%s' already; give each run its own",
			 launcher->label, launcher->folder);
	else if (launcher->listener.fd < 0)
		complain("%s", psmu_last_error());
	if (launcher->listener.fd < 0)
		return STATUS_TROUBLE;
	watch_add(launcher, &launcher->signals);
	watch_add(launcher, &launcher->listener);
	return STATUS_OK;
}

static void run_members(struct launcher *launcher)
{
	struct run_member *member;

	for_each_member(member, launcher)
		if (member->is_local && !launcher->outcome.is_failing)
			member_launch(launcher, member);
	while (!is_done_here(launcher))
		take_turn(launcher);
	/* A program's further members, or its children, may have spoken last. */
	watches_serve(launcher, 0);
	run_check_domain(launcher);
	members_check(launcher);
	if (!launcher->outcome.ended_ns)
		launcher->outcome.ended_ns = now_ns();
	launcher->phase = RUN_ENDING;
	if (!launcher->outcome.is_failing && !launcher->outcome.was_stopped)
		maps_check_use(launcher);
}

static void close_error_pipes(struct launcher *launcher)
{
	struct run_member *member;

	for_each_member(member, launcher)
		error_pipe_close(launcher, &member->errors);
}

static void release(struct launcher *launcher)
{
	struct run_member *member;

	callers_sweep(launcher, true);
	free(launcher->callers.at);
	domain_unmake(launcher);
	console_close(launcher);
	watch_close(launcher, &launcher->listener);
	meet_tidy(&launcher->meeting);
	watch_close(launcher, &launcher->signals);
	close(launcher->epoll);
	nets_release(launcher);
	settings_release(launcher);
	shares_release(launcher);
	for_each_member(member, launcher) {
		free(member->ports);
		free(member->used_maps);
		free(member->process.reason);
	}
	lines_release(&launcher->outcome.failures);
	lines_release(&launcher->outcome.notes);
}

/* In the process that front_start() has returned in. */
enum status launcher_run(struct launcher *launcher)
{
	enum status status;

	signal(SIGPIPE, SIG_IGN);
	signal(SIGTTOU, SIG_IGN);
	spawn_raise_limit();
	status = open_sockets(launcher);
	if (status)
		return status;
	launcher->turned_ns = now_ns();
	console_open(launcher);
	texts_open(launcher);
	maps_prepare(launcher);
	settings_collect(launcher);
	if (launcher->nr_nodes > 1)
		nodes_start(launcher);

	run_members(launcher);
	if (launcher->nodes)
		nodes_report(launcher);
	while (launcher->nodes && !nodes_have_reported(launcher))
		take_turn(launcher);
	texts_close(launcher);
	if (!launcher->nodes)
		front_kill_descendants();
	close_error_pipes(launcher);
	if (!launcher->nodes || nodes_speaks_for_all(launcher))
		summary_print(launcher);
	status = launcher->nodes ? nodes_finish(launcher) : summary_status(launcher);
	release(launcher);
	front_clean_up();
	return status;
}
