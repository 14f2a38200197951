/* SPDX-License-Identifier: MIT */
/*
 * All that the launcher writes. On a terminal the last line shows the run's progress. The members
 * then write to a pseudo-terminal, so that the launcher can take that line away first.
 */
#ifndef PSMCTL_RUN_CONSOLE_H
#define PSMCTL_RUN_CONSOLE_H

#include "psmctl/run/launcher.h"

void console_open(struct launcher *launcher);
void console_close(struct launcher *launcher);

/* The descriptor that members get as their standard output. */
int console_member_output(const struct launcher *launcher);
/* Writes to standard output, after all that members have written. Returns 0 or an errno. */
int console_print(struct launcher *launcher, const char *bytes, size_t size);
/* Complains line by line. */
void console_say(struct launcher *launcher, const char *text);
/* Whether standard output is a pipe that nobody reads any more. */
bool console_lacks_reader(void);
/* How much of the @turn_ns since the last call has gone in waiting for the output's reader. */
u64 console_time_blocked(struct launcher *launcher, u64 turn_ns);

void console_show_progress(struct launcher *launcher);
void console_note_echo(struct launcher *launcher);
/* Keeps off the terminal, while the shell has it. */
void console_suspend(struct launcher *launcher, bool is_suspended);

/* Returns the end to write to, or a negative errno. Each line comes out under @name. */
int error_pipe_open(struct launcher *launcher, struct error_pipe *errors, const char *name);
/* Prints all that has been written, even a line without its end. */
void error_pipe_drain(struct launcher *launcher, struct error_pipe *errors);
void error_pipe_close(struct launcher *launcher, struct error_pipe *errors);

/* progress.c. The result is to be passed to free(). */
char *progress_describe(struct launcher *launcher, u64 since_tick, u64 since_ns);

#endif /* PSMCTL_RUN_CONSOLE_H */
