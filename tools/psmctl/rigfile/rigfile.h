/* SPDX-License-Identifier: MIT */
/* A rig file, read and checked. Documentation/reference/rig-file.rst describes the format. */
#ifndef PSMCTL_RIGFILE_RIGFILE_H
#define PSMCTL_RIGFILE_RIGFILE_H

#include <sched.h>

#include "base/util.h"
#include "base/vector.h"

/* A place in the file, counted from 1. Line 0 stands for the command line. */
struct place {
	unsigned int line;
	unsigned int column;
};

/**
 * struct rig_pair - an entry of a mapping whose keys the user chooses
 * @key: its key
 * @value: its value; for a parameter, in the form that layout_parse() takes
 * @key_place: where @key stands
 * @value_place: where @value stands
 */
struct rig_pair {
	char *key;
	char *value;
	struct place key_place;
	struct place value_place;
};

/* In the order of the file. No key is there twice. */
struct rig_pairs {
	VECTOR(struct rig_pair) all;
};

enum rig_overrun {
	OVERRUN_UNSTATED,
	OVERRUN_CATCH_UP,
	OVERRUN_SLIP,
	OVERRUN_FAIL,
};

enum rig_on_failure {
	ON_FAILURE_UNSTATED,
	ON_FAILURE_STOP,
	ON_FAILURE_RESTART,
	ON_FAILURE_IGNORE,
};

/**
 * struct rig_member - an entry of "members"
 * @name: its key
 * @place: where that stands
 * @argv: the words of "run", and then NULL
 * @run_place: where those stand
 * @inputs: from its own names to the rig's, or to fields of those
 * @outputs: from its own names to the rig's
 * @parameters: its own parameters, or parts of them, and their values
 * @env: variables to add to its environment
 * @on_failure: what its failure means for the run
 * @max_restarts: with ON_FAILURE_RESTART, how often it may be started again
 * @cpus: the CPUs that it may use, or NULL for any
 * @cpus_size: the bytes at @cpus, for CPU_ISSET_S()
 * @cpus_place: where those stand
 * @priority: its SCHED_FIFO priority, or 0 to leave its policy alone
 * @priority_place: where that stands
 * @node: the MPI rank that runs it
 * @node_place: where that stands
 */
struct rig_member {
	char *name;
	struct place place;
	char **argv;
	struct place run_place;
	struct rig_pairs inputs;
	struct rig_pairs outputs;
	struct rig_pairs parameters;
	struct rig_pairs env;
	enum rig_on_failure on_failure;
	u32 max_restarts;
	cpu_set_t *cpus;
	size_t cpus_size;
	struct place cpus_place;
	int priority;
	struct place priority_place;
	u32 node;
	struct place node_place;
};

/**
 * struct rig - a whole file; a number that is 0 has not been stated
 * @path: the file's name, as the user gave it
 * @period_ns: the time that a tick stands for
 * @duration_ns: the logical time after which the run ends; never beside @ticks
 * @duration_place: where that stands
 * @ticks: the number of ticks after which it ends
 * @speed: times real time; INFINITY for "max"
 * @speed_place: where that stands
 * @overrun: what a clock does that has fallen behind
 * @overrun_place: where that stands
 * @join_timeout_ns: how long a member may take to join; it has a default
 * @exit_timeout_ns: how long a member may take to exit once the run is over; it has a default
 * @node_timeout_ns: how long another node may be silent; it has a default
 * @parameters: rig-wide parameters, or parts of them, and their values
 * @members: at least one, sorted by strcmp() of their names, which is program order
 */
struct rig {
	char *path;
	u64 period_ns;
	u64 duration_ns;
	struct place duration_place;
	u64 ticks;
	double speed;
	struct place speed_place;
	enum rig_overrun overrun;
	struct place overrun_place;
	u64 join_timeout_ns;
	u64 exit_timeout_ns;
	u64 node_timeout_ns;
	struct rig_pairs parameters;

	VECTOR(struct rig_member) members;
};

/*
 * These return NULL, or lines of the form "FILE:LINE:COLUMN: what is wrong", to be passed to free().
 * What concerns the file as a whole, such as that it cannot be read, has the form "FILE: ...".
 * The lines are not escaped, and the last has no newline. Call rig_release() in either case.
 */
char *rig_read(struct rig *rig, const char *path);
char *rig_parse(struct rig *rig, const char *path, const char *bytes, size_t size);
void rig_release(struct rig *rig);

/* These take text as the file would, for options. They return NULL, or a reason to pass to free(). */
char *rig_parse_time(const char *text, u64 *ns);
char *rig_parse_speed(const char *text, double *speed);
/* Splits as for "run". *@words ends with NULL, and is one block for free(). */
char *rig_split_words(const char *text, char ***words);

#endif /* PSMCTL_RIGFILE_RIGFILE_H */
