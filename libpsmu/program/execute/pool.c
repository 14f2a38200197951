// SPDX-License-Identifier: MIT
/* The pthreads that share the lightweight threads below a main task. None of those ever moves. */
#include <semaphore.h>
#include <stdlib.h>

#include "program/execute/task.h"

/* A worker has cache lines of its own, since it writes them at every step. */
struct worker {
	_Alignas(64) struct runner runner;
	struct carrier carrier;
	pthread_t pthread;
	int error;
};

/**
 * struct pool - a main task's runner and its workers
 * @main_runner: the runner that has place 0
 * @attached: posted when a new worker has a carrier, or an error
 * @lock: keeps a worker from leaving while it is being interrupted
 * @stopping: an interrupt now means that the workers should end
 * @nr_workers: how many workers have been started
 * @workers: the runners from place 1 on
 */
struct pool {
	struct runner *main_runner;
	sem_t attached;
	pthread_mutex_t lock;
	bool stopping;
	u32 nr_workers;
	struct worker workers[];
};

static void *worker_main(void *arg)
{
	struct worker *worker = arg;
	struct pool *pool = worker->runner.pool;
	int ret = carrier_attach(&worker->carrier, pool->main_runner->main_task->thread->domain,
				 "a worker");

	worker->error = ret;
	sem_post(&pool->attached);
	if (ret)
		return NULL;
	while (runner_serve(&worker->runner, NO_DEADLINE) == -EINTR && !READ_ONCE(pool->stopping))
		continue;
	runner_finish(&worker->runner);
	pthread_mutex_lock(&pool->lock);
	carrier_detach(&worker->carrier);
	pthread_mutex_unlock(&pool->lock);
	return NULL;
}

static int add_worker(struct pool *pool)
{
	struct worker *worker = &pool->workers[pool->nr_workers];
	int ret;

	runner_init(&worker->runner, pool->main_runner->program, &worker->carrier,
		    pool->main_runner->engine, NULL);
	worker->runner.pool = pool;
	worker->runner.index = pool->nr_workers + 1;
	ret = start_pthread(&worker->pthread, worker_main, worker);
	if (ret) {
		errno = -ret;
		return set_start_error("cannot start a worker");
	}
	while (sem_wait(&pool->attached))
		continue;
	if (!worker->error) {
		pool->nr_workers++;
		return 0;
	}
	pthread_join(worker->pthread, NULL);
	errno = -worker->error;
	return set_system_error("cannot start a worker");
}

/* Call this before starting any lightweight thread. Returns 0, or fails the domain. */
int pool_start(struct runner *runner)
{
	u32 count = runner->program->workers - 1;
	struct pool *pool;
	int ret = 0, cancel_state;

	/* Only a main task's runner can lack a pool, since each worker belongs to one. */
	if (runner->pool || !count)
		return 0;
	pool = aligned_alloc(_Alignof(struct pool), sizeof(*pool) + count * sizeof(struct worker));
	if (!pool)
		return thread_fail(runner->main_task->thread, set_memory_error());
	*pool = (struct pool){ .main_runner = runner, .lock = PTHREAD_MUTEX_INITIALIZER };
	sem_init(&pool->attached, 0, 0);
	runner->pool = pool;

	/* A cancellation here could leave a worker running that the pool does not know of. */
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
	while (!ret && pool->nr_workers < count)
		ret = add_worker(pool);
	pthread_setcancelstate(cancel_state, NULL);
	return ret ? thread_fail(runner->main_task->thread, -ENOMEM) : 0;
}

/* The carrier for lightweight thread @index of the @count that @runner is forking. */
struct carrier *pool_choose(struct runner *runner, u32 index, u32 count)
{
	struct pool *pool = runner->pool;
	u32 size, place;

	if (!pool || !index)
		return runner->carrier;
	size = pool->nr_workers + 1;
	/* Neighbours tend to share variables, so a large fork is cut into blocks. */
	place = count >= size ? (u64)index * size / count :
				1 + runner->round_robin++ % pool->nr_workers;
	place = (runner->index + place) % size;
	return place ? &pool->workers[place - 1].carrier : pool->main_runner->carrier;
}

/* The workers have no threads left, or the domain has failed. */
void pool_stop(struct pool *pool)
{
	struct engine *engine;
	u32 i;

	if (!pool)
		return;
	engine = pool->main_runner->carrier->engine;
	WRITE_ONCE(pool->stopping, true);
	pthread_mutex_lock(&pool->lock);
	for (i = 0; i < pool->nr_workers; i++) {
		/*
		 * Pairs with the release in disconnect(), if the user's code has ended the worker.
		 */
		if (smp_load_acquire(&pool->workers[i].carrier.link.queue))
			engine->ops->interrupt(engine, &pool->workers[i].carrier.link);
	}
	pthread_mutex_unlock(&pool->lock);
	for (i = 0; i < pool->nr_workers; i++)
		pthread_join(pool->workers[i].pthread, NULL);
	sem_destroy(&pool->attached);
	free(pool);
}
