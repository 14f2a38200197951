/* SPDX-License-Identifier: MIT */
/* The descriptor in the context of a port or a channel's end. */
#ifndef PSMU_PORT_COMMON_H
#define PSMU_PORT_COMMON_H

#include <fcntl.h>
#include <psmu/port.h>

#include "runtime/io/stream.h"
#include "types/common.h"

/* @mode is O_RDONLY or O_WRONLY. */
static inline bool port_is_open(const struct psmu_object *object, int mode)
{
	int flags = fcntl(context_fd(object), F_GETFL);

	return flags >= 0 && !(flags & O_PATH) &&
	       ((flags & O_ACCMODE) == mode || (flags & O_ACCMODE) == O_RDWR);
}

static inline int port_check_fd(const struct psmu_object *object)
{
	if (context_fd(object) >= 0)
		return 0;
	return psmu_object_refuse(object, -EBADF, "has no descriptor in this process");
}

/* @bytes end at offset @until of the stream. Writes those of them that lie beyond @written. */
static inline int port_write_rest(const struct psmu_object *object, const void *bytes, size_t size,
				  u64 until, struct progress *written)
{
	u64 left = until - min_u64(progress_of(written), until);

	if (!left)
		return 0;
	return stream_write(object, context_fd(object), (const char *)bytes + size - left, left,
			    written);
}

#endif /* PSMU_PORT_COMMON_H */
