// SPDX-License-Identifier: MIT
/* One pass over a recording, which checks it and notes where its domains are. */
#include <stdlib.h>
#include <sys/stat.h>
#include <psmu.h>

#include "base/error.h"
#include "psmctl/replay/recording.h"

#define ZERO_BLOCK 4096

static bool digests_ok(const struct frame *frame, u32 format)
{
	struct tick_reader reader = { format, frame->bytes, .left = frame->size };
	int ret;

	while ((ret = tick_next_digest(&reader)) > 0)
		continue;
	return !ret;
}

static bool name_ok(const struct frame *frame)
{
	return frame->size < PSM_NAME_SIZE && !memchr(frame->bytes, 0, frame->size);
}

static bool body_ok(const struct frame *frame, u32 format)
{
	s64 result = (s64)frame->words[1];

	switch (frame->kind) {
	case FRAME_DOMAIN:
	case FRAME_DEATH:
		return name_ok(frame);
	case FRAME_INPUT:
		return result > -4096 && frame->size == (u64)(result > 0 ? result : 0);
	case FRAME_TICK:
		return digests_ok(frame, format);
	case FRAME_END:
		return !frame->size && frame->words[0] <= PSMU_FAILED && frame->words[1] < 4096;
	case FRAME_EXIT:
		return !frame->size && frame->words[0] < 256;
	default:
		return !frame->size;
	}
}

static int add_domain(struct recording *recording, const struct frame *frame)
{
	struct recorded *domain = vector_add(&recording->domains);

	if (!domain)
		return -ENOMEM;
	memcpy(domain->label, frame->bytes, frame->size);
	domain->number = frame->domain;
	domain->start = frame->next;
	domain->stop = frame->next;
	return 0;
}

static int add_dying(struct recorded *domain, u64 who)
{
	for (size_t i = 0; i < domain->dying.count; i++)
		if (domain->dying.at[i] == who)
			return 0;
	if (!vector_add(&domain->dying))
		return -ENOMEM;
	*vector_last(&domain->dying) = who;
	return 0;
}

static int note(struct recorded *domain, const struct frame *frame)
{
	domain->last_tick = frame->tick;
	if (frame->kind == FRAME_CONTROL)
		domain->control |= frame->flags;
	if (frame->kind == FRAME_TICK || frame->kind == FRAME_END) {
		domain->stop = frame->next;
		domain->nr_ticks = frame->tick + 1;
	}
	if (frame->kind == FRAME_END) {
		domain->ended = true;
		domain->killed_from_outside = frame->flags & FRAME_FLAG;
		domain->outcome = frame->words[0];
		domain->error = frame->words[1];
	}
	return frame->kind == FRAME_DEATH ? add_dying(domain, frame->words[0]) : 0;
}

static bool is_in_place(const struct recording *recording, const struct frame *frame)
{
	const struct recorded *domain;

	if (recording->whole || frame->tick >= PSM_MAX_TICK)
		return false;
	if (frame->kind == FRAME_EXIT)
		return !frame->domain;
	if (frame->kind == FRAME_DOMAIN)
		return frame->domain == recording->domains.count + 1;
	if (!frame->domain || frame->domain > recording->domains.count)
		return false;
	domain = &recording->domains.at[frame->domain - 1];
	return !domain->ended && frame->tick >= domain->last_tick &&
	       (frame->kind != FRAME_TICK || frame->tick >= domain->nr_ticks);
}

static int take(struct recording *recording, const struct frame *frame)
{
	if (frame->kind >= FRAME_OPTIONAL)
		return 0;
	if (!is_in_place(recording, frame) || !body_ok(frame, recording->reader.format))
		return set_error(-EBADMSG,
				 "it is corrupt: the frame at byte %llu makes no sense there",
				 frame->offset);
	if (frame->kind == FRAME_DOMAIN)
		return add_domain(recording, frame);
	if (frame->kind != FRAME_EXIT)
		return note(&recording->domains.at[frame->domain - 1], frame);
	recording->whole = true;
	recording->status = (int)frame->words[0];
	return 0;
}

/* A machine that loses power may leave a file with its length, but zeros for its last blocks. */
static bool is_zeros_from(struct reader *reader, u64 offset)
{
	while (offset < reader->size) {
		size_t size = min_u64(reader->size - offset, ZERO_BLOCK);
		const char *bytes = reader_fetch(reader, offset, size);

		if (!bytes || memchr_inv(bytes, 0, size))
			return false;
		offset += size;
	}
	return true;
}

static bool was_lost(struct reader *reader, const struct frame *frame)
{
	u64 block = (frame->next - 1) / ZERO_BLOCK * ZERO_BLOCK;

	return is_zeros_from(reader, max_u64(block, frame->offset));
}

/* Sets the reader's @format, and *@end to the offset after the head. */
static int check_head(struct reader *reader, u64 *end)
{
	size_t size = min_u64(reader->size, RECORDING_HEAD_SIZE);
	const char *head = reader_fetch(reader, 0, size);
	u64 features;

	if (!head)
		return -EIO;
	if (size < FORMAT_1_HEAD_SIZE ||
	    memcmp(head, RECORDING_MAGIC, strlen(RECORDING_MAGIC)) != 0)
		return set_error(-EBADMSG, size ? "it is not a recording" : "it is empty");
	reader->format = get_le(head + strlen(RECORDING_MAGIC), sizeof(u32));
	if (!reader->format || reader->format > RECORDING_VERSION)
		return set_error(-EPROTONOSUPPORT,
				 "it has format version %u, and this psmctl knows only 1 to %d",
				 reader->format, RECORDING_VERSION);
	*end = reader->format == 1 ? FORMAT_1_HEAD_SIZE : RECORDING_HEAD_SIZE;
	if (size < *end)
		return set_error(-EBADMSG, "it ends within its head");
	features = get_le(head + FORMAT_1_HEAD_SIZE, *end - FORMAT_1_HEAD_SIZE);
	if (features)
		return set_error(-EPROTONOSUPPORT,
				 "it needs features (0x%llx) that only a later psmctl has",
				 features);
	return 0;
}

static void cut_at_overruns(struct recording *recording)
{
	for (size_t i = 0; i < recording->domains.count; i++) {
		struct recorded *domain = &recording->domains.at[i];

		if (!domain->ended || domain->error != ETIME)
			continue;
		domain->ended = false;
		domain->nr_ticks--;
		recording->overran = true;
		recording->whole = false;
	}
}

int recording_open(struct recording *recording, int fd)
{
	struct frame frame = { 0 };
	struct reader *reader = &recording->reader;
	struct stat status;
	int ret;

	*recording = (struct recording){ .reader.fd = fd };
	if (fstat(fd, &status) || !S_ISREG(status.st_mode))
		return set_error(-ESPIPE, "it is not a regular file");
	reader->size = status.st_size;
	ret = check_head(reader, &frame.next);
	while (!ret && frame.next < reader->size) {
		ret = reader_get(reader, frame.next, 0, &frame);
		if (recording->whole && frame.kind < FRAME_OPTIONAL)
			return set_error(-EBADMSG,
					 "it is corrupt: it goes on after its end, at byte %llu",
					 frame.offset);
		if (ret == -ENODATA || (ret == -EBADMSG && was_lost(reader, &frame))) {
			ret = 0;
			break;
		}
		ret = ret ?: take(recording, &frame);
	}
	cut_at_overruns(recording);
	return ret;
}

void recording_close(struct recording *recording)
{
	for (size_t i = 0; i < recording->domains.count; i++)
		free(recording->domains.at[i].dying.at);
	free(recording->domains.at);
	free(recording->reader.window);
}
