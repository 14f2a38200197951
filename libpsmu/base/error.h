/* SPDX-License-Identifier: MIT */
/* The last error, and the checks of arguments that several layers make. */
#ifndef PSMU_BASE_ERROR_H
#define PSMU_BASE_ERROR_H

#include <psmu.h>

#define ERROR_SIZE 2048

/* These set psmu_last_error(), and return @error or -errno. */
__attribute__((cold)) int set_error(int error, const char *fmt, ...) PSMU__PRINTF(2, 3);
void clear_error(void);

/* shortage.c: the same, for errors of the system's. They name the limit that may be to blame. */
__attribute__((cold)) int set_system_error(const char *what);
__attribute__((cold)) int set_memory_error(void);
__attribute__((cold)) int set_mapping_error(unsigned long long size);
__attribute__((cold)) int set_start_error(const char *what);
int check_name(const char *what, const char *name);
int copy_opts(void *copy, size_t size, const void *opts, const char *what);

/* The first mistake in building something, kept until it is used. */
struct mistake {
	int error;
	char *text;
};

void mistake_keep(struct mistake *mistake, int error);
int mistake_report(const struct mistake *mistake);

#endif /* PSMU_BASE_ERROR_H */
