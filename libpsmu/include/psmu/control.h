/* SPDX-License-Identifier: MIT */
/*
 * Driving a domain's clock from outside. Any process that may observe the domain can,
 * and so can its members. All of it takes effect between two ticks.
 *
 * These return -ESHUTDOWN once the domain has ended, or the error that it failed with.
 */
#ifndef PSMU_CONTROL_H
#define PSMU_CONTROL_H

#include <psmu/inspect.h>

#ifdef __cplusplus
extern "C" {
#endif

struct psmu_control;

/**
 * psmu_control_open() - get hold of a domain by its number
 * @engine: PSMU_ENGINE_KERNEL or PSMU_ENGINE_USER
 * @id: as from psmu_domain_id()
 * @control: gets the handle
 *
 * Return: 0, -ENOENT, -EACCES, or the host's error.
 */
int psmu_control_open(enum psmu_engine engine, uint64_t id, struct psmu_control **control);

/**
 * psmu_control_find() - get hold of a named domain, on whichever engine
 * @name: as for psmu_domain_join()
 * @opts: or NULL; only its group counts
 * @control: gets the handle
 *
 * Return: as psmu_control_open(), or -ETIMEDOUT if all the members are stopped.
 */
int psmu_control_find(const char *name, const struct psmu_domain_opts *opts,
		      struct psmu_control **control);

/**
 * psmu_control_close() - free a handle; a hold stays in force
 * @control: or NULL
 */
void psmu_control_close(struct psmu_control *control);

/**
 * psmu_control_hold() - begin no further tick
 * @control: the handle
 *
 * Return: 0.
 */
int psmu_control_hold(struct psmu_control *control);

/**
 * psmu_control_step() - allow more ticks, and hold after them
 * @control: the handle
 * @ticks: how many; they add to any that are still allowed
 *
 * Return: 0 at once, or -EINVAL.
 */
int psmu_control_step(struct psmu_control *control, uint64_t ticks);

/**
 * psmu_control_wait() - wait until the domain is held, with its last tick complete
 * @control: the handle
 * @deadline: a time on CLOCK_MONOTONIC, or NULL for none
 *
 * Return: 0, -ETIMEDOUT or -EINVAL.
 */
int psmu_control_wait(struct psmu_control *control, const struct timespec *deadline);

/**
 * psmu_control_resume() - end a hold; a periodic clock does not make up for it
 * @control: the handle
 *
 * Return: 0.
 */
int psmu_control_resume(struct psmu_control *control);

/**
 * psmu_control_set_speed() - change the clock's speed as psmu_domain_set_speed() does
 * @control: the handle
 * @speed: as a multiple of real time
 *
 * Return: 0, -EINVAL, or as psmu_control_snapshot().
 */
int psmu_control_set_speed(struct psmu_control *control, double speed);

/**
 * psmu_control_kill() - end the domain as psmu_kill() does
 * @control: the handle
 *
 * Return: 0.
 */
int psmu_control_kill(struct psmu_control *control);

/**
 * psmu_control_snapshot() - look at the domain
 * @control: the handle
 * @snapshot: gets the snapshot
 *
 * Return: as psmu_snapshot_open().
 */
int psmu_control_snapshot(struct psmu_control *control, struct psmu_snapshot **snapshot);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_CONTROL_H */
