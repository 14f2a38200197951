/* SPDX-License-Identifier: MIT */
/*
 * One domain of a replay. It reads the recording at two offsets, and keeps only what is near them
 * in memory: replay-ticks.c at the present tick, and replay-schedule.c at the next arrival or
 * death. An arrival is a member that joins, or a thread that links when it is ready.
 */
#ifndef PSMCTL_REPLAY_REPLAY_DOMAIN_H
#define PSMCTL_REPLAY_REPLAY_DOMAIN_H

#include "psmctl/replay/replay.h"

/* How long to wait for what the command should have done by now, and perhaps never will. */
#define ABSENT_NS (10 * NSEC_PER_SEC)

/* An input of the present tick that has not been asked for. */
struct unused_input {
	u64 key;
	u64 offset;
};

/* The FRAME_ARRIVAL at @offset is promised to a thread. Once @linked, the engine knows of it. */
struct ticket {
	u64 offset;
	bool linked;
};

/*
 * A carrier that has a recorded death: its key, its process, and the steps that it has made. If it
 * @kills_itself, @pidfd is a socket on which to ask for that.
 */
struct dying_carrier {
	u64 who;
	int pidfd;
	bool is_pthread;
	u64 steps;
	bool kills_itself;
};

/**
 * struct replayed - the domain
 * @replay: which it is part of
 * @domain: as it runs
 * @recorded: as it ran; NULL if the recording has no such domain
 * @values: those of the present tick and of the recorded run; NULL if they are not kept
 * @compared: the offset after the frames of the present tick
 * @tick_frame: the offset of that tick's FRAME_TICK, or 0
 * @racy: a death or a failure cut that tick short, so it is not compared
 * @inputs: that tick's inputs which have not been handed out
 * @scheduled: the offset of the first arrival or death that has yet to happen
 * @fence: the first tick that may not begin, as last given to PSM_CONTROL_FENCE
 * @tickets: the arrivals from @scheduled on that threads have asked for
 * @carriers: those that have started, and have a recorded death
 * @after_deaths: while deaths are armed in the shared page, the offset after their frames; or 0
 * @nr_deaths_armed: how many have been armed in all
 * @active_ns: when the domain last did something
 * @kill_wanted: the command has asked to kill it
 * @finished: it counts in the replay's @nr_finished
 * @told_hold: the user has been told that it is held
 * @told_wait: the user has been told that it waits for an arrival
 * @unanswered: the sockets of questions that the recording cannot answer, kept open so that the
 *	threads wait until the domain ends
 */
struct replayed {
	struct replay *replay;
	struct supervised *domain;
	struct recorded *recorded;
	struct later_values *values;

	u64 compared;
	u64 tick_frame;
	bool racy;

	VECTOR(struct unused_input) inputs;
	u64 scheduled;
	u64 fence;

	VECTOR(struct ticket) tickets;
	VECTOR(struct dying_carrier) carriers;
	u64 after_deaths;
	u64 nr_deaths_armed;
	u64 active_ns;
	bool kill_wanted;
	bool finished;
	bool told_hold;
	bool told_wait;

	VECTOR(int) unanswered;
};

/* replay.c */
bool replayed_frame(struct replayed *replayed, u64 offset, struct frame *frame);
void replayed_finish(struct replayed *replayed);
void replayed_control(struct replayed *replayed, enum psm_control_command command, u64 arg);

/* replay-ticks.c */
void ticks_load(struct replayed *replayed, u64 tick);
void ticks_compare(struct replayed *replayed);
void ticks_give_input(struct replayed *replayed, const struct received *received);

/* replay-blame.c */
void blame_tick(struct replayed *replayed, const struct frame *frame, const struct digest_set *now,
		u64 tick);

/* replay-schedule.c */
void schedule_update(struct replayed *replayed);
void schedule_receive(struct replayed *replayed, const struct received *received);
void schedule_idle(struct replayed *replayed, const struct psm_board *board);

#endif /* PSMCTL_REPLAY_REPLAY_DOMAIN_H */
