/* SPDX-License-Identifier: MIT */
/*
 * Driving a domain's clock from outside. This is open to its members, and to any process that may
 * observe it. Each request takes effect between two ticks.
 */
#ifndef PSMU_CONTROL_H
#define PSMU_CONTROL_H

#include <psmu/inspect.h>
#include <psmu/layout.h>

#ifdef __cplusplus
extern "C" {
#endif

struct psmu_control;

/**
 * psmu_control_open() - open a handle to a domain, by its number
 * @engine: PSMU_ENGINE_KERNEL or PSMU_ENGINE_USER
 * @id: the domain's number, from psmu_domain_id() or psmu_engine_list()
 * @control: gets the handle
 *
 * Return: 0. It can fail with the observer errors.
 */
int psmu_control_open(enum psmu_engine engine, uint64_t id, struct psmu_control **control);

/**
 * psmu_control_find() - open a handle to a named domain, on whichever engine
 * @name: the name that its members gave psmu_domain_join()
 * @opts: NULL, or options with the domain's group and socket_dir; the others are unused
 * @control: gets the handle
 *
 * Return: 0. It can fail with the rendezvous and system errors, and with:
 * * -EINVAL - @opts would not do for psmu_domain_join(), or $PSM_ENGINE is invalid
 * * -ENOENT - there is no domain of that name
 */
int psmu_control_find(const char *name, const struct psmu_domain_opts *opts,
		      struct psmu_control **control);

/**
 * psmu_control_close() - free a handle; a hold stays in force
 * @control: the handle, or NULL to do nothing
 */
void psmu_control_close(struct psmu_control *control);

/**
 * psmu_control_hold() - begin no further tick
 * @control: the handle
 *
 * Return: 0. It can fail with the control errors.
 */
int psmu_control_hold(struct psmu_control *control);

/**
 * psmu_control_step() - allow more ticks, and hold after them
 * @control: the handle
 * @ticks: how many; they add to any that are still allowed
 *
 * Return: 0, without waiting for the ticks. It can fail with the control errors, and with:
 * * -EINVAL - @ticks is above 2^55
 */
int psmu_control_step(struct psmu_control *control, uint64_t ticks);

/**
 * psmu_control_wait() - wait until the domain is held, with its last tick complete
 * @control: the handle
 * @deadline: a time on CLOCK_MONOTONIC, or NULL for none
 *
 * Return: 0. It can fail with the control errors except -EBUSY, and with:
 * * -EINVAL - @deadline is negative, or its tv_nsec is not from 0 to 999,999,999
 * * -ETIMEDOUT - the domain was not held by @deadline
 */
int psmu_control_wait(struct psmu_control *control, const struct timespec *deadline);

/**
 * psmu_control_resume() - end a hold; a periodic clock does not make up for it
 * @control: the handle
 *
 * Return: 0. It can fail with the control errors.
 */
int psmu_control_resume(struct psmu_control *control);

/**
 * psmu_control_set_speed() - run a periodic clock faster or slower than real time
 * @control: the handle
 * @speed: 2 is twice as fast, so that a tick begins every half period; 1 is the default
 *
 * This is psmu_domain_set_speed() for a handle.
 *
 * Return: 0. It can fail with the control and snapshot errors, and with:
 * * -EINVAL - @speed is not positive and finite, or puts ticks less than 1 ns or over 39 hours
 *   apart
 */
int psmu_control_set_speed(struct psmu_control *control, double speed);

/**
 * struct psmu_setting - a new value for a parameter, or for a part of one
 * @name: such as "gain", "pid.kp" or "limit[2]"
 * @text: the value as people type it, such as 2.5, true, [1, 2] or {kp: 1, name: "left"}; or NULL
 * @value: without @text, the value's bytes
 * @size: without @text, how many those are
 */
struct psmu_setting {
	const char *name;
	const char *text;
	const void *value;
	size_t size;
};

/**
 * psmu_control_set() - change parameters of the members that <psmu/rig.h> describes
 * @control: the handle of a domain that the caller could join
 * @settings: the changes; of two for one place, the later wins
 * @count: how many there are
 *
 * They take effect together, as the next tick begins, and are an input of the run. If one is wrong,
 * none is made. A program under 'psmctl replay' changes nothing, as the recording has its changes.
 *
 * Return: 0, without waiting for that tick. It can fail with the control, rendezvous, snapshot and
 * system errors, and with:
 * * -EACCES - the caller could not join the domain, as it is another user
 * * -EINVAL - there are no settings; or a value is not of its parameter's type, size or range
 * * -ENOENT - no member has such a parameter, or that has no such part
 * * -EPERM - the domain is being replayed, by a psmctl that has not started the caller
 */
int psmu_control_set(struct psmu_control *control, const struct psmu_setting *settings,
		     size_t count);

/**
 * psmu_control_get() - copy what one of a domain's own variables holds, such as a member's output
 * @control: the handle
 * @name: the variable's name
 * @value: gets all its bytes, to be passed to free()
 * @size: gets how many those are
 * @layout: gets the layout of one value, to be passed to free(); of a variable that was declared
 *	without one, an array of its kind or of bytes. It may be NULL.
 *
 * While the domain is held, this is what the last tick has left. While threads run it may be half
 * written.
 *
 * Return: 0. It can fail with the snapshot errors, and with:
 * * -EINVAL - @name, @value or @size is NULL, or the variable's layout is malformed
 * * -ENODATA - it holds nothing that can be read from outside, as a signal that is absent
 * * -ENOENT - the domain has no such variable
 */
int psmu_control_get(struct psmu_control *control, const char *name, void **value, size_t *size,
		     struct psmu_layout **layout);

/**
 * psmu_control_kill() - end the domain when every thread has finished this tick
 * @control: the handle
 *
 * Return: 0. It can fail with the control errors.
 */
int psmu_control_kill(struct psmu_control *control);

/**
 * psmu_control_snapshot() - look at the domain
 * @control: the handle
 * @snapshot: gets the snapshot
 *
 * Return: 0, also if the domain has ended or failed. It can fail with the snapshot errors.
 */
int psmu_control_snapshot(struct psmu_control *control, struct psmu_snapshot **snapshot);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_CONTROL_H */
