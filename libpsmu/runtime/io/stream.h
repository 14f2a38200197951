/* SPDX-License-Identifier: MIT */
/* A variable's input and output, for the library's own types. */
#ifndef PSMU_RUNTIME_IO_STREAM_H
#define PSMU_RUNTIME_IO_STREAM_H

#include <psmu/type.h>

#include "runtime/io/descriptor.h"

/*
 * These read and write as psmu_object_input() and psmu_object_output() do, but add the bytes moved
 * to @progress. So both may stall, and a later call can go on from there.
 */
s64 stream_read(const struct psmu_object *object, int fd, void *to, size_t size, bool wait,
		struct progress *progress);
int stream_write(const struct psmu_object *object, int fd, const void *bytes, size_t size,
		 struct progress *progress);

/* No descriptor gives these errors, which leave the call to be repeated or the domain failed. */
static inline bool stream_is_cut_short(s64 error)
{
	return error == -ETIMEDOUT || error == -EINTR || error == -ECANCELED;
}

#endif /* PSMU_RUNTIME_IO_STREAM_H */
