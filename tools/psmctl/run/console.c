// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "psmctl/format/text.h"
#include "psmctl/run/console.h"

#define PROGRESS_NS (250 * NSEC_PER_MSEC)
/* A write that takes longer has waited for its reader. */
#define PROMPT_WRITE_NS NSEC_PER_MSEC
#define CHUNK_SIZE 65536
/* A pipe holds at most a megabyte unless root has said otherwise, and a flood must end. */
#define MAX_CHUNKS 16
/* A longer line comes out in pieces. */
#define MAX_LINE 65536
#define ERASE_LINE "\r\033[K"
/* The terminal cuts the line at its edge, so that it never takes two rows. */
#define WITHOUT_WRAPPING(text) "\033[?7l" text "\033[?7h"

/**
 * struct console - the launcher's standard output and error
 * @terminal: the master of the members' pseudo-terminal, if they have one
 * @member_output: what the members write to
 * @shows_progress: standard error is a terminal that is ours to draw on
 * @is_suspended: for now it is not
 * @is_drawn: the progress is on it
 * @is_within_line: standard output is that terminal too, and its last line is unfinished
 * @drawn_ns: when the progress was last worked out
 * @drawn_tick: the tick that was next then
 * @blocked_ns: how long writes have waited for their reader, since console_time_blocked()
 */
struct console {
	struct watch terminal;
	int member_output;
	bool shows_progress;
	bool is_suspended;
	bool is_drawn;
	bool is_within_line;
	u64 drawn_ns;
	u64 drawn_tick;
	u64 blocked_ns;
};

/* Another process may have made the descriptor non-blocking. Returns 0 or an errno. */
static int write_all(int fd, const char *bytes, size_t size)
{
	while (size) {
		ssize_t count = write(fd, bytes, size);

		if (count < 0 && errno != EAGAIN && errno != EINTR)
			return errno;
		if (count < 0) {
			poll(&(struct pollfd){ .fd = fd, .events = POLLOUT }, 1, -1);
			continue;
		}
		bytes += count;
		size -= count;
	}
	return 0;
}

static void note_write(struct console *console, u64 began_ns)
{
	u64 ns = now_ns() - began_ns;

	if (ns > PROMPT_WRITE_NS)
		console->blocked_ns += ns;
}

static void erase_progress(struct console *console)
{
	if (console->is_drawn)
		write_all(STDERR_FILENO, ERASE_LINE, strlen(ERASE_LINE));
	console->is_drawn = false;
}

static int write_output(struct console *console, const char *bytes, size_t size)
{
	u64 began_ns = now_ns();
	int error;

	if (console->terminal.fd >= 0 && size) {
		erase_progress(console);
		console->is_within_line = bytes[size - 1] != '\n';
	}
	error = write_all(STDOUT_FILENO, bytes, size);
	note_write(console, began_ns);
	return error;
}

static void relay_terminal(struct launcher *launcher, struct watch *watch)
{
	char bytes[CHUNK_SIZE];
	ssize_t count;

	/* It gives 4 KiB at a time, and holds 64. */
	for (int i = 0; watch->fd >= 0 && i < 2 * MAX_CHUNKS; i++) {
		count = read(watch->fd, bytes, sizeof(bytes));
		if (count <= 0)
			return;
		write_output(launcher->console, bytes, count);
	}
}

/* Returns whether the members have a pseudo-terminal now. */
static bool open_terminal(struct launcher *launcher, struct console *console)
{
	int master = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC | O_NONBLOCK), slave = -1;
	struct termios modes;
	struct winsize size;

	if (master >= 0 && !unlockpt(master))
		slave = ioctl(master, TIOCGPTPEER, O_RDWR | O_NOCTTY | O_CLOEXEC);
	if (slave < 0) {
		if (master >= 0)
			close(master);
		return false;
	}
	/* The real terminal adds the carriage returns. */
	if (!tcgetattr(slave, &modes)) {
		modes.c_oflag &= ~OPOST;
		tcsetattr(slave, TCSANOW, &modes);
	}
	if (!ioctl(STDOUT_FILENO, TIOCGWINSZ, &size))
		ioctl(slave, TIOCSWINSZ, &size);
	console->terminal.fd = master;
	console->member_output = slave;
	watch_add(launcher, &console->terminal);
	return true;
}

static bool wants_progress(const struct launcher *launcher)
{
	const char *terminal = getenv("TERM");
	const struct run_member *member;

	for_each_member(member, launcher)
		if (member->is_debugged)
			return false;
	return !launcher->is_quiet && launcher->is_in_foreground && launcher->nr_nodes == 1 &&
	       terminal && strcmp(terminal, "dumb");
}

void console_open(struct launcher *launcher)
{
	struct console *console = need(calloc(1, sizeof(*console)));

	launcher->console = console;
	console->terminal = (struct watch){ -1, relay_terminal };
	console->member_output = STDOUT_FILENO;
	console->drawn_ns = now_ns();
	console->shows_progress = wants_progress(launcher) &&
				  (!isatty(STDOUT_FILENO) || open_terminal(launcher, console));
}

void console_close(struct launcher *launcher)
{
	struct console *console = launcher->console;

	relay_terminal(launcher, &console->terminal);
	erase_progress(console);
	if (console->terminal.fd >= 0)
		close(console->member_output);
	watch_close(launcher, &console->terminal);
	free(console);
}

int console_member_output(const struct launcher *launcher)
{
	return launcher->console->member_output;
}

int console_print(struct launcher *launcher, const char *bytes, size_t size)
{
	relay_terminal(launcher, &launcher->console->terminal);
	return write_output(launcher->console, bytes, size);
}

/* Call this before writing to standard error. */
static void make_way(struct launcher *launcher)
{
	relay_terminal(launcher, &launcher->console->terminal);
	erase_progress(launcher->console);
}

void console_say(struct launcher *launcher, const char *text)
{
	u64 began_ns = now_ns();

	make_way(launcher);
	while (*text) {
		int length = strcspn(text, "\n");

		complain("%.*s", length, text);
		text += length + !!text[length];
	}
	note_write(launcher->console, began_ns);
}

void console_show_progress(struct launcher *launcher)
{
	struct console *console = launcher->console;
	char *text;

	if (!console->shows_progress || console->is_suspended || console->is_within_line ||
	    now_ns() - console->drawn_ns < PROGRESS_NS)
		return;
	text = progress_describe(launcher, console->drawn_tick, console->drawn_ns);
	console->drawn_tick = domain_next_tick(launcher);
	console->drawn_ns = now_ns();
	console->is_drawn = true;
	/* What a reader of our output prints, such as tee, then begins at the margin. */
	dprintf(STDERR_FILENO, ERASE_LINE WITHOUT_WRAPPING("%s") "\r", text);
	note_write(console, console->drawn_ns);
	free(text);
}

bool console_lacks_reader(void)
{
	struct pollfd output = { .fd = STDOUT_FILENO };

	return poll(&output, 1, 0) > 0 && output.revents & POLLERR;
}

u64 console_time_blocked(struct launcher *launcher, u64 turn_ns)
{
	struct console *console = launcher->console;
	struct pollfd output = { .fd = console->member_output, .events = POLLOUT };
	u64 ns = min_u64(console->blocked_ns, turn_ns);

	console->blocked_ns = 0;
	/* Members write to it by themselves too. */
	return poll(&output, 1, 0) ? ns : turn_ns;
}

/* The terminal has echoed a Ctrl-C, which goes with the progress. */
void console_note_echo(struct launcher *launcher)
{
	struct console *console = launcher->console;

	console->is_drawn |= console->shows_progress && !console->is_within_line;
}

void console_suspend(struct launcher *launcher, bool is_suspended)
{
	/* The shell has moved on from that line by now. */
	launcher->console->is_drawn = false;
	launcher->console->is_suspended = is_suspended;
}

/* The program's own bytes are left as they are, colours and all. One write keeps them together. */
static void print_line(struct launcher *launcher, struct error_pipe *errors)
{
	char *line = NULL;
	size_t size = 0;
	FILE *out = need(open_memstream(&line, &size));
	u64 began_ns = now_ns();

	text_print(out, "[%s] ", errors->name);
	fwrite(errors->line, 1, errors->length, out);
	fputc('\n', out);
	fclose(out);
	make_way(launcher);
	write_all(STDERR_FILENO, need(line), size);
	note_write(launcher->console, began_ns);
	errors->length = 0;
	free(line);
}

static void take_bytes(struct launcher *launcher, struct error_pipe *errors, const char *bytes,
		       size_t size)
{
	while (size) {
		const char *end = memchr(bytes, '\n', size);
		size_t length = end ? (size_t)(end - bytes) : size;

		errors->line = need(realloc(errors->line, errors->length + length + 1));
		memcpy(errors->line + errors->length, bytes, length);
		errors->length += length;
		if (end || errors->length >= MAX_LINE)
			print_line(launcher, errors);
		bytes += length + !!end;
		size -= length + !!end;
	}
}

static void read_errors(struct launcher *launcher, struct watch *watch)
{
	struct error_pipe *errors = container_of(watch, struct error_pipe, watch);
	char bytes[CHUNK_SIZE];
	ssize_t count = -1;

	for (int i = 0; i < MAX_CHUNKS && (count = read(watch->fd, bytes, sizeof(bytes))) > 0; i++)
		take_bytes(launcher, errors, bytes, count);
	if (count)
		return;
	watch_close(launcher, watch);
	if (errors->length)
		print_line(launcher, errors);
}

int error_pipe_open(struct launcher *launcher, struct error_pipe *errors, const char *name)
{
	int ends[2];

	if (pipe2(ends, O_CLOEXEC))
		return -errno;
	fcntl(ends[0], F_SETFL, O_NONBLOCK);
	*errors = (struct error_pipe){ .watch = { ends[0], read_errors }, .name = name };
	watch_add(launcher, &errors->watch);
	return ends[1];
}

void error_pipe_drain(struct launcher *launcher, struct error_pipe *errors)
{
	if (errors->name && errors->watch.fd >= 0)
		read_errors(launcher, &errors->watch);
	if (errors->length)
		print_line(launcher, errors);
}

/* Takes one that is all zeros too. */
void error_pipe_close(struct launcher *launcher, struct error_pipe *errors)
{
	error_pipe_drain(launcher, errors);
	if (errors->name)
		watch_close(launcher, &errors->watch);
	free(errors->line);
	*errors = (struct error_pipe){ 0 };
}
