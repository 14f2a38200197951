/* SPDX-License-Identifier: MIT */
/*
 * The values that psmctl verify keeps in temporary files, to name the field in which two runs
 * differ. A third run might not differ again, so the first run's are kept as it goes; a later run
 * needs only those of the present tick.
 *
 * Past a quarter of its file's limit the first run keeps only a sketch of each large piece of a
 * value (sketch.h), and past the limit nothing.
 */
#ifndef PSMCTL_REPLAY_VALUES_H
#define PSMCTL_REPLAY_VALUES_H

#include "layout/layout.h"
#include "psmctl/replay/supervisor.h"

/**
 * struct kept_piece - a piece of a value, as it heads its bytes in a file
 * @thread: the key of the thread
 * @variable: the hash of the variable's name
 * @place: the offset of its bytes in the file
 * @tick: that of the step
 * @call: the step's digest, apart from its values
 * @value: which value it is of, and where in it
 * @domain: the number of the domain in the recording
 * @size: the bytes in the piece; 0 if the value is empty, or was too large to be sent
 * @is_sketch: the file has a sketch in place of those
 */
struct kept_piece {
	u64 thread;
	u64 variable;
	u64 place;
	u64 tick;
	u64 call;
	struct rr_value value;
	u32 domain;
	u16 size;
	bool is_sketch;
};

/*
 * A temporary file of at most @limit bytes, of which @reader.size are in use. Once it @is_full, it
 * takes no more.
 */
struct value_file {
	FILE *stream;
	struct reader reader;
	u64 limit;
	bool is_full;
};

/**
 * struct first_values - what is kept of the first run
 * @file: the values of all its domains
 * @starts: by the number of a domain minus 1, the offset from which on its values are
 * @layouts: for tsearch(): the layouts that any run has sent
 * @declared: for tsearch(): which of those a member has given to a variable of a domain's
 */
struct first_values {
	struct value_file file;

	VECTOR(u64) starts;
	void *layouts;
	void *declared;
};

/* The pieces of one tick in a file, by thread and variable, and then in the order of arrival. */
struct tick_pieces {
	struct value_file *file;

	VECTOR(struct kept_piece) all;
};

/**
 * struct later_values - what is kept of one domain in a later run
 * @first: the first run's values
 * @domain: the number of the domain in the recording
 * @file: its own
 * @start: the offset in @file of the present tick's
 * @first_offset: the offset in the first run's file of a tick that is not after the present one
 * @is_loaded: @then and @now are of the present tick
 * @then: the pieces of the first run
 * @now: those of this run
 */
struct later_values {
	struct first_values *first;
	u32 domain;
	struct value_file file;
	u64 start;
	u64 first_offset;
	bool is_loaded;
	struct tick_pieces then;
	struct tick_pieces now;
};

/* Some of the pieces in a struct tick_pieces. */
struct piece_range {
	struct value_file *file;
	const struct kept_piece *at;
	size_t count;
};

/* ---- values.c ---- */

/* An open file in $TMPDIR that has no name. Exits if there can be none. */
FILE *scratch_file(void);

void first_values_begin(struct first_values *values);
void first_values_add_domain(struct first_values *values);
void first_values_receive(struct first_values *values, u32 domain, u64 tick,
			  const struct received *received);
void first_values_release(struct first_values *values);

struct later_values *later_values_create(struct first_values *first, u32 domain);
void later_values_receive(struct later_values *values, u64 tick, const struct received *received);
void later_values_next_tick(struct later_values *values);
void later_values_destroy(struct later_values *values);

/* Finds what a thread has passed to and from a variable in @tick, which is the present one. */
void values_find(struct later_values *values, u64 tick, u64 thread, const char *variable,
		 struct piece_range *then, struct piece_range *now);
/* The bytes or the sketch of @piece, valid until the file is next read; or NULL. */
const char *values_read(struct value_file *file, const struct kept_piece *piece);
/* These return NULL if there is none. */
const struct layout *values_layout(struct later_values *values, u64 hash);
const struct layout *values_declared_layout(struct later_values *values, const char *variable);

/* ---- values-compare.c ---- */

/**
 * struct value_difference - where two runs' values first differ; each text is NULL, or for free()
 * @field: the path of the field; or of the smallest part that is known to have it
 * @now: the field's value in this run
 * @then: its value in the first run
 * @phrase: all of that, for a report
 */
struct value_difference {
	char *field;
	char *now;
	char *then;
	char *phrase;
};

/* A thread's steps on a variable in the present @tick. Of a signal's sums, @only_last counts. */
struct value_query {
	u64 tick;
	u64 thread;
	const char *variable;
	bool only_last;
};

/* Whether both runs are known to have made the same calls, with values that differ only in padding. */
bool values_agree(struct later_values *values, const struct value_query *query);
/* Leaves @difference as it is if nothing is known. */
void values_explain(struct later_values *values, const struct value_query *query,
		    struct value_difference *difference);

#endif /* PSMCTL_REPLAY_VALUES_H */
