// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "psmctl/run/spawn.h"

#define DEFAULT_PATH "/usr/local/bin:/usr/bin:/bin"

/* What the child writes to a pipe if it does not get to exec(). */
struct spawn_failure {
	enum spawn_step step;
	int error;
};

static struct rlimit usual_files;

void spawn_raise_limit(void)
{
	if (!getrlimit(RLIMIT_NOFILE, &usual_files))
		setrlimit(RLIMIT_NOFILE,
			  &(struct rlimit){ usual_files.rlim_max, usual_files.rlim_max });
}

static bool has_prefix(const char *text, const char *const *prefixes)
{
	while (*prefixes && strncmp(text, *prefixes, strlen(*prefixes)))
		prefixes++;
	return *prefixes;
}

void spawn_inherit(struct spawn *program, const char *const *prefixes)
{
	for (char **entry = environ; *entry; entry++)
		if (!has_prefix(*entry, prefixes))
			*need_append(&program->environment.all) = need(strdup(*entry));
}

static char **find_variable(const struct spawn *program, const char *name)
{
	size_t length = strlen(name);

	for (size_t i = 0; i < program->environment.all.count; i++) {
		char **entry = &program->environment.all.at[i];

		if (!strncmp(*entry, name, length) && (*entry)[length] == '=')
			return entry;
	}
	return NULL;
}

void spawn_set(struct spawn *program, const char *name, const char *value)
{
	char **entry = find_variable(program, name) ?: need_append(&program->environment.all);

	free(*entry);
	*entry = need_format("%s=%s", name, value);
}

/* Not execvp(), which hands a file that is no program to a shell. Returns NULL if there is none. */
static char *find_program(const struct spawn *program)
{
	char **variable = find_variable(program, "PATH"), *path = NULL, *folders, *rest, *folder;
	const char *name = program->argv[0];
	struct stat status;

	if (strchr(name, '/'))
		return need(strdup(name));
	folders = need(strdup(variable ? *variable + strlen("PATH=") : DEFAULT_PATH));
	for (rest = folders; !path && (folder = strsep(&rest, ":"));) {
		path = need_format("%s/%s", *folder ? folder : ".", name);
		if (stat(path, &status) || !S_ISREG(status.st_mode) || access(path, X_OK)) {
			free(path);
			path = NULL;
		}
	}
	free(folders);
	return path;
}

/* The kernel leaves out CPUs that are not ours without a word, unless no other is left. */
static int take_cpus(const struct rig_member *spec, cpu_set_t *got, size_t size)
{
	if (sched_setaffinity(0, spec->cpus_size, spec->cpus) || sched_getaffinity(0, size, got))
		return errno;
	return CPU_COUNT_S(size, got) == CPU_COUNT_S(spec->cpus_size, spec->cpus) ? 0 : EINVAL;
}

static int take_streams(const struct spawn *program)
{
	for (int fd = 0; fd < (int)ARRAY_SIZE(program->streams); fd++)
		if (program->streams[fd] != fd && dup2(program->streams[fd], fd) < 0)
			return errno;
	return program->kept_fd && fcntl(program->kept_fd, F_SETFD, 0) ? errno : 0;
}

static void take_default_signals(void)
{
	static const int numbers[] = { SIGINT, SIGQUIT, SIGTERM, SIGPIPE, SIGTTOU };
	sigset_t none;

	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		signal(numbers[i], SIG_DFL);
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
}

/* In the child of a process with pthreads, so only system calls are safe. */
static struct spawn_failure become(const struct spawn *program, const char *path, pid_t parent)
{
	const struct rig_member *spec = program->spec;
	cpu_set_t got[8];
	int error;

	if (setpgid(0, program->group) || prctl(PR_SET_PDEATHSIG, SIGKILL))
		return (struct spawn_failure){ SPAWN_PROCESS, errno };
	error = getppid() == parent ? take_streams(program) : ESRCH;
	if (error)
		return (struct spawn_failure){ SPAWN_PROCESS, error };
	error = spec && spec->cpus ? take_cpus(spec, got, sizeof(got)) : 0;
	if (error)
		return (struct spawn_failure){ SPAWN_CPUS, error };
	/* musl's function for this only fails. */
	if (spec && spec->priority &&
	    syscall(SYS_sched_setscheduler, 0, SCHED_FIFO,
		    &(struct sched_param){ .sched_priority = spec->priority }))
		return (struct spawn_failure){ SPAWN_PRIORITY, errno };
	if (usual_files.rlim_max)
		setrlimit(RLIMIT_NOFILE, &usual_files);
	take_default_signals();
	execve(path, program->argv, program->environment.all.at);
	return (struct spawn_failure){ SPAWN_EXEC, errno };
}

static pid_t fork_and_exec(struct spawn *program, const char *path)
{
	struct spawn_failure failure = { SPAWN_PROCESS, 0 };
	pid_t pid, parent = getpid();
	int ends[2];

	if (pipe2(ends, O_CLOEXEC))
		return -errno;
	/* Once the front is dead its watcher keeps this lock, so that no process comes after its kills. */
	flockfile(stderr);
	pid = fork();
	if (!pid) {
		failure = become(program, path, parent);
		_exit(write(ends[1], &failure, sizeof(failure)) < 0 ? 126 : 127);
	}
	failure.error = pid < 0 ? errno : 0;
	funlockfile(stderr);
	close(ends[1]);
	if (pid > 0 && read(ends[0], &failure, sizeof(failure)) > 0)
		waitpid(pid, NULL, 0);
	close(ends[0]);
	program->failed_step = failure.step;
	return failure.error ? -failure.error : pid;
}

pid_t spawn(struct spawn *program)
{
	char *path = find_program(program);
	pid_t pid = -ENOENT;

	*need_append(&program->environment.all) = NULL;
	program->failed_step = path ? SPAWN_PROCESS : SPAWN_EXEC;
	if (path)
		pid = fork_and_exec(program, path);
	free(path);
	lines_release(&program->environment);
	return pid;
}

char *describe_wait_status(int wait_status)
{
	static const char *const names[] = {
		[SIGHUP] = "SIGHUP",   [SIGINT] = "SIGINT",   [SIGQUIT] = "SIGQUIT",
		[SIGILL] = "SIGILL",   [SIGTRAP] = "SIGTRAP", [SIGABRT] = "SIGABRT",
		[SIGBUS] = "SIGBUS",   [SIGFPE] = "SIGFPE",   [SIGKILL] = "SIGKILL",
		[SIGSEGV] = "SIGSEGV", [SIGPIPE] = "SIGPIPE", [SIGTERM] = "SIGTERM",
	};
	size_t number = WTERMSIG(wait_status);

	if (WIFEXITED(wait_status))
		return need_format("exited with status %d", WEXITSTATUS(wait_status));
	if (number < ARRAY_SIZE(names) && names[number])
		return need_format("was killed by %s (signal %zu, %s)", names[number], number,
				   strsignal((int)number));
	return need_format("was killed by signal %zu (%s)", number, strsignal((int)number));
}
