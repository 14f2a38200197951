/* SPDX-License-Identifier: MIT */
/* The file that 'record' writes. Documentation/recording.rst gives the format. */
#ifndef PSMCTL_RECORDING_H
#define PSMCTL_RECORDING_H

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

/* FRAME_DEATH: inside a step. FRAME_TICK: timing has had a hand in it. FRAME_END: from outside. */
#define FRAME_FLAG 1
/* FRAME_DEATH: see struct tap_doom. */
#define DEATH_EXACT 2
/* FRAME_CONTROL */
#define CONTROL_STEPS 1
#define CONTROL_KILLS 2

/**
 * struct frame - one piece of a recording
 * @kind: what it holds
 * @flags: by kind
 * @domain: counts from 1; 0 for FRAME_EXIT
 * @tick: never falls within a domain
 * @words: the numbers that its kind begins with
 * @bytes: the rest; in a frame that was read, valid until the next is
 * @size: how many
 * @offset: in the file
 * @next: that of the frame after it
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

/* After an @error, an errno, nothing more is written. */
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
 * @start: the offset of its first frame
 * @stop: the offset after the last that can be replayed
 * @nr_ticks: those that can be
 * @last_tick: that of its last frame
 * @control: CONTROL_*, for what the command itself did to it
 * @ended: it has a FRAME_END, which gives the next three
 * @killed_from_outside: see there
 * @outcome: an enum psmu_outcome
 * @error: 0, or the errno that it failed with
 * @doomed: the carriers that die
 * @taken: a domain of the replay stands for it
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

	VECTOR(u64) doomed;
	bool taken;
};

/*
 * Unless it is @whole, it was cut short, and has no @status. If a domain @overran and failed for
 * that, which no replay can repeat, it counts as cut short before that tick.
 */
struct recording {
	struct reader reader;

	VECTOR(struct recorded) domains;
	bool whole;
	bool overran;
	int status;
};

/* Checks all of the file. Returns 0, or sets the last error. Either way a close is due. */
int recording_open(struct recording *recording, int fd);
void recording_close(struct recording *recording);

#endif /* PSMCTL_RECORDING_H */
