// SPDX-License-Identifier: MIT
/* Frames, to and from bytes. */
#include <stdlib.h>
#include <unistd.h>

#include "base/error.h"
#include "base/hash.h"
#include "psmctl/replay/recording.h"

#define MIN_WINDOW 16384

/* Where the fields of a frame's head are. */
enum {
	AT_KIND = 0,
	AT_FLAGS = 2,
	AT_SIZE = 4,
	AT_DOMAIN = 8,
	AT_TICK = 12,
	AT_BODY_CHECK = 20,
	AT_HEAD_CHECK = 24,
};

static const u8 nr_words[] = {
	[FRAME_INPUT] = 2, [FRAME_ARRIVAL] = 1, [FRAME_DEATH] = 2,
	[FRAME_END] = 2,   [FRAME_EXIT] = 1,
};

void put_le(void *to, u64 value, size_t size)
{
	for (size_t i = 0; i < size; i++)
		((unsigned char *)to)[i] = value >> 8 * i;
}

u64 get_le(const void *from, size_t size)
{
	u64 value = 0;

	while (size--)
		value = value << 8 | ((const unsigned char *)from)[size];
	return value;
}

static u32 fold(u64 hash)
{
	return hash ^ hash >> 32;
}

/* The check covers the offset, so that a frame that is missing or has moved is noticed too. */
static u32 head_check(const char *head, u64 offset)
{
	char place[sizeof(offset)];

	put_le(place, offset, sizeof(place));
	return fold(hash_bytes(hash_bytes(HASH_START, place, sizeof(place)), head, AT_HEAD_CHECK));
}

static void write_bytes(struct writer *writer, const void *bytes, size_t size)
{
	if (!writer->error && size && fwrite(bytes, 1, size, writer->file) != size)
		writer->error = errno;
	writer->offset += size;
}

void writer_begin(struct writer *writer, FILE *file)
{
	char head[RECORDING_HEAD_SIZE] = RECORDING_MAGIC;

	*writer = (struct writer){ .file = file };
	put_le(head + strlen(RECORDING_MAGIC), RECORDING_VERSION, sizeof(u32));
	write_bytes(writer, head, sizeof(head));
}

void writer_put(struct writer *writer, const struct frame *frame)
{
	size_t words_size = nr_words[frame->kind] * sizeof(u64);
	char head[FRAME_HEAD_SIZE], words[sizeof(frame->words)];
	u64 hash;

	if (frame->size > UINT32_MAX - words_size && !writer->error)
		writer->error = EMSGSIZE;
	for (size_t i = 0; i < ARRAY_SIZE(frame->words); i++)
		put_le(words + i * sizeof(u64), frame->words[i], sizeof(u64));
	hash = hash_bytes(hash_bytes(HASH_START, words, words_size), frame->bytes, frame->size);

	put_le(head + AT_KIND, frame->kind, sizeof(u16));
	put_le(head + AT_FLAGS, frame->flags, sizeof(u16));
	put_le(head + AT_SIZE, words_size + frame->size, sizeof(u32));
	put_le(head + AT_DOMAIN, frame->domain, sizeof(u32));
	put_le(head + AT_TICK, frame->tick, sizeof(u64));
	put_le(head + AT_BODY_CHECK, fold(hash), sizeof(u32));
	put_le(head + AT_HEAD_CHECK, head_check(head, writer->offset), sizeof(u32));
	write_bytes(writer, head, sizeof(head));
	write_bytes(writer, words, words_size);
	write_bytes(writer, frame->bytes, frame->size);
}

void writer_flush(struct writer *writer)
{
	if (!writer->error && fflush(writer->file))
		writer->error = errno;
}

/* The range must lie within the file. Returns NULL, with the last error set, if reading fails. */
const char *reader_fetch(struct reader *reader, u64 offset, size_t size)
{
	size_t wanted = min_u64(max_u64(size, MIN_WINDOW), reader->size - offset);

	if (reader->window && offset >= reader->window_offset &&
	    offset + size <= reader->window_offset + reader->window_size)
		return reader->window + (offset - reader->window_offset);

	reader->window_offset = offset;
	reader->window_size = 0;
	if (!reader->window || wanted > reader->window_room) {
		free(reader->window);
		reader->window_room = max_u64(wanted, MIN_WINDOW);
		reader->window = calloc(reader->window_room, 1);
	}
	while (reader->window && reader->window_size < wanted) {
		ssize_t count = pread(reader->fd, reader->window + reader->window_size,
				      wanted - reader->window_size,
				      (off_t)(offset + reader->window_size));

		if (count <= 0) {
			set_error(-EIO, "it cannot be read: %s",
				  count ? strerror(errno) : "it has shrunk");
			return NULL;
		}
		reader->window_size += count;
	}
	if (!reader->window)
		set_memory_error();
	return reader->window;
}

static int refuse_frame(u64 offset, const char *what)
{
	return set_error(-EBADMSG, "it is corrupt: the frame at byte %llu has %s", offset, what);
}

static int get_body(struct reader *reader, struct frame *frame, u32 check)
{
	size_t words_size = nr_words[frame->kind] * sizeof(u64);
	const char *body = reader_fetch(reader, frame->offset + FRAME_HEAD_SIZE, frame->size);

	if (!body)
		return -EIO;
	if (fold(hash_bytes(HASH_START, body, frame->size)) != check)
		return refuse_frame(frame->offset, "a body that fails its check");
	if (frame->size < words_size)
		return refuse_frame(frame->offset, "too short a body");
	for (size_t i = 0; i < nr_words[frame->kind]; i++)
		frame->words[i] = get_le(body + i * sizeof(u64), sizeof(u64));
	frame->bytes = body + words_size;
	frame->size -= words_size;
	return 0;
}

/**
 * reader_get() - read a frame
 * @reader: the file
 * @offset: where the frame starts
 * @domain: unless this is 0, the body of another domain's frame is not read; nor is an optional one's
 * @frame: gets the frame; after -EBADMSG its @next is as far as the damage may reach
 *
 * Return: 0; -ENODATA if the file ends before the frame does; -EBADMSG; or -EIO.
 */
int reader_get(struct reader *reader, u64 offset, u32 domain, struct frame *frame)
{
	const char *head;
	bool is_optional;

	*frame = (struct frame){ .offset = offset, .next = offset + FRAME_HEAD_SIZE };
	if (frame->next > reader->size)
		return -ENODATA;
	head = reader_fetch(reader, offset, FRAME_HEAD_SIZE);
	if (!head)
		return -EIO;
	if (get_le(head + AT_HEAD_CHECK, sizeof(u32)) != head_check(head, offset))
		return refuse_frame(offset, "a head that fails its check");

	frame->kind = get_le(head + AT_KIND, sizeof(u16));
	frame->flags = get_le(head + AT_FLAGS, sizeof(u16));
	frame->size = get_le(head + AT_SIZE, sizeof(u32));
	frame->domain = get_le(head + AT_DOMAIN, sizeof(u32));
	frame->tick = get_le(head + AT_TICK, sizeof(u64));
	is_optional = frame->kind >= FRAME_OPTIONAL && reader->format != 1;
	if (!is_optional && (frame->kind < FRAME_DOMAIN || frame->kind > FRAME_EXIT))
		return refuse_frame(offset, "an unknown kind");
	frame->next += frame->size;
	if (frame->next > reader->size)
		return -ENODATA;
	if (is_optional || (domain && frame->domain != domain))
		return 0;
	return get_body(reader, frame, get_le(head + AT_BODY_CHECK, sizeof(u32)));
}
