// SPDX-License-Identifier: MIT
/*
 * psmctl's reader of recordings. Each input is tried as it is, and again with its
 * checks made right, since chance would never get past those.
 */
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/hash.h"
#include "fuzz/fuzz.h"
#include "psmctl/replay/digests.h"

#define MUST(condition) ((condition) ? (void)0 : abort())

static void decode_tick(const struct frame *frame, u32 format)
{
	struct digest_set digests = { .format = format };
	size_t size;

	digests_decode(&digests, frame);
	MUST(!frame->size == !digests.threads.count);
	free(digests_encode(&digests, &size));
	MUST(format == 1 || size <= frame->size);
	digests_release(&digests);
}

/* If recording_open() accepts a domain, a replay must be able to read its frames in order. */
static void walk(struct recording *recording, const struct recorded *domain)
{
	struct frame frame = { .next = domain->start };
	u64 tick = 0;

	MUST(domain->start <= domain->stop && domain->stop <= recording->reader.size);
	while (frame.next < domain->stop) {
		MUST(!reader_get(&recording->reader, frame.next, domain->number, &frame));
		if (frame.domain != domain->number || frame.kind >= FRAME_OPTIONAL)
			continue;
		MUST(frame.tick >= tick && frame.tick < domain->nr_ticks);
		tick = frame.tick;
		if (frame.kind == FRAME_TICK)
			decode_tick(&frame, recording->reader.format);
	}
	MUST(frame.next == domain->stop);
}

static void try_file(const void *bytes, size_t size)
{
	struct recording recording;
	static int fd;

	fd = fd ?: memfd_create("recording", 0);
	MUST(!ftruncate(fd, (off_t)size) && pwrite(fd, bytes, size, 0) == (ssize_t)size);
	if (!recording_open(&recording, fd))
		for (size_t i = 0; i < recording.domains.count; i++)
			walk(&recording, &recording.domains.at[i]);
	recording_close(&recording);
}

static void put_check(char *to, u64 hash)
{
	put_le(to, hash ^ hash >> 32, sizeof(u32));
}

/* Written from the manual's description of the format. Returns the frame's length. */
static u64 put_checks(char *frame, u64 offset, size_t room)
{
	u64 size = get_le(frame + 4, sizeof(u32));
	char place[sizeof(offset)];

	put_le(place, offset, sizeof(place));
	put_check(frame + 20, hash_bytes(HASH_START, frame + FRAME_HEAD_SIZE,
					 min_u64(size, room - FRAME_HEAD_SIZE)));
	put_check(frame + 24, hash_bytes(hash_bytes(HASH_START, place, sizeof(place)), frame, 24));
	return FRAME_HEAD_SIZE + size;
}

static void try_with_valid_checks(const uint8_t *data, size_t size)
{
	bool is_format_1 = size > strlen(RECORDING_MAGIC) && data[strlen(RECORDING_MAGIC)] == 1;
	char *bytes = malloc(size + 1);

	MUST(bytes);
	memcpy(bytes, data, size);
	for (size_t at = is_format_1 ? FORMAT_1_HEAD_SIZE : RECORDING_HEAD_SIZE;
	     at + FRAME_HEAD_SIZE <= size;)
		at += put_checks(bytes + at, at, size - at);
	try_file(bytes, size);
	free(bytes);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	try_file(data, size);
	try_with_valid_checks(data, size);
	return 0;
}
