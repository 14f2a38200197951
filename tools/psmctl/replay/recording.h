/* SPDX-License-Identifier: MIT */
/* The file that 'record' writes. Documentation/guides/recording.rst gives the format. */
#ifndef PSMCTL_REPLAY_RECORDING_H
#define PSMCTL_REPLAY_RECORDING_H

#include <stdio.h>

#include "base/util.h"
#include "base/vector.h"
#include "runtime/replay/protocol.h"

#define RECORDING_MAGIC "PSMREC\r\n"
#define RECORDING_VERSION 2
/* The magic, the version, and the features that a reader must know. Format 1 lacks the last. */
#define RECORDING_HEAD_SIZE 16
#define FORMAT_1_HEAD_SIZE 12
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
	/* From format 2 on, this and all higher kinds may be anywhere, and a replay skips them. */
	FRAME_OPTIONAL = 0x8000,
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

/* @format is the file's version. @window holds @window_size bytes of it, from @window_offset. */
struct reader {
	int fd;
	u32 format;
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

/* ---- recording-tick.c ---- */

/* The step may have changed the variable. */
#define DIGEST_WRITES 1
/* It has given the thread a result. */
#define DIGEST_TAKES 2
/* It has ended a borrow of the sum of a signal's emits. */
#define DIGEST_ADDS 4
/* It is no step, but the last such sum. Its thread has the variable's key, and no name. */
#define DIGEST_SUM 8

/* Of one or more steps on the variable @name; see digests.h. @flags has DIGEST_*. */
struct digest {
	char name[PSM_NAME_SIZE];
	u64 sum;
	u8 flags;
};

#define THREAD_HEAD_MAX_SIZE (sizeof(u64) + 1 + RR_THREAD_NAME_SIZE + sizeof(u32))
#define DIGEST_MAX_SIZE (2 + PSM_NAME_SIZE + sizeof(u64))

/**
 * struct tick_reader - goes through a FRAME_TICK; the caller sets the first three members
 * @format: the version of the recording
 * @at: the bytes that have not been read
 * @left: how many those are
 * @has_begun: a digest has been read
 * @digest: the last that was
 * @thread: the key of its thread; 0 in format 1
 * @thread_name: the name of that; empty in format 1
 * @nr_digests: how many more that thread has
 */
struct tick_reader {
	u32 format;
	const char *at;
	size_t left;

	bool has_begun;
	struct digest digest;
	u64 thread;
	char thread_name[RR_THREAD_NAME_SIZE];
	u64 nr_digests;
};

char *tick_put_thread(char *to, u64 key, const char *name, u32 nr_digests);
char *tick_put_digest(char *to, const struct digest *digest);
int tick_next_digest(struct tick_reader *reader);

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
