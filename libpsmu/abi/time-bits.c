// SPDX-License-Identifier: MIT
#include "abi/time-bits.h"
#include "base/error.h"

#if defined(__GLIBC__) && __TIMESIZE == 32

/* Such a function fills in @own from a program's time and returns it, or returns NULL for NULL. */
typedef const struct timespec *(*convert_fn)(struct timespec *own, const void *given);

static const struct timespec *from_32(struct timespec *own, const void *given)
{
	const struct timespec32 *time = given;

	if (!time)
		return NULL;
	*own = (struct timespec){ .tv_sec = time->tv_sec, .tv_nsec = time->tv_nsec };
	return own;
}

/* A time that is invalid stays so. Past 68 years since boot, the exact one makes no difference. */
static const struct timespec *from_64(struct timespec *own, const void *given)
{
	const struct timespec64 *time = given;

	if (!time)
		return NULL;
	own->tv_sec = time->tv_sec < 0 ? -1 : (time_t)min_u64(time->tv_sec, INT32_MAX);
	own->tv_nsec = time->tv_nsec;
	return own;
}

static int open_channel(const char *name, const struct psmu_type *end,
			const struct psmu_channel_opts *given, convert_fn convert)
{
	struct psmu_channel_opts opts;
	struct timespec own;

	if (copy_opts(&opts, sizeof(opts), given, "psmu_channel_opts"))
		return -EINVAL;
	opts.size = sizeof(opts);
	opts.deadline = convert(&own, opts.deadline);
	return psmu_channel_open(name, end, &opts);
}

int psmu_set_deadline_time32(struct psmu_thread *self, const struct timespec32 *deadline)
{
	struct timespec own;

	return psmu_set_deadline(self, from_32(&own, deadline));
}

int psmu_control_wait_time32(struct psmu_control *control, const struct timespec32 *deadline)
{
	struct timespec own;

	return psmu_control_wait(control, from_32(&own, deadline));
}

int psmu_channel_open_time32(const char *name, const struct psmu_type *end,
			     const struct psmu_channel_opts *opts)
{
	return open_channel(name, end, opts, from_32);
}

int psmu_set_deadline_time64(struct psmu_thread *self, const struct timespec64 *deadline)
{
	struct timespec own;

	return psmu_set_deadline(self, from_64(&own, deadline));
}

int psmu_control_wait_time64(struct psmu_control *control, const struct timespec64 *deadline)
{
	struct timespec own;

	return psmu_control_wait(control, from_64(&own, deadline));
}

int psmu_channel_open_time64(const char *name, const struct psmu_type *end,
			     const struct psmu_channel_opts *opts)
{
	return open_channel(name, end, opts, from_64);
}

#endif
