// SPDX-License-Identifier: MIT
/* A member's program: starting it, waiting for it to join, and what its end means for the run. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "inspect/snapshot.h"
#include "psmctl/format/describe.h"
#include "psmctl/run/console.h"
#include "psmctl/run/front.h"
#include "psmctl/run/nodes.h"
#include "psmctl/run/spawn.h"

/* How long a program that has failed alone gets to say why and exit. The tick may wait for it. */
#define FAILURE_GRACE_NS NSEC_PER_SEC

/* Where the file says nothing, a program that is written to outlast deaths has its way. */
enum rig_on_failure member_policy(const struct launcher *launcher, const struct run_member *member)
{
	if (member->spec->on_failure)
		return member->spec->on_failure;
	if (member->options.flags & PSMU_DOMAIN_OBSERVER ||
	    (launcher->domain.programs_carry_on && member->is_ready))
		return ON_FAILURE_IGNORE;
	return ON_FAILURE_STOP;
}

/* ---- Starting ---- */

static char **command_of(const struct run_member *member)
{
	VECTOR(char *) words = { 0 };

	for (char **word = member->wrapper; word && *word; word++)
		*need_append(&words) = *word;
	for (char **word = member->spec->argv; *word; word++)
		*need_append(&words) = *word;
	*need_append(&words) = NULL;
	return words.at;
}

static void set_environment(const struct launcher *launcher, const struct run_member *member,
			    struct spawn *program)
{
	/* The gateway is this rank. A member that uses MPI must not take itself for that too. */
	static const char *const of_mpirun[] = { "OMPI_", "PMIX_", NULL };
	const struct rig_pairs *own = &member->spec->env;

	spawn_inherit(program, launcher->nodes ? of_mpirun : &of_mpirun[2]);
	spawn_set(program, LAUNCH_RIG_VARIABLE, launcher->label);
	spawn_set(program, LAUNCH_MEMBER_VARIABLE, member->spec->name);
	spawn_set(program, "PSM_DOMAIN", launcher->label);
	spawn_set(program, MEET_FOLDER_VARIABLE, launcher->folder);
	for (size_t i = 0; i < own->all.count; i++)
		spawn_set(program, own->all.at[i].key, own->all.at[i].value);
}

static const char *advice_for(const char *name, int error)
{
	if (error == -ENOENT && *name == '.' && !strchr(name, '/'))
		return "; a path takes /, and a backslash only quotes";
	if (error == -ENOENT && !strchr(name, '/'))
		return access(name, X_OK) ? "; it is in no folder of PATH" :
					    "; for the one beside the rig file, put ./ before it";
	if (error == -ENOENT)
		return access(name, F_OK) ? "; paths start at the rig file's folder" :
					    "; its interpreter is missing";
	if (error == -EACCES)
		return "; is it executable?";
	return error == -ENOEXEC ? "; a script needs a #! line" : "";
}

static void explain_start(const struct launcher *launcher, const struct run_member *member,
			  const struct spawn *program, int error, struct lines *problems)
{
	const struct rig_member *spec = member->spec;
	struct rlimit limit = { 0 };

	getrlimit(RLIMIT_RTPRIO, &limit);
	if (program->failed_step == SPAWN_CPUS)
		problem_add(
			launcher, problems, spec->cpus_place,
			"member '%s' cannot have its cpus: %s; this machine has %ld, numbered from 0",
			spec->name,
			error == -EINVAL ?
				"one does not exist, is offline, or is outside our cpuset" :
				strerror(-error),
			sysconf(_SC_NPROCESSORS_CONF));
	else if (program->failed_step == SPAWN_PRIORITY)
		problem_add(
			launcher, problems, spec->priority_place,
			"member '%s' cannot have priority %d: %s; it takes CAP_SYS_NICE or a 'ulimit -r' as high (it is %lld), and a cgroup that allows real-time tasks",
			spec->name, spec->priority, strerror(-error), (long long)limit.rlim_cur);
	else
		problem_add(launcher, problems,
			    member->wrapper ? (struct place){ 0 } : spec->run_place,
			    "member '%s' cannot start: '%s': %s%s", spec->name, program->argv[0],
			    strerror(-error), advice_for(program->argv[0], error));
}

static void give_up(struct launcher *launcher, struct run_member *member)
{
	member->is_absent = true;
	member->holds_place = launcher->domain.exists;
	if (launcher->nodes)
		nodes_send_absence(launcher, member);
	launcher_note_progress(launcher);
}

static bool has_debugger(const struct launcher *launcher)
{
	const struct run_member *member;

	for_each_member(member, launcher)
		if (member->is_debugged)
			return true;
	return false;
}

/* Returns its pid, or a negative errno. */
static pid_t start_process(struct launcher *launcher, struct run_member *member,
			   struct spawn *program)
{
	int *streams = program->streams;
	pid_t pid;

	if (member->is_debugged)
		program->group = front_group();
	else
		streams[STDERR_FILENO] =
			error_pipe_open(launcher, &member->errors, member->spec->name);
	if (streams[STDERR_FILENO] < 0)
		return streams[STDERR_FILENO];
	if (launcher->has_wrapper && !member->is_debugged && has_debugger(launcher) &&
	    isatty(STDIN_FILENO))
		streams[STDIN_FILENO] = open("/dev/null", O_RDONLY | O_CLOEXEC);
	set_environment(launcher, member, program);
	pid = spawn(program);
	if (streams[STDIN_FILENO] > STDIN_FILENO)
		close(streams[STDIN_FILENO]);
	if (!member->is_debugged)
		close(streams[STDERR_FILENO]);
	return pid;
}

void member_launch(struct launcher *launcher, struct run_member *member)
{
	struct spawn program = {
		.argv = command_of(member),
		.streams = { STDIN_FILENO, console_member_output(launcher), STDERR_FILENO },
		.spec = member->spec,
	};
	struct lines problems = { 0 };
	pid_t pid;

	error_pipe_close(launcher, &member->errors);
	free(member->process.reason);
	pid = start_process(launcher, member, &program);
	member->process = (struct member_process){ .pid = pid > 0 ? pid : 0 };
	launcher->nr_processes += pid > 0;
	launcher->progress_ns = now_ns();
	if (pid < 0)
		explain_start(launcher, member, &program, pid, &problems);
	free(program.argv);

	if (pid < 0 && program.failed_step == SPAWN_EXEC &&
	    member->spec->on_failure == ON_FAILURE_IGNORE) {
		run_note(launcher, "%s; that is ignored", problems.all.at[0]);
		lines_release(&problems);
		give_up(launcher, member);
	}
	run_fail_with(launcher, STATUS_TROUBLE, &problems);
}

/* ---- Ending ---- */

/* Signals the program and what it has started. Its group lasts at least until we reap it. */
void member_signal(struct run_member *member, int number)
{
	pid_t pid = member->process.pid;

	if (pid && (member->is_debugged || getpgid(pid) != pid))
		kill(pid, number);
	if (pid && !member->is_debugged)
		kill(-pid, number);
}

/* The member has failed, and its program may not know that it should exit. */
void member_doom(struct launcher *launcher, struct run_member *member)
{
	if (member->process.pid && !member->process.kill_at && !member->is_debugged &&
	    member_policy(launcher, member) != ON_FAILURE_STOP)
		member->process.kill_at = time_after(FAILURE_GRACE_NS);
}

/* The ticks may have gone on since, so this asks the engine. */
static u64 tick_of_death(struct launcher *launcher, const struct run_member *member)
{
	u64 tick = domain_next_tick(launcher) - 1;
	const struct psmu_death_info *death;
	struct psmu_snapshot *snapshot;

	if (snapshot_take(&launcher->domain.engine, &snapshot))
		return tick;
	for (size_t i = 0; i < snapshot->info.nr_threads; i = snapshot->threads[i].end) {
		const struct snapshot_thread *thread = &snapshot->threads[i];

		/* The engine has yet to notice, and no tick gets past the thread. */
		if (!strcmp(thread->info.name, member->spec->name) && !thread->info.dead &&
		    !(thread->raw->flags & PSM_THREAD_F_VACANT)) {
			psmu_snapshot_destroy(snapshot);
			return tick;
		}
	}
	for (u64 number = snapshot->info.total_deaths;
	     number-- && (death = psmu_snapshot_death(snapshot, number));) {
		if (!death->levels && !strcmp(death->name, member->spec->name)) {
			tick = death->tick;
			break;
		}
	}
	psmu_snapshot_destroy(snapshot);
	return tick;
}

static char *describe_moment(struct launcher *launcher, const struct run_member *member)
{
	const struct member_process *process = &member->process;

	if (!process->has_called)
		return need(strdup("before it had joined"));
	if (process->has_left && process->left_in != PSM_NEVER && !process->reason)
		return need_format("after tick %llu", process->left_in);
	if (!process->is_ready || !domain_next_tick(launcher) ||
	    (process->has_left && process->left_in == PSM_NEVER))
		return need(strdup("before its first tick"));
	return need_format("in tick %llu",
			   process->has_left ? process->left_in : tick_of_death(launcher, member));
}

/* To be passed to free(). */
static char *describe_failure_of(struct launcher *launcher, const struct run_member *member,
				 int wait_status)
{
	const struct member_process *process = &member->process;
	char *how = describe_wait_status(wait_status), *when = describe_moment(launcher, member);
	char *text;

	if (process->reason)
		text = need_format("member '%s' failed %s: %s", member->spec->name, when,
				   process->reason);
	else
		text = need_format("member '%s' %s %s%s", member->spec->name, how, when,
				   !wait_status && process->has_called && !process->has_left ?
					   ", without leaving the domain" :
					   "");
	free(how);
	free(when);
	return text;
}

static void apply_policy(struct launcher *launcher, struct run_member *member, const char *failure)
{
	enum rig_on_failure policy = member_policy(launcher, member);
	u32 limit = member->spec->max_restarts;

	/* A lost reader is the likely cause, and a pipeline into 'head' would otherwise never end. */
	if (policy == ON_FAILURE_STOP || console_lacks_reader()) {
		run_fail(launcher, STATUS_ENDED, "%s", failure);
	} else if (policy == ON_FAILURE_IGNORE) {
		run_note(launcher, "%s; that is ignored", failure);
		give_up(launcher, member);
	} else if (launcher->phase == RUN_ENDING) {
		run_note(launcher, "%s; the run was over before a restart", failure);
	} else if (member->nr_restarts < limit) {
		run_note(launcher, "%s; restart %u of %u", failure, ++member->nr_restarts, limit);
		member->restart_by = time_after(FAILURE_GRACE_NS);
	} else {
		run_fail(launcher, STATUS_ENDED, "%s, and has had its %u restart%s (max_restarts)",
			 failure, limit, limit == 1 ? "" : "s");
	}
}

/*
 * The run has failed already. Most members then exit with an error, or in C++ abort for an exception
 * that they do not catch, which is not news.
 */
static void add_to_failure(struct launcher *launcher, struct run_member *member, int wait_status)
{
	struct run_outcome *outcome = &launcher->outcome;
	char *text;

	if (member != outcome->culprit &&
	    (!WIFSIGNALED(wait_status) || WTERMSIG(wait_status) == SIGABRT))
		return;
	text = describe_failure_of(launcher, member, wait_status);
	if (member == outcome->culprit) {
		free(outcome->failures.all.at[0]);
		outcome->failures.all.at[0] = text;
		return;
	}
	run_fail(launcher, STATUS_ENDED, "%s", text);
	free(text);
}

static bool has_ended_well(const struct launcher *launcher, const struct member_process *process,
			   int wait_status)
{
	if (wait_status || process->reason)
		return false;
	if (!process->has_called)
		return process->has_own_domain;
	/* A program need not leave a domain that has ended, nor get a tick in one. */
	return (process->has_left && process->left_in != PSM_NEVER) ||
	       (domain_is_over(launcher) && !engine_error(&launcher->domain.engine));
}

/* The domain may tell of a death before the kernel does, and all programs are then signalled. */
static bool died_by_itself(const struct launcher *launcher, const struct run_member *member,
			   int wait_status)
{
	return member == launcher->outcome.culprit && !launcher->outcome.was_stopped &&
	       now_ns() < launcher->kill_at &&
	       !(WIFSIGNALED(wait_status) && WTERMSIG(wait_status) == SIGTERM);
}

/* The program's process has exited, and is about to be reaped. */
void member_exited(struct launcher *launcher, struct run_member *member, int wait_status)
{
	struct member_process *process = &member->process;
	char *failure;

	callers_hear_new(launcher);
	if (process->caller)
		caller_serve(launcher, &process->caller->stream.watch);
	error_pipe_drain(launcher, &member->errors);
	if (!has_ended_well(launcher, process, wait_status))
		member_signal(member, SIGKILL);
	process->pid = 0;
	launcher->nr_processes--;
	run_check_domain(launcher);

	if (process->was_ended && !died_by_itself(launcher, member, wait_status))
		return;
	if (launcher->outcome.is_failing) {
		add_to_failure(launcher, member, wait_status);
	} else if (!has_ended_well(launcher, process, wait_status)) {
		failure = describe_failure_of(launcher, member, wait_status);
		apply_policy(launcher, member, failure);
		free(failure);
	} else if (!process->has_called) {
		give_up(launcher, member);
	}
}

/* ---- Waiting ---- */

/* Whether it is the program's turn to take a step towards its first tick. */
bool member_is_awaited(const struct launcher *launcher, const struct run_member *member)
{
	const struct member_process *process = &member->process;

	if (!process->pid || process->is_ready || process->kill_at || launcher->phase == RUN_ENDING)
		return false;
	if (process->has_called)
		return launcher->domain.exists;
	/* A program with a domain of its own may be all that there is to run. */
	return !process->has_own_domain || launcher->callers.count;
}

static void time_out(struct launcher *launcher, struct run_member *member)
{
	struct member_process *process = &member->process;
	struct duration limit = duration_of(launcher->rig.join_timeout_ns);
	const char *what = process->has_called ? "has joined, but not come to its first tick" :
						 "has not joined";
	const char *advice = process->has_called ? "" : ", and its libpsmu must be 0.2 or later";

	if (member_policy(launcher, member) == ON_FAILURE_STOP) {
		run_fail(launcher, STATUS_TIMEOUT,
			 "member '%s' %s within %s; join_timeout allows more%s", member->spec->name,
			 what, limit.text, advice);
		return;
	}
	free(process->reason);
	process->reason = need_format("it %s within %s (join_timeout)", what, limit.text);
	process->kill_at = now_ns();
}

/* Each is named, so all are found before the first of them ends the run. */
static void check_arrivals(struct launcher *launcher)
{
	VECTOR(struct run_member *) late = { 0 };
	struct run_member *member;

	if (launcher->has_wrapper ||
	    now_ns() - launcher->progress_ns < launcher->rig.join_timeout_ns)
		return;
	for_each_member(member, launcher)
		if (member_is_awaited(launcher, member))
			*need_append(&late) = member;
	for (size_t i = 0; i < late.count; i++)
		time_out(launcher, late.at[i]);
	free(late.at);
}

static void check_member(struct launcher *launcher, struct run_member *member, u64 now)
{
	struct member_process *process = &member->process;

	if (process->pid && process->kill_at && now >= process->kill_at)
		member_signal(member, SIGKILL);
	if (member->leaves_early && domain_next_tick(launcher) > process->left_in + 1) {
		member->leaves_early = false;
		run_note(launcher, "member '%s' left early, in tick %llu", member->spec->name,
			 process->left_in);
	}
	if (launcher->phase == RUN_ENDING)
		member->restart_by = 0;
	/* The name is free once the connection has closed, which a wrapper's child may delay. */
	if (member->restart_by && (!process->caller || now >= member->restart_by)) {
		member->restart_by = 0;
		member->leaves_early = false;
		member_launch(launcher, member);
	}
	if (member->holds_place)
		member->holds_place = domain_give_up_place(&launcher->domain.engine,
							   member->spec->name) == -EBUSY;
}

/* Does what is due. */
void members_check(struct launcher *launcher)
{
	struct run_member *member;
	u64 now = now_ns();

	check_arrivals(launcher);
	for_each_member(member, launcher)
		if (member->is_local)
			check_member(launcher, member, now);
}
