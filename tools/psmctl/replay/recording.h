/* SPDX-License-Identifier: MIT */
/* The file that 'record' writes. Documentation/guides/recording.rst gives the format. */
#ifndef PSMCTL_REPLAY_RECORDING_H
#define PSMCTL_REPLAY_RECORDING_H

#include <stdio.h>

#include "base/util.h"
#include "base/vector.h"
#include "uapi/psm.h"

#define RECORDING_MAGIC "PSMREC\r\n"
#define RECORDING_VERSION 1
#define RECORDING_HEAD_SIZE 12
#define FRAME_HEAD_SIZE 28

enum frame_kind {
	FRAME_DOMAIN = 1,
	FRAME_INPUT,
	FRAME_ARRIVAL,
	FRAME_DEATH,
	FRAME_TICK,
	FRAME_CONTROL,
	FRAME_END,
	FRAME_EXIT,
};

/*
 * The meaning of this flag depends on the kind of frame:
 * FRAME_DEATH: the carrier died inside a step, and left a variable damaged.
 * FRAME_TICK: the digests depend on timing, and are not to be compared.
 * FRAME_END: the domain was killed from outside, by PSM_CONTROL_KILL.
 */
#define FRAME_FLAG 1
/* FRAME_DEATH: syncs, kills and failures count as steps, as struct rr_death's @exact says. */
#define DEATH_EXACT 2
/* FRAME_CONTROL: the recorded command itself steps the domain, or kills it. */
#define CONTROL_STEPS 1
#define CONTROL_KILLS 2

/**
 * struct frame - one piece of a recording
 * @kind: what it holds
 * @flags: FRAME_FLAG, DEATH_* or CONTROL_*
 * @domain: counts from 1; 0 for FRAME_EXIT
 * @tick: never falls within a domain
 * @words: the numbers that its kind begins with
 * @bytes: the rest of its body; in a frame that was read, valid until the next read
 * @size: of @bytes
 * @offset: in the file
 * @next: the offset of the frame after it
 */
struct frame {
	enum frame_kind kind;
	u16 flags;
	u32 domain;
	u64 tick;
	u64 words[2];
	const char *bytes;
	size_t size;
	u64 offset;
	u64 next;
};

/* ---- recording-frame.c ---- */

/* Once @error has an errno, nothing more is written. */
struct writer {
	FILE *file;
	u64 offset;
	int error;
};

void writer_begin(struct writer *writer, FILE *file);
void writer_put(struct writer *writer, const struct frame *frame);
void writer_flush(struct writer *writer);

/* @window holds @window_size bytes of the file, from @window_offset. */
struct reader {
	int fd;
	u64 size;
	char *window;
	u64 window_offset;
	size_t window_size;
	size_t window_room;
};

const char *reader_fetch(struct reader *reader, u64 offset, size_t size);
int reader_get(struct reader *reader, u64 offset, u32 domain, struct frame *frame);

void put_le(void *to, u64 value, size_t size);
u64 get_le(const void *from, size_t size);

/* One variable's part of a FRAME_TICK. */
struct digest {
	char name[PSM_NAME_SIZE];
	u64 sum;
};

#define DIGEST_MAX_SIZE (1 + PSM_NAME_SIZE + sizeof(u64))

size_t digest_put(char *to, const struct digest *digest);
size_t digest_get(const char *from, size_t size, struct digest *digest);

/* ---- recording-index.c ---- */

/**
 * struct recorded - one domain of a recording
 * @label: its name
 * @number: as in its frames
 * @start: the offset after its FRAME_DOMAIN
 * @stop: the offset after the last of its frames that can be replayed
 * @nr_ticks: how many ticks can be replayed
 * @last_tick: that of its last frame
 * @control: CONTROL_*, for what the command itself did to it
 * @ended: it has a FRAME_END, which gives the next three
 * @killed_from_outside: by PSM_CONTROL_KILL, and not by one of its threads
 * @outcome: an enum psmu_outcome
 * @error: 0, or the errno that it failed with
 * @dying: the keys of the carriers that have a FRAME_DEATH
 * @taken: it has been matched with a domain of the present replay
 */
struct recorded {
	char label[PSM_NAME_SIZE];
	u32 number;
	u64 start;
	u64 stop;
	u64 nr_ticks;
	u64 last_tick;
	u16 control;
	bool ended;
	bool killed_from_outside;
	u64 outcome;
	u64 error;

	VECTOR(u64) dying;
	bool taken;
};

/*
 * A recording is @whole if it ends with the command's exit @status, and otherwise was cut short. If
 * a domain @overran and failed for that, which no replay can repeat, the recording counts as cut
 * short before that tick.
 */
struct recording {
	struct reader reader;

	VECTOR(struct recorded) domains;
	bool whole;
	bool overran;
	int status;
};

/* Checks the whole file. Returns 0, or sets the last error. Call recording_close() either way. */
int recording_open(struct recording *recording, int fd);
void recording_close(struct recording *recording);

#endif /* PSMCTL_REPLAY_RECORDING_H */
