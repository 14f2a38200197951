// SPDX-License-Identifier: MIT
/* The one way by which bytes get from outside a domain to its variables, and back. */
#include <sys/stat.h>

#include "runtime/io/stream.h"
#include "runtime/var/meta.h"

/* Replaces the errnos that, from a method, would mean a pending call or an ended thread. */
static s64 for_method(s64 result)
{
	switch (-result) {
	case ECANCELED:
	case ECONNABORTED:
	case EDEADLK:
	case EOWNERDEAD:
	case ETIMEDOUT:
		return -EIO;
	case EDQUOT:
		return -ENOSPC;
	default:
		return result;
	}
}

/* Should the caller die while it waits, this tells psmu_var_reset() that the data is in order. */
static void note_waiting(const struct psmu_var *var, bool waits)
{
	barrier();
	if (var->engine)
		WRITE_ONCE(var_meta_of(var)->waits, waits);
	barrier();
}

static int await(const struct psmu_var *var, const struct transfer *transfer, bool may_stall)
{
	struct carrier *carrier = may_stall && var->engine ? carrier_of_caller(var->engine) : NULL;

	return descriptor_await(transfer, var->engine, carrier);
}

static s64 read_input(const struct psmu_var *var, const struct transfer *transfer, void *to,
		      size_t size, bool wait)
{
	s64 ret;

	if (transfer->fd < 0)
		return wait ? -EBADF : -EAGAIN;
	do {
		note_waiting(var, true);
		if (wait)
			ret = await(var, transfer, var->policy->type->flags & PSMU_TYPE_RESUMES);
		else
			ret = descriptor_is_ready(transfer, 0) ? 0 : -EAGAIN;
		note_waiting(var, false);
		ret = ret ?: for_method(descriptor_move(transfer, to, size));
	} while (wait && ret == -EAGAIN);
	return ret;
}

s64 stream_read(const struct psmu_object *object, int fd, void *to, size_t size, bool wait,
		struct progress *progress)
{
	const struct transfer transfer = { .fd = fd, .progress = progress };
	const struct psmu_var *var = var_of_object(object);
	s64 ret;

	if (var->rr && var->rr->replays) {
		note_waiting(var, true);
		ret = rr_ask_input(var, to, size);
		note_waiting(var, false);
		if (ret > 0 && progress)
			progress_set(progress, progress_of(progress) + ret);
		return ret;
	}
	ret = read_input(var, &transfer, to, size, wait);
	if (var->rr && !stream_is_cut_short(ret))
		rr_note_input(var, ret, to);
	return ret;
}

int64_t psmu_object_input(const struct psmu_object *object, int fd, void *to, size_t size,
			  bool wait)
{
	return stream_read(object, fd, to, size, wait, NULL);
}

static int write_all(const struct psmu_var *var, const struct transfer *transfer, const char *bytes,
		     size_t size)
{
	while (size) {
		s64 ret = for_method(descriptor_move(transfer, (void *)bytes, size));

		if (ret == -EAGAIN)
			ret = await(var, transfer, transfer->progress);
		else if (!ret)
			ret = -EIO;
		if (ret < 0)
			return (int)ret;
		bytes += ret;
		size -= ret;
	}
	return 0;
}

/* Whether a write succeeds is an input. A replay skips sockets, whose peers may be replaying. */
int stream_write(const struct psmu_object *object, int fd, const void *bytes, size_t size,
		 struct progress *progress)
{
	const struct transfer transfer = { .fd = fd, .writes = true, .progress = progress };
	const struct psmu_var *var = var_of_object(object);
	struct stat status;
	int ret;

	if (var->rr && var->rr->replays) {
		ret = (int)rr_ask_input(var, NULL, 0);
		if (!ret && !fstat(fd, &status) && !S_ISSOCK(status.st_mode))
			write_all(var, &(struct transfer){ .fd = fd, .writes = true }, bytes, size);
		if (!ret && progress)
			progress_set(progress, progress_of(progress) + size);
		return ret;
	}
	ret = write_all(var, &transfer, bytes, size);
	if (var->rr && !stream_is_cut_short(ret))
		rr_note_input(var, ret, NULL);
	return ret;
}

int psmu_object_output(const struct psmu_object *object, int fd, const void *bytes, size_t size)
{
	return stream_write(object, fd, bytes, size, NULL);
}
