// SPDX-License-Identifier: MIT
#include <dirent.h>
#include <fcntl.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/os.h"
#include "psmctl/cli/children.h"
#include "psmctl/run/front.h"

/* A supervisor may signal both a process and its group. That is one request, and not two. */
#define SAME_REQUEST_NS (100 * NSEC_PER_MSEC)
/* After a second Ctrl-C the launcher has this long for its summary. Its output may be blocked. */
#define LAST_WORDS_SECONDS 2
#define GOODBYE_USEC 200000

static const char *folder;
static pid_t group;
/* The launcher's end of a pipe that only the front can write to. */
static int lifeline;
static atomic_int gateway_socket = -1;

void front_signals(sigset_t *signals)
{
	static const int numbers[] = { SIGCHLD, SIGINT, SIGQUIT, SIGTERM, SIGTSTP, SIGCONT };
	struct sigaction hangup;

	sigemptyset(signals);
	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		sigaddset(signals, numbers[i]);
	/* As under nohup. */
	if (!sigaction(SIGHUP, NULL, &hangup) && hangup.sa_handler != SIG_IGN)
		sigaddset(signals, SIGHUP);
}

/* It is ours alone, and has nothing but sockets. */
static void remove_folder(void)
{
	DIR *entries = folder ? opendir(folder) : NULL;
	struct dirent *entry;

	if (!entries)
		return;
	while ((entry = readdir(entries)))
		unlinkat(dirfd(entries), entry->d_name, 0);
	closedir(entries);
	rmdir(folder);
}

void front_kill_descendants(void)
{
	/* The front may die while the launcher does this, and then two pthreads come here. */
	static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

	pthread_mutex_lock(&lock);
	while (children_kill()) {
		while (waitpid(-1, NULL, WNOHANG) > 0)
			continue;
		usleep(1000);
	}
	pthread_mutex_unlock(&lock);
}

void front_clean_up(void)
{
	front_kill_descendants();
	remove_folder();
}

/* A pthread, since the event loop may be blocked on its output when the front dies. */
static void *await_fronts_death(void *unused)
{
	while (poll(&(struct pollfd){ .fd = lifeline }, 1, -1) < 1)
		continue;
	/* The event loop must neither report what follows, nor start a member again. */
	flockfile(stderr);
	if (gateway_socket >= 0 && !shutdown(gateway_socket, SHUT_RDWR))
		usleep(GOODBYE_USEC);
	front_clean_up();
	_exit(STATUS_TROUBLE);
}

void front_set_gateway(int socket)
{
	gateway_socket = socket;
}

pid_t front_group(void)
{
	return group;
}

static void become_launcher(bool has_debugger)
{
	pthread_t pthread;

	if (has_debugger)
		setpgid(0, 0);
	else
		setsid();
	prctl(PR_SET_NAME, LAUNCHER_NAME);
	children_adopt_orphans();
	if (start_quiet_pthread(&pthread, CALLBACK_STACK_SIZE, await_fronts_death, NULL))
		need(NULL);
}

/* Stops the front as the signal would have, so that the shell gets the terminal back. */
static void suspend(pid_t launcher)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, SIGTSTP);
	kill(launcher, SIGNAL_SUSPEND);
	raise(SIGTSTP);
	sigprocmask(SIG_UNBLOCK, &set, NULL);
	sigprocmask(SIG_BLOCK, &set, NULL);
	/* The signal does nothing in an orphaned group, and then no SIGCONT comes. */
	kill(launcher, SIGCONT);
}

static void pass_on(pid_t launcher, int number)
{
	static u64 first_ns;

	if (!first_ns && number != SIGQUIT) {
		first_ns = now_ns();
		kill(launcher, SIGNAL_STOP);
	} else if (number == SIGINT || number == SIGQUIT || now_ns() - first_ns > SAME_REQUEST_NS) {
		kill(launcher, SIGNAL_STOP_AT_ONCE);
		alarm(alarm(0) ?: LAST_WORDS_SECONDS);
	}
}

/* Returns the launcher's exit status, as a shell gives it. */
static int watch_over(pid_t launcher, sigset_t *signals, bool has_debugger)
{
	int status;

	sigaddset(signals, SIGALRM);
	sigprocmask(SIG_BLOCK, signals, NULL);
	while (waitpid(launcher, &status, WNOHANG) != launcher) {
		int number = sigwaitinfo(signals, NULL);

		if (number == SIGALRM) {
			kill(launcher, SIGKILL);
			waitpid(launcher, NULL, 0);
			return 128 + SIGINT;
		}
		if (number == SIGTSTP)
			suspend(launcher);
		else if (number > 0 && number != SIGCHLD && number != SIGCONT &&
			 !(number == SIGINT && has_debugger))
			pass_on(launcher, number);
	}
	if (WIFEXITED(status))
		return WEXITSTATUS(status);
	complain("the launcher was killed: %s", strsignal(WTERMSIG(status)));
	return STATUS_TROUBLE;
}

void front_start(const char *private_folder, bool has_debugger)
{
	sigset_t signals;
	int ends[2], status;
	pid_t launcher;

	folder = private_folder;
	group = getpgrp();
	signal(SIGCHLD, SIG_DFL);
	/* A signal that is blocked is kept even if it is ignored, as in a script's background job. */
	front_signals(&signals);
	sigprocmask(SIG_BLOCK, &signals, NULL);
	children_adopt_orphans();
	fflush(NULL);
	launcher = pipe2(ends, O_CLOEXEC) ? -1 : fork();
	if (!launcher) {
		close(ends[1]);
		lifeline = ends[0];
		become_launcher(has_debugger);
		return;
	}
	if (launcher < 0)
		complain("cannot start the launcher: %s", strerror(errno));
	status = launcher < 0 ? STATUS_TROUBLE : watch_over(launcher, &signals, has_debugger);
	front_clean_up();
	/* The launcher has freed its copy of our memory, and has flushed our output. */
	_exit(status);
}
