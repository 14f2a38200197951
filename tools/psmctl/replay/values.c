// SPDX-License-Identifier: MIT
/* Keeping values and layouts as they arrive, and finding those of one tick again. */
#include <fcntl.h>
#include <search.h>
#include <stdlib.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/hash.h"
#include "psmctl/replay/sketch.h"
#include "psmctl/replay/values.h"

#define MAX_FILE_SIZE (512ULL << 20)
/* A later run's file is used again from its start once it has grown to this. */
#define REWIND_SIZE (1 << 20)
/* More than the image of any valid layout. */
#define MAX_IMAGE_SIZE (1ULL << 30)

_Static_assert(RR_MAX_PAYLOAD <= UINT16_MAX, "see struct kept_piece");

/* Several processes may send the same @image at once. @layout is loaded at its first use. */
struct sent_layout {
	u64 hash;
	struct layout *layout;
	bool is_whole;
	size_t size;
	char image[];
};

struct declaration {
	u64 key;
	u64 layout;
};

FILE *scratch_file(void)
{
	FILE *file = temporary_file();

	if (!file)
		exit(STATUS_TROUBLE);
	return file;
}

static int order_of(u64 a, u64 b)
{
	return (a > b) - (a < b);
}

/* The elements of both trees begin with a u64. */
static int compare_keys(const void *a, const void *b)
{
	return order_of(*(const u64 *)a, *(const u64 *)b);
}

static void *find_by_key(void *const *tree, u64 key)
{
	void **found = tfind(&key, tree, compare_keys);

	return found ? *found : NULL;
}

static u64 hash_of_name(const char *name)
{
	return hash_bytes(HASH_START, name, strlen(name));
}

/* ---- Layouts ---- */

static void keep_layout(struct first_values *values, const struct received *received)
{
	const struct rr_value *piece = &received->message.value;
	struct sent_layout *sent = find_by_key(&values->layouts, piece->layout);

	if (!sent && piece->size <= MAX_IMAGE_SIZE) {
		sent = need(calloc(1, sizeof(*sent) + piece->size));
		sent->hash = piece->layout;
		sent->size = piece->size;
		need(tsearch(sent, &values->layouts, compare_keys));
	}
	if (!sent || piece->offset > sent->size || received->size > sent->size - piece->offset)
		return;
	memcpy(sent->image + piece->offset, received->payload, received->size);
	sent->is_whole |= piece->offset + received->size == sent->size;
}

const struct layout *values_layout(struct later_values *values, u64 hash)
{
	struct sent_layout *sent = find_by_key(&values->first->layouts, hash);

	if (sent && sent->is_whole && !sent->layout)
		layout_load(sent->image, sent->size, &sent->layout);
	return sent ? sent->layout : NULL;
}

static void free_layout(void *sent)
{
	free(((struct sent_layout *)sent)->layout);
	free(sent);
}

static void keep_declaration(struct first_values *values, u32 domain,
			     const struct rr_message *message)
{
	u64 key = hash_u64(hash_of_name(message->name), domain);
	struct declaration *declaration;

	if (find_by_key(&values->declared, key))
		return;
	declaration = need(malloc(sizeof(*declaration)));
	*declaration = (struct declaration){ key, message->value.layout };
	need(tsearch(declaration, &values->declared, compare_keys));
}

/* Only one with padding, whenever in the first run it was given. */
const struct layout *values_declared_layout(struct later_values *values, const char *variable)
{
	const struct declaration *declaration = find_by_key(
		&values->first->declared, hash_u64(hash_of_name(variable), values->domain));

	return declaration ? values_layout(values, declaration->layout) : NULL;
}

/* ---- Files ---- */

/* The values must leave room for the recording, without which there is no verdict. */
static void file_open(struct value_file *file)
{
	struct statvfs disk;

	*file = (struct value_file){ .stream = scratch_file(), .limit = MAX_FILE_SIZE };
	file->reader.fd = fileno(file->stream);
	if (!fstatvfs(file->reader.fd, &disk) && disk.f_blocks)
		file->limit = min_u64(file->limit, (u64)disk.f_bavail * disk.f_frsize / 2);
}

static void file_close(struct value_file *file)
{
	fclose(file->stream);
	free(file->reader.window);
}

static size_t stored_size(const struct kept_piece *piece)
{
	return piece->is_sketch ? sketch_size(piece->size) : piece->size;
}

/* A disk that is full costs only the names of fields, so it is no error. */
static void keep_piece(struct value_file *file, u32 domain, u64 tick,
		       const struct received *received, bool as_sketch)
{
	static char sketch[RR_MAX_PAYLOAD];
	const struct rr_message *message = &received->message;
	struct kept_piece piece = {
		.thread = message->step.thread,
		.variable = hash_of_name(message->name),
		.place = file->reader.size + sizeof(piece),
		.tick = tick,
		.call = message->key,
		.value = message->value,
		.domain = domain,
		.size = received->size,
		.is_sketch = as_sketch && sketch_size(received->size) < received->size,
	};
	size_t size = stored_size(&piece);

	file->is_full |= piece.place + size > file->limit;
	if (file->is_full)
		return;
	if (piece.is_sketch)
		sketch_make(sketch, received->payload, received->size);
	file->is_full =
		fwrite(&piece, sizeof(piece), 1, file->stream) != 1 ||
		fwrite(piece.is_sketch ? sketch : received->payload, 1, size, file->stream) != size;
	file->reader.size += file->is_full ? 0 : sizeof(piece) + size;
}

const char *values_read(struct value_file *file, const struct kept_piece *piece)
{
	if (piece->place + stored_size(piece) > file->reader.size)
		return NULL;
	return reader_fetch(&file->reader, piece->place, stored_size(piece));
}

/* ---- The runs ---- */

void first_values_begin(struct first_values *values)
{
	*values = (struct first_values){ 0 };
	file_open(&values->file);
}

void first_values_add_domain(struct first_values *values)
{
	*need_append(&values->starts) = values->file.reader.size;
}

void first_values_receive(struct first_values *values, u32 domain, u64 tick,
			  const struct received *received)
{
	if (received->message.kind == RR_LAYOUT)
		keep_layout(values, received);
	else if (received->message.kind == RR_DECLARED)
		keep_declaration(values, domain, &received->message);
	else if (received->message.value.content)
		keep_piece(&values->file, domain, tick, received,
			   values->file.reader.size > values->file.limit / 4);
}

void first_values_release(struct first_values *values)
{
	file_close(&values->file);
	free(values->starts.at);
	tdestroy(values->layouts, free_layout);
	tdestroy(values->declared, free);
}

struct later_values *later_values_create(struct first_values *first, u32 domain)
{
	struct later_values *values = need(malloc(sizeof(*values)));

	*values = (struct later_values){ .first = first,
					 .domain = domain,
					 .first_offset = first->starts.at[domain - 1],
					 .then.file = &first->file,
					 .now.file = &values->file };
	file_open(&values->file);
	return values;
}

void later_values_receive(struct later_values *values, u64 tick, const struct received *received)
{
	if (received->message.kind == RR_LAYOUT)
		keep_layout(values->first, received);
	else if (received->message.value.content)
		keep_piece(&values->file, values->domain, tick, received, false);
	values->is_loaded = false;
}

void later_values_next_tick(struct later_values *values)
{
	struct value_file *file = &values->file;

	if (file->reader.size > REWIND_SIZE || file->is_full) {
		rewind(file->stream);
		file->reader.size = 0;
		file->reader.window_size = 0;
		file->is_full = false;
	}
	values->start = file->reader.size;
	values->is_loaded = false;
}

void later_values_destroy(struct later_values *values)
{
	if (!values)
		return;
	file_close(&values->file);
	free(values->then.all.at);
	free(values->now.all.at);
	free(values);
}

/* ---- Finding a tick's values ---- */

static int compare_pieces(const void *one, const void *other)
{
	const struct kept_piece *a = one, *b = other;

	return order_of(a->thread, b->thread)		  ?:
		       order_of(a->variable, b->variable) ?:
							    order_of(a->place, b->place);
}

/* Reads on from @offset. Returns an offset after the domain's earlier ticks, and before this one. */
static u64 load_tick(struct tick_pieces *pieces, u64 offset, u32 domain, u64 tick)
{
	struct reader *reader = &pieces->file->reader;
	struct kept_piece piece;
	u64 start = offset;
	const char *head;

	pieces->all.count = 0;
	pieces->file->is_full |= fflush(pieces->file->stream) != 0;
	while (offset + sizeof(piece) <= reader->size &&
	       (head = reader_fetch(reader, offset, sizeof(piece)))) {
		memcpy(&piece, head, sizeof(piece));
		offset += sizeof(piece) + stored_size(&piece);
		if (piece.domain == domain && piece.tick > tick)
			break;
		if (piece.domain == domain && piece.tick == tick)
			*need_append(&pieces->all) = piece;
		if (!pieces->all.count)
			start = offset;
	}
	if (pieces->all.count)
		qsort(pieces->all.at, pieces->all.count, sizeof(piece), compare_pieces);
	return start;
}

/* The number of pieces that come before @wanted. */
static size_t count_before(const struct tick_pieces *pieces, const struct kept_piece *wanted)
{
	size_t low = 0, high = pieces->all.count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (compare_pieces(&pieces->all.at[middle], wanted) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static struct piece_range range_of(const struct tick_pieces *pieces, u64 thread, u64 variable)
{
	size_t first = count_before(pieces, &(struct kept_piece){ thread, variable, .place = 0 });
	size_t end =
		count_before(pieces, &(struct kept_piece){ thread, variable, .place = UINT64_MAX });

	return (struct piece_range){ pieces->file, first < end ? &pieces->all.at[first] : NULL,
				     end - first };
}

void values_find(struct later_values *values, u64 tick, u64 thread, const char *variable,
		 struct piece_range *then, struct piece_range *now)
{
	if (!values->is_loaded) {
		values->first_offset =
			load_tick(&values->then, values->first_offset, values->domain, tick);
		load_tick(&values->now, values->start, values->domain, tick);
		values->is_loaded = true;
	}
	*then = range_of(&values->then, thread, hash_of_name(variable));
	*now = range_of(&values->now, thread, hash_of_name(variable));
}
