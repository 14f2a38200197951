/* SPDX-License-Identifier: MIT */
/*
 * With 32-bit glibc each program chooses the width of time_t, and so the layout of struct
 * timespec. <psmu.h> sends its calls to these variants. The plain names take the layout
 * that the library itself was built with, for programs that were built without those variants.
 */
#ifndef PSMU_ABI_TIME_BITS_H
#define PSMU_ABI_TIME_BITS_H

#include <psmu/control.h>
#include <psmu/port.h>

#include "base/util.h"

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

int psmu_set_deadline_time32(struct psmu_thread *self, const struct timespec32 *deadline);
int psmu_control_wait_time32(struct psmu_control *control, const struct timespec32 *deadline);
int psmu_channel_open_time32(const char *name, const struct psmu_type *end,
			     const struct psmu_channel_opts *opts);

int psmu_set_deadline_time64(struct psmu_thread *self, const struct timespec64 *deadline);
int psmu_control_wait_time64(struct psmu_control *control, const struct timespec64 *deadline);
int psmu_channel_open_time64(const char *name, const struct psmu_type *end,
			     const struct psmu_channel_opts *opts);

#endif /* PSMU_ABI_TIME_BITS_H */
