// SPDX-License-Identifier: MIT
/* psmctl run: the command line, the rig file, and the place where the run happens. */
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/nearest.h"
#include "psmctl/cli/argument.h"
#include "psmctl/replay/recorder.h"
#include "psmctl/run/front.h"
#include "psmctl/run/nodes.h"
#include "runtime/launch/launch.h"

/* Leaves room in a name for a node's number. */
#define MAX_LABEL 40

/**
 * struct request - the command line
 * @path: the rig file
 * @speed: as in struct rig, or 0
 * @ticks: likewise
 * @join_timeout_ns: likewise
 * @record: the file for a recording, or NULL
 * @debugged: the member to run under gdb, or NULL
 * @wrappers: each --wrap
 * @again: the command line without --record, for the recorder to run
 */
struct request {
	const char *path;
	double speed;
	u64 ticks;
	u64 join_timeout_ns;
	const char *record;
	const char *debugged;
	struct rig_pairs wrappers;
	struct lines again;
};

static const struct option options[] = {
	{ "speed", required_argument, NULL, 'x' },
	{ "ticks", required_argument, NULL, 'n' },
	{ "set", required_argument, NULL, 's' },
	{ "record", required_argument, NULL, 'r' },
	{ "gdb", required_argument, NULL, 'g' },
	{ "wrap", required_argument, NULL, 'w' },
	{ "join-timeout", required_argument, NULL, 't' },
	{ "quiet", no_argument, NULL, 'q' },
	{ OPTION_HELP },
	{ 0 },
};

static void add_pair(const struct command *command, struct rig_pairs *pairs, const char *word,
		     const char *form)
{
	struct rig_pair *pair = need_append(&pairs->all);

	pair->value = need(strdup(argument_pair(command, word, form, &pair->key)));
}

static void release_pairs(struct rig_pairs *pairs)
{
	for (size_t i = 0; i < pairs->all.count; i++) {
		free(pairs->all.at[i].key);
		free(pairs->all.at[i].value);
	}
	free(pairs->all.at);
}

static void take_option(const struct command *command, int option, struct request *request,
			struct launcher *launcher)
{
	char *problem = NULL;

	if (option == 'x')
		problem = rig_parse_speed(optarg, &request->speed);
	else if (option == 't')
		problem = rig_parse_time(optarg, &request->join_timeout_ns);
	else if (option == 'n')
		request->ticks = argument_count(command, optarg, "ticks", PSM_MAX_TICK);
	else if (option == 's')
		add_pair(command, &launcher->overrides, optarg, "NAME=VALUE");
	else if (option == 'w')
		add_pair(command, &request->wrappers, optarg, "MEMBER=COMMAND");
	else if (option == 'r')
		request->record = optarg;
	else if (option == 'g' && request->debugged)
		usage_error(command, "only one member can have the terminal for gdb");
	else if (option == 'g')
		request->debugged = optarg;
	else
		launcher->is_quiet = true;
	if (problem)
		usage_error(command, "%s", problem);
}

static void parse_request(const struct command *command, int argc, char **argv,
			  struct request *request, struct launcher *launcher)
{
	int option;

	lines_add(&request->again, "/proc/self/exe");
	lines_add(&request->again, "run");
	while ((option = next_option(command, argc, argv, options)) != -1) {
		const struct option *known = options;

		take_option(command, option, request, launcher);
		while (known->val != option)
			known++;
		if (option != 'r')
			lines_add(&request->again, "--%s%s%s", known->name,
				  known->has_arg ? "=" : "", known->has_arg ? optarg : "");
	}
	if (optind == argc)
		usage_error(command, "a rig file is missing");
	if (optind + 1 < argc)
		usage_error(command, "give one rig file; '%s' is one word too many",
			    argv[optind + 1]);
	request->path = argv[optind];
	lines_add(&request->again, "--");
	lines_add(&request->again, "%s", request->path);
	*need_append(&request->again.all) = NULL;
}

static enum status read_rig(const struct request *request, struct launcher *launcher)
{
	struct rig *rig = &launcher->rig;
	char *problems = rig_read(rig, request->path), *rest = problems, *line;

	while ((line = strsep(&rest, "\n")))
		complain("%s", line);
	free(problems);
	if (problems)
		return STATUS_USAGE;
	if (request->speed != 0) {
		rig->speed = request->speed;
		rig->speed_place = (struct place){ 0 };
	}
	rig->ticks = request->ticks ?: rig->ticks;
	rig->join_timeout_ns = request->join_timeout_ns ?: rig->join_timeout_ns;
	launcher->members = need(calloc(rig->members.count, sizeof(*launcher->members)));
	for (size_t i = 0; i < rig->members.count; i++)
		launcher->members[i].spec = &rig->members.at[i];
	return STATUS_OK;
}

static void wrap(const struct command *command, struct launcher *launcher, const char *name,
		 const char *words)
{
	struct run_member *member = launcher_find_member(launcher, name);
	struct nearest nearest = { .word = name };
	char *problem;

	if (!member) {
		for_each_member(member, launcher)
			nearest_offer(&nearest, member->spec->name);
		usage_error(command, "the rig has no member '%s'; the nearest name is '%s'", name,
			    nearest.best);
	}
	if (member->wrapper)
		usage_error(command, "member '%s' can run under only one tool", name);
	problem = rig_split_words(words, &member->wrapper);
	if (problem)
		usage_error(command, "%s", problem);
	launcher->has_wrapper = true;
}

static void take_wrappers(const struct command *command, const struct request *request,
			  struct launcher *launcher)
{
	for (size_t i = 0; i < request->wrappers.all.count; i++)
		wrap(command, launcher, request->wrappers.all.at[i].key,
		     request->wrappers.all.at[i].value);
	if (!request->debugged)
		return;
	if (launcher->nr_nodes > 1)
		usage_error(command, "under mpirun gdb has no terminal; try --wrap with gdbserver");
	wrap(command, launcher, request->debugged, "gdb -quiet -return-child-result --args");
	launcher_find_member(launcher, request->debugged)->is_debugged = true;
}

/* The file's name without its folder and its ending; on other nodes than the first, and their number. */
static void make_label(struct launcher *launcher)
{
	const char *path = launcher->rig.path, *slash = strrchr(path, '/');
	const char *name = slash ? slash + 1 : path, *dot = strrchr(name, '.');
	int length =
		(int)min_u64(dot && dot > name ? (size_t)(dot - name) : strlen(name), MAX_LABEL);

	/* Not in the middle of a character. */
	while (length > 1 && (name[length] & 0xc0) == 0x80)
		length--;
	length = snprintf(launcher->label, sizeof(launcher->label), "%.*s", length, name);
	if (launcher->node != FIRST_NODE)
		snprintf(launcher->label + length, sizeof(launcher->label) - length, "@%u",
			 launcher->node);
}

static char *make_private_folder(void)
{
	const char *const parents[] = { getenv("TMPDIR"), getenv("XDG_RUNTIME_DIR"), P_tmpdir,
					"/dev/shm" };

	for (size_t i = 0; i < ARRAY_SIZE(parents); i++) {
		char *path = need_format("%s/psm-XXXXXX", parents[i] ?: "");

		if (parents[i] && *parents[i] && mkdtemp(path))
			return path;
		free(path);
	}
	complain("cannot make a folder for the run's sockets in " P_tmpdir
		 ": %s; name one with --socket-dir",
		 strerror(errno));
	return NULL;
}

/* Sets the launcher's @folder, or reports why not. Returns whether that is ours to remove. */
static bool choose_folder(struct launcher *launcher)
{
	/* A rig that is a member of another has that one's folder in its environment. */
	const char *given = launcher_is_present() ? NULL : meet_default_folder();
	char *made = given ? NULL : make_private_folder();

	if (given)
		mkdir(given, 0700);
	if ((given || made) && meet_resolve_folder(given ?: made, &launcher->folder))
		complain("%s", psmu_last_error());
	free(made);
	return !given;
}

/* The recorder's folder, which the launcher also uses, may be given by a relative path. */
static enum status enter_rigs_folder(const struct launcher *launcher)
{
	char *path = need(strdup(launcher->rig.path)), *folder = realpath(dirname(path), NULL);
	char *sockets = meet_default_folder() ? realpath(meet_default_folder(), NULL) : NULL;
	bool is_there = folder && !chdir(folder);

	if (!is_there)
		complain("cannot enter the folder of '%s': %s", launcher->rig.path,
			 strerror(errno));
	else if (setenv("PWD", folder, true) ||
		 (sockets && setenv(MEET_FOLDER_VARIABLE, sockets, true)))
		need(NULL);
	free(sockets);
	free(folder);
	free(path);
	return is_there ? STATUS_OK : STATUS_TROUBLE;
}

/* One of the launcher's own descriptors would otherwise become a member's standard stream. */
static void open_standard_streams(void)
{
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) < 0)
			exit(STATUS_TROUBLE);
}

static enum status launch(const struct request *request, struct launcher *launcher)
{
	bool is_private;

	open_standard_streams();
	make_label(launcher);
	is_private = choose_folder(launcher);
	if (!launcher->folder)
		return STATUS_TROUBLE;
	launcher->is_in_foreground = tcgetpgrp(STDERR_FILENO) == getpgrp();
	front_start(is_private ? launcher->folder : NULL, request->debugged);
	/* From here on we are this rig's launcher, and no member of one around it. */
	unsetenv(LAUNCH_RIG_VARIABLE);
	return enter_rigs_folder(launcher) ?: launcher_run(launcher);
}

static enum status run_run(const struct command *command, int argc, char **argv)
{
	/* Static, so that a leak checker finds their memory after a usage error too. */
	static struct request request;
	static struct launcher launcher;
	enum status status;

	parse_request(command, argc, argv, &request, &launcher);
	status = read_rig(&request, &launcher) ?: nodes_detect(&launcher);
	if (!status)
		take_wrappers(command, &request, &launcher);
	if (!status && launcher.nr_nodes > 1 && (request.record || rr_records_or_replays()))
		usage_error(
			command,
			"a run on several nodes cannot be recorded; without mpirun it has the same result");
	if (!status && request.record)
		status = record_to_file(request.record, request.again.all.at);
	else if (!status)
		status = launch(&request, &launcher);

	for (size_t i = 0; launcher.members && i < launcher.rig.members.count; i++)
		free(launcher.members[i].wrapper);
	free(launcher.members);
	free(launcher.folder);
	rig_release(&launcher.rig);
	release_pairs(&launcher.overrides);
	release_pairs(&request.wrappers);
	lines_release(&request.again);
	return status;
}

const struct command run_command = {
	.name = "run",
	.synopsis = "RIG [--speed X|max] [--ticks N] [--set NAME=VALUE]... [--record FILE]",
	.summary = "start the members of a rig file, and run them to the end",
	.help = "Starts the programs that the YAML file RIG lists, in a domain of their own:\n"
		"\n"
		"    period: 1ms\n"
		"    duration: 5s\n"
		"    members:\n"
		"      plant:      {run: ./plant}\n"
		"      controller: {run: python3 controller.py, on_failure: restart}\n"
		"\n"
		"Ctrl-C ends the run when its tick is complete, and a second one at once. Under\n"
		"'mpirun -n N', each rank runs the members whose 'node' it is.\n"
		"\n"
		"  --speed X|max          times real time, or as fast as it goes\n"
		"  --ticks N              end after that many ticks\n"
		"  --set NAME=VALUE       give a parameter a value; MEMBER.NAME for one member\n"
		"  --record FILE          keep a recording, for 'psmctl replay'\n"
		"  --gdb MEMBER           run that member under gdb, on this terminal\n"
		"  --wrap MEMBER=COMMAND  put COMMAND, such as valgrind, before its own\n"
		"  --join-timeout TIME    how long to wait for a member to join (10 s)\n"
		"  -q, --quiet            show neither progress nor a summary\n"
		"  -h, --help             show this text\n"
		"\n"
		"The exit status is 0 only if the run has ended well; 1 if a member cannot start;\n"
		"2 for a mistake in RIG; 6 if the run has failed; 7 if a member is overdue; and\n"
		"130 if the run was stopped before its last tick.\n",
	.letters = "q",
	.run = run_run,
};
