// SPDX-License-Identifier: MIT
/* Arrays: variables in a row, whose data is in one piece if it is only their values. */
#include <psmu/array.h>
#include <psmu/borrow.h>
#include <stdio.h>

#include "base/cache.h"
#include "direct/fork.h"
#include "runtime/thread/account.h"

/**
 * struct psmu_array - an array; it never changes while it is used, so it needs no lock
 * @owner: the thread whose scope it is in
 * @older: the next in the owner's list of arrays
 * @offset: of the cells in the domain's heap; 0 if each part has data of its own
 * @cell_size: in bytes
 * @cell_layout: the layout of one cell, or NULL
 * @nr_cells: the length
 * @part_cells: the cells in each part but the last
 * @nr_parts: how many of @parts have been made
 * @name: for messages
 * @parts: the variables that hold the cells, in order
 */
struct psmu_array {
	struct direct *owner;
	struct psmu_array *older;
	u64 offset;
	size_t cell_size;
	const struct layout *cell_layout;
	size_t nr_cells;
	size_t part_cells;
	u32 nr_parts;
	char name[PSM_NAME_SIZE];
	struct psmu_var *parts[];
};

static struct heap *heap_of(const struct psmu_array *array)
{
	return &array->owner->thread.domain->engine.values;
}

static u64 bytes_of(const struct psmu_array *array, size_t cells)
{
	return (u64)cells * array->cell_size;
}

static char *cell_at(const struct psmu_array *array, size_t cell)
{
	return heap_at(heap_of(array), array->offset + bytes_of(array, cell));
}

static void name_part(const struct psmu_array *array, size_t first, size_t cells, char *name)
{
	char suffix[PSM_NAME_SIZE];
	int room = PSMU_NAME_MAX;

	if (cells == 1)
		room -= snprintf(suffix, sizeof(suffix), "[%zu]", first);
	else
		room -= snprintf(suffix, sizeof(suffix), "[%zu..%zu]", first, first + cells - 1);
	name = mempcpy(name, array->name, strnlen(array->name, room));
	memcpy(name, suffix, strlen(suffix) + 1);
}

/* Describes the part that starts at @first. @opts->initial is as long as a whole part. */
static int describe_part(const struct psmu_array *array, const struct psmu_type *type,
			 struct psmu_var_opts *opts, size_t first, struct psmu_var *part)
{
	size_t cells = min_u64(array->part_cells, array->nr_cells - first);
	struct policy_cache *cache = &array->owner->thread.domain->policies;
	const struct layout *layout = array->cell_layout;
	char name[PSM_NAME_SIZE];
	struct layout *repeated;
	int ret;

	if (first && cells == array->part_cells) {
		layout = array->parts[0]->layout;
	} else if (layout && cells > 1) {
		ret = layout_repeat(layout, cells, &repeated);
		if (ret)
			return ret;
		layout = layout_cache_add(&cache->layouts, repeated);
		if (!layout)
			return -ENOMEM;
	}
	name_part(array, first, cells, name);
	opts->value_size = bytes_of(array, cells);
	return var_describe_laid_out(part, cache, name, type, opts, layout);
}

/* Returns 0; -EINVAL for the first part, with nothing done; or fails the domain. */
static int add_parts(struct psmu_array *array, const struct psmu_type *type,
		     struct psmu_var_opts *opts)
{
	struct psmu_thread *owner = &array->owner->thread;
	u64 bytes = bytes_of(array, array->nr_cells);
	struct psmu_var part;
	size_t first;
	int ret = 0;

	for (first = 0; !ret && first < array->nr_cells; first += array->part_cells) {
		ret = describe_part(array, type, opts, first, &part);
		if (ret)
			return ret == -EINVAL && !first ? ret : thread_fail(owner, ret);
		/* Past the limit, the engine fails the domain at some part. */
		if (!first && bytes && part.object.data_size == part.object.value_size &&
		    bytes <= owner->domain->max_value_bytes) {
			array->offset = account_alloc(owner, bytes);
			ret = array->offset ? 0 : thread_fail(owner, -ENOMEM);
		}
		part.offset = array->offset ? array->offset + bytes_of(array, first) : 0;
		part.array = array;
		part.part = array->nr_parts;
		ret = ret ?: var_create(owner, &part, &array->parts[array->nr_parts]);
		array->nr_parts += !ret;
		var_forget_initial(&part, opts);
	}
	return ret;
}

static int create_parts(struct psmu_array *array, const struct psmu_type *type,
			const struct psmu_var_opts *given)
{
	struct psmu_var_opts opts;
	char *initial = NULL;
	size_t i;
	int ret;

	var_copy_opts(&opts, given);
	opts.size = sizeof(opts);
	if (opts.initial) {
		initial = cached_malloc(bytes_of(array, array->part_cells) + 1);
		if (!initial)
			return thread_fail(&array->owner->thread, set_memory_error());
		for (i = 0; i < array->part_cells; i++)
			memcpy(initial + bytes_of(array, i), opts.initial, array->cell_size);
		opts.initial = initial;
	}
	ret = add_parts(array, type, &opts);
	cached_free(initial);
	return ret;
}

/* Returns the number of parts, or -EINVAL. */
static int count_parts(const struct psmu_array *array, const char *name)
{
	if (!array->nr_cells || !array->part_cells)
		return set_error(-EINVAL, "array '%s' and its parts need at least one cell", name);
	if (array->nr_cells > min_u64(PSM_MAX_VALUE_BYTES, SIZE_MAX / 2) / (array->cell_size ?: 1))
		return set_error(-EINVAL, "array '%s' is larger than any domain can hold", name);
	if ((array->nr_cells - 1) / array->part_cells >= PSM_MAX_VARIABLES)
		return set_error(-EINVAL, "array '%s' has more than %u parts", name,
				 PSM_MAX_VARIABLES);
	return (int)((array->nr_cells - 1) / array->part_cells + 1);
}

int psmu_array_create(struct psmu_thread *self, const char *name, const struct psmu_type *type,
		      const struct psmu_var_opts *opts, size_t nr_cells, size_t part_cells,
		      struct psmu_array **array)
{
	struct psmu_array *made, head = { .owner = direct_of(self),
					  .nr_cells = nr_cells,
					  .part_cells = min_u64(part_cells, nr_cells) };
	struct psmu_var cell;
	int ret = direct_describe(self, NULL, &cell, name, type, opts);

	if (ret)
		return ret;
	var_forget_initial(&cell, opts);
	head.cell_size = cell.object.value_size;
	head.cell_layout = cell.layout;
	memcpy(head.name, cell.name, sizeof(head.name));
	ret = count_parts(&head, name);
	if (ret < 0)
		return thread_blame(self, ret);
	made = cached_malloc(sizeof(*made) + ret * sizeof(struct psmu_var *));
	if (!made)
		return thread_fail(self, set_memory_error());
	*made = head;
	made->older = made->owner->arrays;
	made->owner->arrays = made;

	ret = create_parts(made, type, opts);
	if (!ret)
		*array = made;
	else if (!self->ended)
		psmu_array_destroy(self, made);
	return ret ? thread_blame_if_mistake(self, ret) : 0;
}

static void array_free(struct psmu_array *array)
{
	/* After a failure, other threads may still be using the cells. */
	if (!engine_error(&array->owner->thread.domain->engine))
		heap_free(heap_of(array), array->offset);
	cached_free(array);
}

int psmu_array_destroy(struct psmu_thread *self, struct psmu_array *array)
{
	struct psmu_array **link;
	u32 i;

	if (!array)
		return 0;
	for (i = 0; i < array->nr_parts; i++) {
		int ret = direct_check_destroy(self, array->parts[i]);

		if (ret)
			return ret;
	}
	while (i--)
		direct_destroy_var(array->owner, array->parts[i]);
	for (link = &array->owner->arrays; *link != array; link = &(*link)->older)
		continue;
	*link = array->older;
	array_free(array);
	return 0;
}

/* Frees the arrays of a thread that has exited, and so has destroyed their parts. */
void arrays_destroy(struct direct *self)
{
	while (self->arrays) {
		struct psmu_array *array = self->arrays;

		self->arrays = array->older;
		array_free(array);
	}
}

/* For a thread that the engine takes for dead. Others free its cells in the shared heap. */
void arrays_abandon(struct direct *self)
{
	struct psmu_array *array;

	for (array = self->arrays; array; array = array->older)
		array->offset = 0;
	arrays_destroy(self);
}

struct psmu_var *psmu_array_part(const struct psmu_array *array, size_t cell)
{
	return array && cell < array->nr_cells ? array->parts[cell / array->part_cells] : NULL;
}

/* Returns the number of parts in the range, or -EINVAL. */
static int parts_in(const struct psmu_array *array, size_t first, size_t count)
{
	if (!array)
		return set_error(-EINVAL, "the array is NULL");
	if (!count || first >= array->nr_cells || count > array->nr_cells - first)
		return set_error(-EINVAL, "array '%s' of %zu cells has no range of %zu from %zu on",
				 array->name, array->nr_cells, count, first);
	return (int)((first + count - 1) / array->part_cells - first / array->part_cells + 1);
}

void psmu_array_book(struct psmu_fork *fork, struct psmu_array *array, size_t first, size_t count,
		     int method, unsigned int calls)
{
	int i, nr_parts = parts_in(array, first, count);

	if (fork)
		mistake_keep(&fork->mistake, nr_parts);
	for (i = 0; i < nr_parts; i++)
		psmu_fork_book(fork, array->parts[first / array->part_cells + i], method, calls);
}

/* A range can be borrowed if the cells are in one piece, and no part has to stay locked. */
static int check_flat(const struct psmu_array *array, unsigned int index)
{
	const struct psmu_var *part = array->parts[0];

	if (var_can_keep_last(part) && var_method_at(part, index)->id == PSMU_LAST)
		return set_error(-EOPNOTSUPP,
				 "the last value of array '%s' can only be used part by part",
				 array->name);
	if (array->offset && !var_borrow_keeps_lock(part, index))
		return var_check_lends(part, index);
	return set_error(-EOPNOTSUPP,
			 "array '%s' can only be used part by part, being of type '%s'",
			 array->name, part->policy->type->name);
}

/* Cells of an array. With @overwritten the caller is going to write all of them. */
struct range {
	size_t first;
	size_t count;
	bool overwritten;
};

static enum extent extent_in(const struct psmu_var *part, const struct range *range)
{
	const struct psmu_array *array = part->array;
	size_t first = part->part * array->part_cells;
	size_t end = min_u64(first + array->part_cells, array->nr_cells);

	return range->overwritten && range->first <= first && end <= range->first + range->count ?
		       EXTENT_WHOLE :
		       EXTENT_PART;
}

static int await_part(struct psmu_thread *self, struct psmu_var *part, const struct range *range,
		      int method)
{
	struct call call;
	int ret = call_begin(&call, self, part, method);

	call.attempt.extent = extent_in(part, range);
	return ret ?: call_run(&call, NULL, NULL);
}

/* Returns the method's index when all of @parts are enabled, or an error. */
static int await_parts(struct psmu_thread *self, const struct range *range,
		       struct psmu_var *const *parts, int nr_parts, int method)
{
	const struct psmu_array *array = parts[0]->array;
	const struct pending *pending = &direct_of(self)->pending;
	int i, ret, start = 0;
	struct call call;

	/* A call that is repeated goes on with the part that it had come to. */
	if (self->flags & THREAD_PENDING && pending->kind == PENDING_CALL &&
	    pending->var->array == array && pending->var->part - parts[0]->part < (u32)nr_parts)
		start = (int)(pending->var->part - parts[0]->part);

	ret = call_begin(&call, self, parts[start], method);
	if (!ret && check_flat(array, call.desc->index))
		return thread_blame(self, -EOPNOTSUPP);
	for (i = 0; !ret && !(self->flags & THREAD_PENDING) && i < nr_parts; i++)
		ret = call_begin(&call, self, parts[i], method);
	for (i = 0; !ret && i < nr_parts; i++)
		ret = await_part(self, parts[(start + i) % nr_parts], range, method);
	return ret ?: (int)call.desc->index;
}

static int lend_part(struct psmu_thread *self, struct psmu_var *part, const struct range *range,
		     unsigned int index)
{
	struct attempt attempt = { .clear = ALL_METHODS, .extent = extent_in(part, range) };
	/* With some parts lent, the call could not be repeated. */
	const u64 *deadline = carrier_forbid_stalls(self->carrier);
	struct loan loan = { 0 };
	int ret = var_lend(self, part, index, &attempt, &loan);

	self->carrier->stall_deadline = deadline;
	if (ret || loan.data == part->object.data)
		return ret;
	return thread_mistake(self, -EOPNOTSUPP, "was lent '%s' out of its place", part->name);
}

static int borrow_range(struct psmu_thread *self, struct psmu_array *array,
			const struct range *range, int method, void **cells)
{
	int i, index, nr_parts = thread_check(self) ?: parts_in(array, range->first, range->count);
	struct psmu_var **parts;

	if (nr_parts < 0)
		return thread_blame_if_mistake(self, nr_parts);
	if (!cells)
		return thread_mistake(self, -EINVAL, "passed NULL to array '%s'", array->name);
	parts = &array->parts[range->first / array->part_cells];
	index = await_parts(self, range, parts, nr_parts, method);
	if (index < 0)
		return index;

	for (i = 0; i < nr_parts; i++) {
		int ret = lend_part(self, parts[i], range, index);

		if (ret)
			return ret;
	}
	*cells = cell_at(array, range->first);
	return borrow_add(direct_of(self),
			  (struct borrow){ .first = parts[0], .count = nr_parts, .index = index });
}

int psmu_array_borrow(struct psmu_thread *self, struct psmu_array *array, size_t first,
		      size_t count, int method, void **cells)
{
	return borrow_range(self, array, &(struct range){ first, count, false }, method, cells);
}

int psmu_array_release(struct psmu_thread *self, struct psmu_array *array, size_t first)
{
	int ret = parts_in(array, first, 1);

	return ret < 0 ? thread_blame(self, ret) :
			 psmu_release(self, psmu_array_part(array, first));
}

int psmu_array_read(struct psmu_thread *self, struct psmu_array *array, size_t first, size_t count,
		    void *cells)
{
	void *own = NULL;
	int ret = psmu_array_borrow(self, array, first, count, PSMU_READ, cells ? &own : NULL);

	if (ret || !own)
		return ret;
	memcpy(cells, own, bytes_of(array, count));
	return psmu_array_release(self, array, first);
}

int psmu_array_write(struct psmu_thread *self, struct psmu_array *array, size_t first, size_t count,
		     const void *cells)
{
	void *own = NULL;
	int ret = borrow_range(self, array, &(struct range){ first, count, true }, PSMU_WRITE,
			       cells ? &own : NULL);

	if (ret || !own)
		return ret;
	memcpy(own, cells, bytes_of(array, count));
	return psmu_array_release(self, array, first);
}
