/* SPDX-License-Identifier: MIT */
/*
 * An array of cells, cut into parts that each have a policy of their own. So
 * threads use different parts in parallel, and wait only for those they share.
 *
 * A range is @count cells from @first on. A call on a range is one call on each
 * part that it touches, made when all of those are enabled.
 */
#ifndef PSMU_ARRAY_H
#define PSMU_ARRAY_H

#include <psmu.h>

#ifdef __cplusplus
extern "C" {
#endif

struct psmu_array;

/**
 * psmu_array_create() - make an array, whose scope is that of a variable
 * @self: its owner
 * @name: for messages, in which a part also has its range of cells
 * @type: of each part; for calls on ranges PSMU_VAR, PSMU_REG, or another whose
 *	data is just its value
 * @opts: the options of a variable that would hold one cell
 * @nr_cells: the number of cells
 * @part_cells: the cells in each part; the last part may have fewer
 * @array: gets the array
 *
 * Each part counts as one variable against the domain's limits.
 *
 * Return: 0. It can fail with the description and state errors, and with:
 * * -EINVAL - @nr_cells or @part_cells is 0, or no domain could hold so many bytes or parts
 * * -EPERM - the thread is an observer
 */
int psmu_array_create(struct psmu_thread *self, const char *name, const struct psmu_type *type,
		      const struct psmu_var_opts *opts, size_t nr_cells, size_t part_cells,
		      struct psmu_array **array);

/**
 * psmu_array_destroy() - end an array's scope before its owner ends
 * @self: its owner
 * @array: the array, or NULL to do nothing
 *
 * Return: 0. It can fail with the destruction errors.
 */
int psmu_array_destroy(struct psmu_thread *self, struct psmu_array *array);

/**
 * psmu_array_part() - the variable that holds a cell
 * @array: the array
 * @cell: counted from 0
 *
 * Its value is the whole part. It serves wherever a variable does, in programs too, but can be
 * destroyed only with the array.
 *
 * Return: the variable, or NULL past the end.
 */
struct psmu_var *psmu_array_part(const struct psmu_array *array, size_t cell);

/**
 * psmu_array_book() - psmu_fork_book() for each part in a range
 * @fork: the fork, whose last child gets the bookings
 * @array: the array
 * @first: the range's first cell, counted from 0
 * @count: the cells in the range; at least 1
 * @method: a method of the parts
 * @calls: the most calls on each part in one tick, or PSMU_MANY
 *
 * It can fail with the fork errors, and with:
 * * -EACCES - the array is not in the parent's scope
 * * -EINVAL - @array is NULL, or the range is empty or goes past its end
 * * -EINVAL - the parts have no such method, or the fork has no child yet
 */
void psmu_array_book(struct psmu_fork *fork, struct psmu_array *array, size_t first, size_t count,
		     int method, unsigned int calls);

/**
 * DOC: range errors
 *
 * A call on a range, for each of its parts, can fail with the access errors, and with:
 * * -EINVAL - the array or the pointer to the cells is NULL, or the range is empty or out of bounds
 * * -EOPNOTSUPP - the array's type cannot be used in ranges, or the method cannot be borrowed
 * * -EOPNOTSUPP - the method is a var's PSMU_LAST, which can only be used part by part
 */

/**
 * psmu_array_borrow() - psmu_borrow() for a range
 * @self: the thread
 * @array: an array in its scope
 * @first: the range's first cell, counted from 0
 * @count: the cells in the range; at least 1
 * @method: such as PSMU_READ or PSMU_WRITE
 * @cells: gets the address of cell @first; the others follow it
 *
 * Return: 0. It can fail with the range errors.
 */
int psmu_array_borrow(struct psmu_thread *self, struct psmu_array *array, size_t first,
		      size_t count, int method, void **cells);

/**
 * psmu_array_release() - end the borrow of a range
 * @self: the thread
 * @array: the array
 * @first: the first cell of the range that was borrowed
 *
 * Return: 0. It can fail with the release errors, and with:
 * * -EINVAL - @array is NULL, or no range that the thread has borrowed begins in the part of @first
 */
int psmu_array_release(struct psmu_thread *self, struct psmu_array *array, size_t first);

/**
 * psmu_array_read() - copy a range out
 * @self: the thread
 * @array: an array in its scope
 * @first: the range's first cell, counted from 0
 * @count: the cells in the range; at least 1
 * @cells: gets the values of the cells
 *
 * Return: 0. It can fail with the range errors.
 */
int psmu_array_read(struct psmu_thread *self, struct psmu_array *array, size_t first, size_t count,
		    void *cells);

/**
 * psmu_array_write() - copy a range in; the other cells of its parts stay as they are
 * @self: the thread
 * @array: an array in its scope
 * @first: the range's first cell, counted from 0
 * @count: the cells in the range; at least 1
 * @cells: the new values
 *
 * Return: 0. It can fail with the range errors.
 */
int psmu_array_write(struct psmu_thread *self, struct psmu_array *array, size_t first, size_t count,
		     const void *cells);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_ARRAY_H */
