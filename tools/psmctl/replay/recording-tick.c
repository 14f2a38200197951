// SPDX-License-Identifier: MIT
/* The body of a FRAME_TICK, to and from bytes. */
#include "psmctl/replay/recording.h"

static char *put_number(char *to, u64 value, size_t size)
{
	put_le(to, value, size);
	return to + size;
}

static char *put_name(char *to, const char *name)
{
	return mempcpy(put_number(to, strlen(name), 1), name, strlen(name));
}

/* Writes at most THREAD_HEAD_MAX_SIZE bytes, and returns their end. @nr_digests must follow. */
char *tick_put_thread(char *to, u64 key, const char *name, u32 nr_digests)
{
	return put_number(put_name(put_number(to, key, sizeof(u64)), name), nr_digests,
			  sizeof(u32));
}

/* Writes at most DIGEST_MAX_SIZE bytes, and returns their end. */
char *tick_put_digest(char *to, const struct digest *digest)
{
	return put_number(put_name(put_number(to, digest->flags, 1), digest->name), digest->sum,
			  sizeof(u64));
}

static bool get_number(struct tick_reader *reader, size_t size, u64 *value)
{
	if (size > reader->left)
		return false;
	*value = get_le(reader->at, size);
	reader->at += size;
	reader->left -= size;
	return true;
}

static bool get_name(struct tick_reader *reader, char *name, size_t room)
{
	u64 length;

	if (!get_number(reader, 1, &length) || length >= room || length > reader->left ||
	    memchr(reader->at, 0, length))
		return false;
	memset(mempcpy(name, reader->at, length), 0, room - length);
	reader->at += length;
	reader->left -= length;
	return true;
}

static bool get_thread(struct tick_reader *reader)
{
	u64 previous = reader->thread;

	return get_number(reader, sizeof(u64), &reader->thread) &&
	       (!reader->has_begun || reader->thread > previous) &&
	       get_name(reader, reader->thread_name, sizeof(reader->thread_name)) &&
	       get_number(reader, sizeof(u32), &reader->nr_digests) && reader->nr_digests;
}

static bool get_digest(struct tick_reader *reader)
{
	struct digest *digest = &reader->digest;
	u64 flags;

	if ((!reader->nr_digests && !get_thread(reader)) || !get_number(reader, 1, &flags))
		return false;
	reader->nr_digests--;
	digest->flags = flags;
	return get_name(reader, digest->name, sizeof(digest->name)) &&
	       get_number(reader, sizeof(u64), &digest->sum);
}

static bool get_digest_of_format_1(struct tick_reader *reader)
{
	struct digest *digest = &reader->digest, previous = *digest;

	return get_name(reader, digest->name, sizeof(digest->name)) &&
	       (!reader->has_begun || strcmp(previous.name, digest->name) < 0) &&
	       get_number(reader, sizeof(u64), &digest->sum);
}

/* Returns 1, with the next digest in @reader; 0 at the end; or -EBADMSG. */
int tick_next_digest(struct tick_reader *reader)
{
	if (!reader->left && !reader->nr_digests)
		return 0;
	if (!(reader->format == 1 ? get_digest_of_format_1(reader) : get_digest(reader)))
		return -EBADMSG;
	reader->has_begun = true;
	return 1;
}
