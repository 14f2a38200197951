// SPDX-License-Identifier: MIT
/* The process is the program's: its descriptors, its signals and its pthreads. */
#include <dirent.h>
#include <fcntl.h>
#include <psmu/borrow.h>
#include <psmu/clock.h>
#include <psmu/fault.h>
#include <psmu/member.h>
#include <psmu/port.h>
#include <psmu/program.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/time.h>

#include "helpers.h"

#define LINES 4000
#define LINE "line %5d, which is long enough to fill a pipe soon\n"

static struct run run;

/* One that prints to standard output. */
static struct psmu_thread *begin(void)
{
	OK(psmu_domain_create(NULL, &run.domain));
	return psmu_domain_root(run.domain);
}

/* The harness's output is left alone. Returns the pid. */
static pid_t in_child(int (*body)(void), int output)
{
	pid_t pid = (fflush(NULL), fork());

	if (pid)
		return pid;
	MUST(output < 0 || dup2(output, STDOUT_FILENO) == STDOUT_FILENO);
	_exit(body());
}

static int write_to_closed_descriptors(void)
{
	static char junk[1 << 16];
	struct psmu_var *var;
	char name[32];
	int fds[2];

	snprintf(name, sizeof(name), "closed-%d", (int)getpid());
	for (int fd = 0; fd < 3; fd++)
		close(fd);
	OK(psmu_domain_join(name, "a", NULL, &run.domain));
	run.root = psmu_domain_root(run.domain);
	OK(psmu_link(run.root));
	var = new_i64(run.root, "v", PSMU_VAR, 7);
	MUST(psmu_poll_fd(run.root) > 2);
	MUST(!psmu_channel_pair(fds) && fds[0] > 2 && fds[1] > 2);

	memset(junk, 'x', sizeof(junk));
	for (int fd = 0; fd < 3; fd++)
		MUST(write(fd, junk, sizeof(junk)) < 0 && errno == EBADF);
	OK(psmu_pause(run.root));
	MUST(read_i64(run.root, var) == 7);
	OK(psmu_printf(run.root, "lost\n"));
	REFUSED(-ECONNABORTED, "standard output is closed", psmu_pause(run.root));
	return stop(&run) != -ECONNABORTED;
}

TEST(closed_standard_descriptors_stay_closed)
{
	EXPECT_EQ(0, reap(in_child(write_to_closed_descriptors, -1)));
}

static int count_inheritable(void)
{
	int count = 0;

	for (int fd = 0; fd < 256; fd++)
		count += !fcntl(fd, F_GETFD);
	return count;
}

TEST(no_descriptor_passes_an_exec)
{
	int before = count_inheritable();
	char name[32];

	snprintf(name, sizeof(name), "inherit-%d", (int)getpid());
	OK(psmu_domain_join(name, "a",
			    PSMU_OPTS(psmu_domain_opts, .flags = PSMU_DOMAIN_INTERRUPTIBLE),
			    &run.domain));
	ASSERT_LT(2, psmu_poll_fd(psmu_domain_root(run.domain)));
	EXPECT_EQ(before, count_inheritable());
	EXPECT_EQ(0, stop(&run));
}

/* As a daemon does after it has started, and then it opens files of its own. */
static int close_all_and_reuse(void)
{
	struct psmu_var *var;
	int file, ret;

	start(&run);
	for (int fd = 3; fd < 64; fd++)
		close(fd);
	file = memfd_create("the program's", 0);
	for (int fd = file + 1; fd < 64; fd++)
		MUST(dup2(file, fd) == fd);
	ret = psmu_var_create(run.root, "large", PSMU_VAR,
			      PSMU_OPTS(psmu_var_opts, .value_size = 1 << 22), &var);
	MUST(ret < 0 && strstr(psmu_last_error(), "closed"));
	stop(&run);
	for (int fd = file; fd < 64; fd++)
		MUST(lseek(fd, 0, SEEK_END) == 0);
	return 0;
}

TEST(files_under_our_old_numbers_are_left_alone)
{
	EXPECT_EQ(0, reap(in_child(close_all_and_reuse, -1)));
}

static void do_nothing(int number)
{
}

static void start_timer(void (*handler)(int))
{
	OK(sigaction(SIGALRM, &(struct sigaction){ .sa_handler = handler }, NULL));
	OK(setitimer(ITIMER_REAL, &(struct itimerval){ { 0, 5000 }, { 0, 5000 } }, NULL));
}

static int print_lines(void)
{
	struct psmu_thread *self = begin();
	static char buffer[1 << 20];

	/* The first half goes through stdio, and is more than a pipe takes. */
	OK(setvbuf(stdout, buffer, _IOFBF, sizeof(buffer)));
	start_timer(do_nothing);
	for (int i = 0; i < LINES; i++) {
		MUST((i < LINES / 2 ? printf(LINE, i) : psmu_printf(self, LINE, i)) >= 0);
		if (i % 1000 == 999)
			OK(psmu_pause(self));
	}
	return stop(&run);
}

static bool is_nearly_full(int pipe)
{
	int bytes;

	return !ioctl(pipe, FIONREAD, &bytes) && bytes > fcntl(pipe, F_GETPIPE_SZ) * 3 / 4;
}

static void read_slowly(int flags)
{
	char line[100], expected[100];
	int fds[2], count = 0;
	FILE *input;
	pid_t pid;

	OK(pipe(fds) || fcntl(fds[1], F_SETFL, flags));
	pid = in_child(print_lines, fds[1]);
	close(fds[1]);
	EVENTUALLY(is_nearly_full(fds[0]));
	usleep(50000);
	for (input = fdopen(fds[0], "r"); fgets(line, sizeof(line), input); count++) {
		snprintf(expected, sizeof(expected), LINE, count);
		MUST(!strcmp(line, expected));
	}
	fclose(input);
	MUST(count == LINES && reap(pid) == 0);
}

TEST(a_slow_reader_gets_all_despite_signal_handlers)
{
	read_slowly(0);
}

TEST(a_slow_reader_of_a_non_blocking_output_gets_all)
{
	read_slowly(O_NONBLOCK);
}

static _Atomic pid_t *victim;

static int print_for_ever(struct psmu_thread *self, void *arg)
{
	*victim = getpid();
	while (!psmu_printf(self, "%4000d\n", 0) && !psmu_pause(self))
		continue;
	return 0;
}

static int run_a_printer(void)
{
	struct psmu_fork *fork = psmu_fork_create(begin());

	psmu_fork_add(fork, "victim", PSMU_PROCESS, print_for_ever, NULL);
	REFUSED(-EOWNERDEAD, "thread 'victim'", psmu_fork_run(fork));
	return stop(&run) != -EOWNERDEAD;
}

TEST(a_full_output_does_not_hide_a_death)
{
	int fds[2];
	pid_t pid;

	victim = shared(sizeof(*victim));
	OK(pipe(fds));
	pid = in_child(run_a_printer, fds[1]);
	EVENTUALLY(is_nearly_full(fds[0]));
	usleep(100000);
	OK(kill(*victim, SIGKILL));
	EXPECT_EQ(0, reap(pid));
}

static int print_once(void)
{
	OK(psmu_printf(begin(), "text\n"));
	REFUSED(-ECONNABORTED, "cannot print to standard output: No space left", stop(&run));
	return 0;
}

TEST(a_full_disk_is_named)
{
	EXPECT_EQ(0, reap(in_child(print_once, open("/dev/full", O_WRONLY))));
}

static void interrupt_root(int number)
{
	psmu_interrupt(run.root);
}

static int tick_until_stopped(struct psmu_thread *self, void *arg)
{
	while (!psmu_pause(self))
		continue;
	return 0;
}

/* The handler often finds its own thread inside the library. */
TEST(a_signal_handler_may_interrupt)
{
	struct psmu_thread *self = start(&run);

	start_timer(interrupt_root);
	for (int interrupts = 0; interrupts < 20;) {
		int ret = psmu_pause(self);

		ASSERT_TRUE(!ret || ret == -EINTR);
		interrupts += ret == -EINTR;
	}
	signal(SIGALRM, SIG_IGN);
	while (psmu_pause(self))
		continue;
	EXPECT_EQ(0, stop(&run));
}

static void *become_another_program(void *arg)
{
	execlp("sleep", "sleep", "100", NULL);
	abort();
}

static void *join_and_exec(void *name)
{
	OK(psmu_domain_join(name, "victim",
			    PSMU_OPTS(psmu_domain_opts,
				      .founders = (const char *[]){ "victim", "witness", NULL }),
			    &run.domain));
	OK(psmu_link(psmu_domain_root(run.domain)));
	return become_another_program(NULL);
}

/* An exec() by a thread that is not the first takes that one's id, and so loses its robust futexes. */
TEST(an_exec_by_a_later_pthread_is_a_death)
{
	struct psmu_thread *self;
	pthread_t pthread;
	char name[32];
	pid_t pid;

	snprintf(name, sizeof(name), "exec-%d", (int)getpid());
	pid = fork();
	if (!pid)
		_exit(pthread_create(&pthread, NULL, join_and_exec, name) ?: pause());
	OK(psmu_domain_join(name, "witness",
			    PSMU_OPTS(psmu_domain_opts,
				      .founders = (const char *[]){ "victim", "witness", NULL }),
			    &run.domain));
	self = psmu_domain_root(run.domain);
	REFUSED(-EOWNERDEAD, "thread 'victim'", psmu_link(self) ?: psmu_pause(self));
	EXPECT_EQ(-EOWNERDEAD, stop(&run));
	OK(kill(pid, SIGKILL));
	EXPECT_EQ(-SIGKILL, reap(pid));
}

static int exec_now(struct psmu_thread *self, void *arg)
{
	*victim = getpid();
	return !become_another_program(NULL);
}

TEST(a_join_does_not_wait_for_the_program_that_a_child_has_become)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));

	victim = shared(sizeof(*victim));
	psmu_fork_add(fork, "victim", PSMU_PROCESS, exec_now, NULL);
	psmu_fork_add(fork, NULL, PSMU_PROCESS, tick_until_stopped, NULL);
	REFUSED(-EOWNERDEAD, "thread 'victim'", psmu_fork_run(fork));
	EXPECT_EQ(-EOWNERDEAD, stop(&run));
	OK(kill(*victim, SIGKILL));
}

static int use_the_copy(void)
{
	return !is_error(psmu_pause(run.root), -EPERM, "not to its child");
}

TEST(a_plain_fork_cannot_use_its_copy_of_a_thread)
{
	start(&run);
	EXPECT_EQ(0, reap(in_child(use_the_copy, -1)));
	EXPECT_EQ(0, psmu_pause(run.root));
	EXPECT_EQ(1, psmu_tick(run.root));
	EXPECT_EQ(0, stop(&run));
}

static struct psmu_var *frame;
static struct psmu_fork *running;

static int destroy_in_the_copy(void)
{
	return !is_error(psmu_var_destroy(run.root, frame), -EPERM, "not to its child");
}

static int release_in_the_copy(void)
{
	return !is_error(psmu_release(run.root, frame), -EPERM, "not to its child");
}

TEST(a_plain_fork_cannot_destroy_or_release_a_variable)
{
	char value[64] = "first", other[64] = "second";
	void *data;

	frame = new_var(start(&run), "frame", PSMU_VAR, .value_size = sizeof(value));
	OK(psmu_write(run.root, frame, value, sizeof(value)));
	EXPECT_EQ(0, reap(in_child(destroy_in_the_copy, -1)));
	OK(psmu_write(run.root, new_var(run.root, "other", PSMU_VAR, .value_size = sizeof(other)),
		      other, sizeof(other)));
	ASSERT_LE(0, psmu_borrow(run.root, frame, PSMU_WRITE, &data, NULL));
	EXPECT_EQ(0, reap(in_child(release_in_the_copy, -1)));
	EXPECT_STREQ("first", data);
	EXPECT_EQ(0, psmu_release(run.root, frame) ?: psmu_pause(run.root));
	EXPECT_EQ(0, stop(&run));
}

static int finish_at_once(struct psmu_thread *self, void *arg)
{
	return 7;
}

static int join_in_the_copy(void)
{
	bool refused = is_error(psmu_fork_join(running), -EPERM, "not to its child");

	psmu_fork_destroy(running);
	return !refused;
}

TEST(a_plain_fork_cannot_join_or_abandon_a_fork)
{
	running = psmu_fork_create(start(&run));
	psmu_fork_add(running, NULL, PSMU_PROCESS, finish_at_once, NULL);
	OK(psmu_fork_start(running));
	EXPECT_EQ(0, reap(in_child(join_in_the_copy, -1)));
	EXPECT_EQ(0, psmu_fork_join(running));
	EXPECT_EQ(7, psmu_fork_status(running, 0));
	EXPECT_EQ(0, stop(&run));
}

/* The sanitizers' own pthreads would keep such a copy alive. */
#if !SANITIZED
static int fork_and_let_the_copy_end(struct psmu_thread *self, void *exits)
{
	pid_t pid = fork();

	if (!pid && *(const bool *)exits)
		pthread_exit(NULL);
	if (!pid)
		return 5;
	MUST(waitpid(pid, NULL, 0) == pid);
	return psmu_pause(self) ?: 7;
}

TEST_PLACES(the_end_of_that_copy_leaves_the_thread_alone)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run));
	static bool exits;

	psmu_fork_add(fork, NULL, place, fork_and_let_the_copy_end, &exits);
	for (int i = 0; i < 2; i++, exits = true) {
		ASSERT_EQ(0, psmu_fork_run(fork));
		EXPECT_EQ(7, psmu_fork_status(fork, 0));
	}
	EXPECT_EQ(0, stop(&run));
}
#endif

static int use_own_variable(struct psmu_thread *self, void *var)
{
	int64_t value;

	while (!psmu_read_i64(self, var, &value) && !psmu_pause(self))
		MUST(value == 5);
	return 0;
}

static int exit_above_children(struct psmu_thread *self, void *arg)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	psmu_fork_add(fork, NULL, PSMU_PTHREAD, use_own_variable, new_i64(self, "v", PSMU_VAR, 5));
	OK(psmu_fork_start(fork));
	pthread_exit(NULL);
}

TEST(a_pthread_that_exits_outlasts_its_children)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run, .flags = PSMU_DOMAIN_CARRIES_ON));

	psmu_fork_add(fork, NULL, PSMU_PTHREAD, exit_above_children, NULL);
	for (int i = 0; i < 10; i++)
		ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(10, census(run.domain).total_deaths);
	EXPECT_EQ(0, stop(&run));
}

static _Thread_local bool is_host;

static int exit_if_host(struct psmu_thread *self, void *state, void *arg)
{
	if (is_host)
		pthread_exit(NULL);
	return 0;
}

static int become_host(struct psmu_thread *self, void *state, void *arg)
{
	is_host = true;
	return 0;
}

static int run_program(struct psmu_thread *self, void *program)
{
	return psmu_program_run(self, program, NULL);
}

static int count_pthreads(void)
{
	DIR *tasks = opendir("/proc/self/task");
	int count = 0;

	while (readdir(tasks))
		count++;
	closedir(tasks);
	return count;
}

TEST(a_pthread_that_exits_in_a_program_outlasts_its_workers)
{
	struct psmu_fork *fork = psmu_fork_create(start(&run, .flags = PSMU_DOMAIN_CARRIES_ON));
	struct psmu_program *p = psmu_program_create(PSMU_OPTS(psmu_program_opts, .workers = 3));
	struct psmu_stmt *branch =
		PSMU_SEQ(p, PSMU_PAUSE(p), PSMU_ACTION(p, exit_if_host, NULL), PSMU_PAUSE(p));
	int before;

	OK(psmu_program_compile(p, PSMU_SEQ(p, PSMU_ACTION(p, become_host, NULL),
					    PSMU_PAR(p, branch, branch, branch, branch))));
	psmu_fork_add(fork, NULL, PSMU_PTHREAD, run_program, p);
	ASSERT_EQ(0, psmu_fork_run(fork));
	before = count_pthreads();
	for (int i = 0; i < 10; i++)
		ASSERT_EQ(0, psmu_fork_run(fork));
	EXPECT_EQ(11, census(run.domain).total_deaths);
	EVENTUALLY(count_pthreads() <= before);
	EXPECT_EQ(0, stop(&run));
	psmu_program_destroy(p);
}

TEST_HARNESS_MAIN
