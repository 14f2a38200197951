// SPDX-License-Identifier: MIT
/* Under mpirun: finding out our rank, and running the gateway, which takes that rank's place in MPI. */
#include <libgen.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "psmctl/format/describe.h"
#include "psmctl/run/console.h"
#include "psmctl/run/front.h"
#include "psmctl/run/nodes.h"
#include "psmctl/run/spawn.h"

/* How long the gateway gets to send the last messages, and to finalise MPI. */
#define EXIT_PATIENCE_NS (5 * NSEC_PER_SEC)
#define LOOK_MS 20

static u32 number_in(const char *variable)
{
	return (u32)strtoul(getenv(variable) ?: "0", NULL, 10);
}

/* By default mpirun binds a rank to one core, which suits one process, and not a node's members. */
static void undo_default_binding(void)
{
	cpu_set_t all[8];

	if (!getenv("OMPI_MCA_orte_bound_at_launch") ||
	    getenv("OMPI_MCA_hwloc_base_binding_policy") ||
	    getenv("OMPI_MCA_hwloc_base_cpu_list") || getenv("OMPI_MCA_hwloc_base_cpu_set"))
		return;
	memset(all, 0xff, sizeof(all));
	sched_setaffinity(0, sizeof(all), all);
}

/* Sets the launcher's @node and @nr_nodes, and where each member runs. Reports its errors. */
enum status nodes_detect(struct launcher *launcher)
{
	u32 size = number_in("OMPI_COMM_WORLD_SIZE");
	struct lines problems = { 0 };
	struct run_member *member;
	enum status status;

	if (!size && number_in("PMI_SIZE") > 1) {
		complain("several nodes need the mpirun of Open MPI, and this is another");
		return STATUS_USAGE;
	}
	launcher->nr_nodes = max_u64(size, 1);
	launcher->node = number_in("OMPI_COMM_WORLD_RANK") % launcher->nr_nodes;
	for_each_member(member, launcher) {
		member->node = size > 1 ? member->spec->node : FIRST_NODE;
		member->is_local = member->node == launcher->node;
		if (member->node >= launcher->nr_nodes)
			problem_add(
				launcher, &problems, member->spec->node_place,
				"member '%s' is for node %u, and mpirun has started only nodes 0 to %u",
				member->spec->name, member->node, size - 1);
	}
	/* Every node says so, since mpirun ends all when the first has exited. */
	for (size_t i = 0; i < problems.all.count; i++)
		complain("%s", problems.all.at[i]);
	status = problems.all.count ? STATUS_USAGE : STATUS_OK;
	lines_release(&problems);
	undo_default_binding();
	return status;
}

/* Returns the body to fill in. It goes with the next nodes_flush(). */
void *nodes_begin_message(struct launcher *launcher, u32 kind, u32 node, size_t size)
{
	return need(message_add(&launcher->nodes->stream.out, kind, node, size));
}

void nodes_flush(struct launcher *launcher)
{
	stream_flush(launcher, &launcher->nodes->stream);
}

static void take_message(struct launcher *launcher, const struct message *message)
{
	char *text;

	if (message->node >= launcher->nr_nodes)
		return;
	if (message->kind >= FIRST_LAUNCHER_KIND) {
		nodes_receive(launcher, message);
		return;
	}
	text = need(strndup((const char *)message->body, message->size));
	if (message->kind == GATEWAY_UP)
		launcher->nodes->is_up = true;
	else if (message->kind == GATEWAY_LOST && !launcher->nodes->has_status)
		nodes_lose(launcher, message->node, text);
	/* It cannot join a domain that Ctrl-C has ended. */
	else if (message->kind == GATEWAY_ERROR && launcher->outcome.was_stopped &&
		 !domain_next_tick(launcher))
		run_abandon(launcher, STATUS_INTERRUPTED, "the run was stopped");
	else if (message->kind == GATEWAY_ERROR && !launcher->outcome.is_failing)
		run_fail(launcher, STATUS_ENDED, "%s", text);
	free(text);
}

static void serve(struct launcher *launcher, struct watch *watch)
{
	struct stream *stream = &launcher->nodes->stream;
	bool is_open = stream_fill(launcher, stream);
	const struct message *message;

	while ((message = message_take(&stream->in)))
		take_message(launcher, message);
	if (!is_open) {
		front_set_gateway(-1);
		stream_close(launcher, stream);
	}
}

/* It lies in libexec: beside psmctl in the build's folder, and beside its folder once installed. */
static char *find_gateway(void)
{
	char *self = realpath("/proc/self/exe", NULL), *folder = self ? dirname(self) : NULL;
	char *path = NULL;

	for (int up = 0; folder && !path && up < 2; up++) {
		path = need_format("%s/%slibexec/psm/" GATEWAY_PROGRAM, folder, up ? "../" : "");
		if (access(path, X_OK)) {
			free(path);
			path = NULL;
		}
	}
	free(self);
	return path;
}

/* Returns its pid, or a negative errno. */
static pid_t start_process(struct launcher *launcher, char *path, int socket)
{
	static const char *const left_out[] = { LAUNCH_RIG_VARIABLE "=", NULL };
	char words[3][24], *argv[] = { path, words[0], words[1], words[2], NULL };
	int errors = error_pipe_open(launcher, &launcher->nodes->errors, GATEWAY_MEMBER);
	struct spawn program = { .argv = argv,
				 .streams = { STDIN_FILENO, errors, errors },
				 .kept_fd = socket };
	pid_t pid;

	if (errors < 0)
		return errors;
	snprintf(words[0], sizeof(words[0]), "%d", GATEWAY_VERSION);
	snprintf(words[1], sizeof(words[1]), "%d", socket);
	snprintf(words[2], sizeof(words[2]), "%llu",
		 launcher->has_wrapper ? PSM_NEVER : launcher->rig.node_timeout_ns);
	spawn_inherit(&program, left_out);
	spawn_set(&program, MEET_FOLDER_VARIABLE, launcher->folder);
	pid = spawn(&program);
	close(errors);
	return pid;
}

void nodes_start(struct launcher *launcher)
{
	struct nodes *nodes = need(calloc(1, sizeof(*nodes)));
	char *path = find_gateway(), *reason;
	pid_t pid = -ENOENT;
	int ends[2];

	launcher->nodes = nodes;
	nodes->peers = need(calloc(launcher->nr_nodes, sizeof(*nodes->peers)));
	nodes->stream.watch = (struct watch){ -1, serve };
	nodes->started_ns = now_ns();
	if (path && socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends)) {
		pid = -errno;
	} else if (path) {
		nodes->stream.watch.fd = ends[0];
		watch_add(launcher, &nodes->stream.watch);
		front_set_gateway(ends[0]);
		pid = start_process(launcher, path, ends[1]);
		close(ends[1]);
	}
	if (pid > 0) {
		nodes->pid = pid;
		nodes_send_hello(launcher);
	} else {
		reason = need_format(
			"cannot start " GATEWAY_PROGRAM ": %s",
			path ? strerror(-pid) :
			       "it is not installed; make builds it if it finds Open MPI, and the package psm-mpi has it");
		nodes_lose(launcher, launcher->node, reason);
		free(reason);
	}
	free(path);
}

/* A child of the launcher has exited. */
void nodes_note_exit(struct launcher *launcher, pid_t pid, int wait_status)
{
	struct nodes *nodes = launcher->nodes;
	char *how, *reason;

	if (pid != nodes->pid)
		return;
	nodes->pid = 0;
	error_pipe_drain(launcher, &nodes->errors);
	if (nodes->has_status)
		return;
	how = describe_wait_status(wait_status);
	reason = need_format("its gateway %s", how);
	nodes_lose(launcher, launcher->node, reason);
	free(reason);
	free(how);
}

/* MPI waits for ever for a rank that does not start it. */
void nodes_check(struct launcher *launcher)
{
	struct nodes *nodes = launcher->nodes;
	u64 limit = max_u64(launcher->rig.join_timeout_ns, launcher->rig.node_timeout_ns);

	if (nodes->is_up || nodes->is_alone || now_ns() - nodes->started_ns < limit)
		return;
	nodes->is_alone = true;
	nodes->has_lost_one = true;
	run_fail(
		launcher, STATUS_TIMEOUT,
		"node %u has not reached all %u nodes within %s (join_timeout); does each rank run 'psmctl run'?",
		launcher->node, launcher->nr_nodes, duration_of(limit).text);
}

/* After the summary: agrees on the exit status, and returns it once the gateway has gone. */
enum status nodes_finish(struct launcher *launcher)
{
	struct nodes *nodes = launcher->nodes;
	u64 give_up = time_after(nodes->is_up ? EXIT_PATIENCE_NS : 0);
	enum status status;

	if (!nodes->has_status) {
		nodes->has_status = true;
		nodes->status = summary_status(launcher);
	}
	if (launcher->node == FIRST_NODE)
		nodes_send_status(launcher);
	nodes_begin_message(launcher, nodes->has_lost_one ? GATEWAY_ABORT : GATEWAY_EXIT, 0, 0);
	nodes_flush(launcher);
	while (nodes->pid && now_ns() < give_up)
		watches_serve(launcher, LOOK_MS);

	status = nodes->status;
	front_set_gateway(-1);
	stream_close(launcher, &nodes->stream);
	error_pipe_close(launcher, &nodes->errors);
	free(nodes->peers);
	free(nodes);
	launcher->nodes = NULL;
	return status;
}
