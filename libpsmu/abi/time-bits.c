// SPDX-License-Identifier: MIT
/*
 * With 32-bit glibc each program chooses the width of time_t, and so the layout of struct
 * timespec. <psmu.h> sends its calls to the variants in here. The plain names take the layout
 * that the library itself was built with, as programs from before expect.
 */
#include <psmu/control.h>
#include <psmu/port.h>

#include "base/error.h"
#include "base/util.h"

#if defined(__GLIBC__) && __TIMESIZE == 32

struct timespec32 {
	s32 tv_sec;
	s32 tv_nsec;
};

/* The padding may hold anything. */
struct timespec64 {
	s64 tv_sec;
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
	s32 padding;
	s32 tv_nsec;
#else
	s32 tv_nsec;
	s32 padding;
#endif
};

/* A time that is invalid stays so. Past 68 years since boot, the exact one makes no difference. */
static const struct timespec *to_own(struct timespec *own, s64 seconds, s32 nanoseconds)
{
	if (seconds > INT32_MAX && sizeof(own->tv_sec) < sizeof(seconds))
		seconds = INT32_MAX;
	own->tv_sec = seconds < 0 ? -1 : (time_t)seconds;
	own->tv_nsec = nanoseconds;
	return own;
}

#define TO_OWN(own, time) ((time) ? to_own(own, (time)->tv_sec, (time)->tv_nsec) : NULL)

#define DEFINE_VARIANTS(bits)                                                               \
	int psmu_set_deadline_time##bits(struct psmu_thread *self,                          \
					 const struct timespec##bits *deadline);            \
	int psmu_control_wait_time##bits(struct psmu_control *control,                      \
					 const struct timespec##bits *deadline);            \
	int psmu_channel_open_time##bits(const char *name, const struct psmu_type *end,     \
					 const struct psmu_channel_opts *given);            \
                                                                                            \
	int psmu_set_deadline_time##bits(struct psmu_thread *self,                          \
					 const struct timespec##bits *deadline)             \
	{                                                                                   \
		struct timespec own;                                                        \
                                                                                            \
		return psmu_set_deadline(self, TO_OWN(&own, deadline));                     \
	}                                                                                   \
                                                                                            \
	int psmu_control_wait_time##bits(struct psmu_control *control,                      \
					 const struct timespec##bits *deadline)             \
	{                                                                                   \
		struct timespec own;                                                        \
                                                                                            \
		return psmu_control_wait(control, TO_OWN(&own, deadline));                  \
	}                                                                                   \
                                                                                            \
	int psmu_channel_open_time##bits(const char *name, const struct psmu_type *end,     \
					 const struct psmu_channel_opts *given)             \
	{                                                                                   \
		struct psmu_channel_opts opts;                                              \
		struct timespec own;                                                        \
                                                                                            \
		if (copy_opts(&opts, sizeof(opts), given, "psmu_channel_opts"))             \
			return -EINVAL;                                                     \
		opts.size = sizeof(opts);                                                   \
		opts.deadline = TO_OWN(&own, (const struct timespec##bits *)opts.deadline); \
		return psmu_channel_open(name, end, &opts);                                 \
	}

DEFINE_VARIANTS(32)
DEFINE_VARIANTS(64)

#endif
