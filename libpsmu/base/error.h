/* SPDX-License-Identifier: MIT */
/* The last error, and the checks of arguments that several layers make. */
#ifndef PSMU_BASE_ERROR_H
#define PSMU_BASE_ERROR_H

#include <psmu.h>

#define ERROR_SIZE 2048

/* Sets the text of psmu_last_error(), and returns @error. */
__attribute__((cold)) int set_error(int error, const char *fmt, ...) PSMU__PRINTF(2, 3);
/* As set_error(), for a text of any length, which may be the last error itself. */
__attribute__((cold)) int set_error_text(int error, const char *text);
void clear_error(void);

/* shortage.c. These explain a system's refusal and name the limit to blame. They return -errno. */
__attribute__((cold)) int set_system_error(const char *what);
__attribute__((cold)) int set_memory_error(void);
__attribute__((cold)) int set_mapping_error(unsigned long long size);
__attribute__((cold)) int set_start_error(const char *what);

/* error.c. These return 0, or -EINVAL with the last error set. */
int check_name(const char *what, const char *name);
int copy_grown_opts(void *copy, size_t size, size_t first_size, const void *opts, const char *what);
int copy_opts(void *copy, size_t size, const void *opts, const char *what);

/* The first error in building an object, such as a fork, kept to be reported when that is used. */
struct mistake {
	int error;
	char *text;
};

void mistake_keep(struct mistake *mistake, int error);
int mistake_report(const struct mistake *mistake);

#endif /* PSMU_BASE_ERROR_H */
