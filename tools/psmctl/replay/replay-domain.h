/* SPDX-License-Identifier: MIT */
/* One domain of a replay. It has two places in the file, and keeps only what is near them. */
#ifndef PSMCTL_REPLAY_DOMAIN_H
#define PSMCTL_REPLAY_DOMAIN_H

#include "psmctl/replay/replay.h"

/* An input of the present tick that has not been asked for. */
struct unused_input {
	u64 key;
	u64 offset;
};

/* An arrival that a thread has been promised. */
struct ticket {
	u64 offset;
	bool linked;
};

/* The process of a carrier that dies at some time, and the steps that it has made. */
struct victim {
	u64 who;
	int pidfd;
	bool is_pthread;
	u64 steps;
};

/**
 * struct replayed - the domain
 * @replay: which it is part of
 * @domain: as it runs
 * @recorded: as it ran; NULL if it is from after the end of a recording that was cut short
 * @compared: the offset after the frames of the present tick
 * @digests: the offset of its FRAME_TICK, or 0
 * @loose: it is not to be compared
 * @inputs: its inputs
 * @scheduled: the offset of the first arrival or death that is not seen to
 * @fence: the tick that this keeps from beginning
 * @tickets: the arrivals from there on that threads have asked for
 * @victims: see there
 * @after_dooms: while deaths are due, the offset after their frames; or 0
 * @nr_doomed: the recorded deaths up to there
 * @active_ns: when the domain last did something
 * @kill_wanted: the command has asked to kill it
 * @finished: it counts in the replay's @nr_finished
 * @told_hold: the user has been told that it is held
 * @told_wait: or that it waits for an arrival
 * @parked: sockets of those who ask for more than there is
 */
struct replayed {
	struct replay *replay;
	struct followed *domain;
	struct recorded *recorded;

	u64 compared;
	u64 digests;
	bool loose;

	VECTOR(struct unused_input) inputs;
	u64 scheduled;
	u64 fence;

	VECTOR(struct ticket) tickets;
	VECTOR(struct victim) victims;
	u64 after_dooms;
	u64 nr_doomed;
	u64 active_ns;
	bool kill_wanted;
	bool finished;
	bool told_hold;
	bool told_wait;

	VECTOR(int) parked;
};

/* replay.c */
bool replayed_frame(struct replayed *own, u64 offset, struct frame *frame);
void replayed_finish(struct replayed *own);
void replayed_control(struct replayed *own, enum psm_control_command command, u64 arg);

/* replay-ticks.c */
void ticks_load(struct replayed *own, u64 tick);
void ticks_compare(struct replayed *own);
void ticks_give_input(struct replayed *own, const struct heard *heard);

/* replay-schedule.c */
void schedule_update(struct replayed *own);
void schedule_hear(struct replayed *own, const struct heard *heard);
void schedule_rest(struct replayed *own, const struct psm_board *board);

#endif /* PSMCTL_REPLAY_DOMAIN_H */
