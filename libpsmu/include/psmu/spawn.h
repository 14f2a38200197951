/* SPDX-License-Identifier: MIT */
/*
 * Threads that come and go while their parent runs on. A struct psmu_fork describes
 * them, and then stands for all its children.
 */
#ifndef PSMU_SPAWN_H
#define PSMU_SPAWN_H

#include <psmu.h>

#ifdef __cplusplus
extern "C" {
#endif

/**
 * psmu_fork_spawn() - let the children start in the next tick, beside their parent
 * @fork: a fork without psmu_fork_keep(); it may book any variable in the parent's scope
 *
 * The children see the variables that exist now. So from the next tick on, and until it has joined
 * all that it has spawned, the parent needs bookings even on those of them that it owns, and cannot
 * destroy them.
 *
 * psmu_fork_join() sleeps until the tick after they have ended. No thread ends before those that it
 * has spawned, so the join covers their descendants too. After psmu_fork_destroy() they run on, and
 * their results are dropped.
 *
 * Return: 0. It can fail with the start errors, and with:
 * * -EINVAL - psmu_fork_keep() has been used on the fork
 */
int psmu_fork_spawn(struct psmu_fork *fork);

/**
 * psmu_fork_stop() - end the children, and all below them, when this tick ends
 * @fork: a fork that was spawned, and not yet joined
 *
 * They get -ECANCELED from their pause, and have returned before the next tick begins.
 *
 * Return: 0, also if they have ended. It can fail with the state errors, and with:
 * * -EINVAL - @fork is NULL, has not been spawned, or has been joined
 */
int psmu_fork_stop(struct psmu_fork *fork);

/**
 * psmu_fork_suspend() - let the children, and all below them, sit out the next ticks
 * @fork: a fork that was spawned, and not yet joined
 *
 * They hold no bookings meanwhile. Of this and psmu_fork_resume(), the last in a tick
 * counts.
 *
 * Return: 0, also if they have ended. It can fail with the state errors, and with:
 * * -EINVAL - @fork is NULL, has not been spawned, or has been joined
 */
int psmu_fork_suspend(struct psmu_fork *fork);

/**
 * psmu_fork_resume() - let suspended children go on from the next tick
 * @fork: a fork that was spawned, and not yet joined
 *
 * Return: 0, also if they have ended. It can fail with the state errors, and with:
 * * -EINVAL - @fork is NULL, has not been spawned, or has been joined
 */
int psmu_fork_resume(struct psmu_fork *fork);

/**
 * psmu_path() - a thread's identity, which is the same in every run
 * @self: the thread
 * @buffer: gets the outermost thread's name, and then for each level a dot and the
 *	place in a fork, or a plus and the number of earlier spawns: "main.2+0"
 * @size: the bytes at @buffer
 *
 * Return: the length of the whole path. If that is @size or more, @buffer has only its start.
 */
size_t psmu_path(const struct psmu_thread *self, char *buffer, size_t size);

/**
 * psmu_random() - the next of a thread's own pseudo-random numbers
 * @self: the thread
 *
 * They follow from the domain's seed, the thread's path, and how many forks each
 * of its ancestors had made before. They are not for cryptography.
 *
 * Return: 64 bits.
 */
uint64_t psmu_random(struct psmu_thread *self);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_SPAWN_H */
