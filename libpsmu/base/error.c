// SPDX-License-Identifier: MIT
#include <psmu/extend.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/error.h"
#include "base/util.h"

/* Any more, and the size field of a struct of options is surely garbage. */
#define MAX_OPTS_SIZE 4096

static _Thread_local char last_error[ERROR_SIZE];
/* @last_error has only the start of the text, and @long_error all of it. */
static _Thread_local bool is_long;
/*
 * The last text that was long. It outlasts short ones, as @last_error does for a caller that keeps
 * the pointer. The key frees it when the OS thread ends.
 */
static _Thread_local char *long_error;
static pthread_key_t long_error_key;
static pthread_once_t long_error_once = PTHREAD_ONCE_INIT;
static bool has_long_error_key;

const char *psmu_last_error(void)
{
	return is_long ? long_error : last_error;
}

static void drop_long_error(void *unused)
{
	free(long_error);
	long_error = NULL;
	is_long = false;
}

static void make_key(void)
{
	has_long_error_key = !pthread_key_create(&long_error_key, drop_long_error);
}

const char *psmu_version(void)
{
	return PSMU_VERSION;
}

void clear_error(void)
{
	*last_error = '\0';
	is_long = false;
}

int set_error(int error, const char *fmt, ...)
{
	/* An argument may be the old text. */
	char text[ERROR_SIZE];
	va_list args;

	va_start(args, fmt);
	vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	memcpy(last_error, text, strlen(text) + 1);
	is_long = false;
	return error;
}

/* Returns whether @long_error now has @text. */
static bool keep_long_error(const char *text)
{
	char *copy;

	if (long_error && !strcmp(long_error, text))
		return true;
	if (pthread_once(&long_error_once, make_key) || !has_long_error_key ||
	    pthread_setspecific(long_error_key, &long_error))
		return false;
	copy = strdup(text);
	if (!copy)
		return false;
	free(long_error);
	long_error = copy;
	return true;
}

/* Without memory for a long text, its start has to do. */
int set_error_text(int error, const char *text)
{
	bool fits = strnlen(text, ERROR_SIZE) < ERROR_SIZE;

	set_error(error, "%s", text);
	is_long = !fits && keep_long_error(text);
	return error;
}

int psmu_set_error(int error, const char *fmt, ...) __attribute__((alias("set_error"), cold));

int check_name(const char *what, const char *name)
{
	if (!name || !*name)
		return set_error(-EINVAL, "a %s needs a name", what);
	if (strnlen(name, PSMU_NAME_MAX + 1) > PSMU_NAME_MAX)
		return set_error(-EINVAL, "the %s name '%.*s...' is longer than %d bytes", what,
				 PSMU_NAME_MAX, name, PSMU_NAME_MAX);
	return 0;
}

/*
 * Copies options. An older program may pass a struct of the @first_size that was released, and a
 * newer one a larger struct, if it leaves the new fields zero.
 */
int copy_grown_opts(void *copy, size_t size, size_t first_size, const void *opts, const char *what)
{
	size_t given;

	memset(copy, 0, size);
	if (!opts)
		return 0;
	given = *(const size_t *)opts;
	if ((given < size && given != first_size) || given > MAX_OPTS_SIZE)
		return set_error(-EINVAL,
				 "set the size field to sizeof(struct %s), as PSMU_OPTS() does",
				 what);
	if (given > size && memchr_inv((const char *)opts + size, 0, given - size))
		return set_error(-EINVAL, "struct %s has a field that libpsmu %s does not know",
				 what, PSMU_VERSION);
	memcpy(copy, opts, min_u64(size, given));
	return 0;
}

/* For a struct that has had one size in all releases. */
int copy_opts(void *copy, size_t size, const void *opts, const char *what)
{
	return copy_grown_opts(copy, size, size, opts, what);
}

/* Keeps @error and the last error's text, if it is negative and @mistake has none yet. */
void mistake_keep(struct mistake *mistake, int error)
{
	if (error >= 0 || mistake->error)
		return;
	mistake->error = error;
	mistake->text = strdup(last_error);
}

int mistake_report(const struct mistake *mistake)
{
	if (!mistake->error)
		return 0;
	return mistake->text ? set_error(mistake->error, "%s", mistake->text) : set_memory_error();
}
