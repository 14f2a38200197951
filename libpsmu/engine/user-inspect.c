// SPDX-License-Identifier: MIT
/* Snapshots on the user engine: a member's under the lock, and an observer's from a copy. */
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "engine/user.h"

/* All that is known of a broken domain: who had the lock, if it was a carrier. */
static struct psm_snapshot *snapshot_of_broken(const struct engine *engine)
{
	const struct user_domain *domain = user_of(engine)->header;
	int error = -engine_error(engine) ?: EOWNERDEAD;
	struct psm_thread_info *thread;
	struct psm_snapshot *snapshot;
	struct user_carrier holder;

	snapshot = calloc(1, sizeof(*snapshot) + sizeof(*thread));
	if (!snapshot)
		return NULL;
	snapshot->config = domain->core.config;
	snapshot->tick = domain->core.tick;
	snapshot->phase = PSM_PHASE_FAILED;
	snapshot->flags = SNAPSHOT_OF_BROKEN;
	snapshot->failure = (struct psm_failure){ .error = error,
						  .cause = error == EOWNERDEAD ? PSM_CAUSE_DEATH :
										 PSM_CAUSE_MEMORY };
	/* The holder's record is read from the file, since it may lie beyond our views. */
	if (error != EOWNERDEAD || domain->holder == USER_HOLDER_UNKNOWN ||
	    pread(engine->file.fd, &holder, sizeof(holder), domain->holder) != sizeof(holder))
		return snapshot;

	thread = (struct psm_thread_info *)(snapshot + 1);
	*thread = (struct psm_thread_info){ .id = 1,
					    .pid = pid_as_seen(holder.pid, holder.pid_namespace) };
	memcpy(thread->name, holder.label, sizeof(thread->name) - 1);
	snapshot->threads = (struct psm_section){ sizeof(*snapshot), 1, sizeof(*thread) };
	snapshot->failure.thread = thread->id;
	return snapshot;
}

static struct psm_snapshot *snapshot_of_intact(struct engine *engine)
{
	struct psm_snapshot *snapshot = calloc(1, psm_snapshot_size(core_of(engine)));

	user_of(engine)->header->nr_snapshots++;
	if (snapshot)
		psm_snapshot_fill(core_of(engine), snapshot);
	return snapshot;
}

/* Blocks signals, so that Ctrl-C or Ctrl-Z does not catch a long holder of the lock. */
static int inspect_as_member(struct engine *engine, struct psm_snapshot **snapshot)
{
	sigset_t all, old;
	int ret;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &old);
	ret = user_lock_until(engine, now_ns() + USER_LOCK_TIMEOUT);
	if (!ret) {
		user_scan_liveness_locked(engine);
		user_catch_up(engine);
		user_find_alarm_owner(engine);
		user_end_changes(user_of(engine)->header);
	}
	if (ret != -EBUSY) {
		*snapshot = ret ? snapshot_of_broken(engine) : snapshot_of_intact(engine);
		user_unlock(engine);
	}
	pthread_sigmask(SIG_SETMASK, &old, NULL);
	return ret == -EBUSY ? user_busy_error(engine) : 0;
}

static int inspect_as_observer(struct engine *engine, struct psm_snapshot **snapshot)
{
	bool starts_log = user_of(engine)->log_reader.starts;
	struct engine copy;
	int ret = user_copy_take(engine, &copy);

	user_of(engine)->log_reader.starts = false;
	/* The log will tell of all that has not happened yet, in an order that we cannot know. */
	if (!ret && starts_log)
		core_of(&copy)->log.head += !core_of(&copy)->log.kinds;
	else if (!ret)
		user_copy_catch_up(&copy);
	if (!ret || ret == -EOWNERDEAD)
		*snapshot = ret ? snapshot_of_broken(engine) : snapshot_of_intact(&copy);
	user_copy_free(&copy);
	return ret == -EOWNERDEAD ? 0 : ret;
}

int user_inspect(struct engine *engine, struct psm_snapshot **snapshot)
{
	struct stat status;
	int ret = user_stays_outside(engine) ? inspect_as_observer(engine, snapshot) :
					       inspect_as_member(engine, snapshot);

	if (ret)
		return ret;
	if (!*snapshot)
		return set_memory_error();
	(*snapshot)->owner = fstat(engine->file.fd, &status) ? geteuid() : status.st_uid;
	return 0;
}

/*
 * For a replay, which is part of the run and no mere observer. It changes nothing, so its death
 * with the lock does no harm. Returns -EBUSY if it has not called @function.
 */
int user_exclude(struct engine *engine, void (*function)(void *arg), void *arg)
{
	struct user_domain *domain = user_of(engine)->header;
	int ret;

	boosts_admit(&domain->boosts);
	ret = shared_lock_until(&domain->lock, &domain->boosts, now_ns() + USER_LOCK_TIMEOUT);
	if (ret == EOWNERDEAD)
		user_holder_died(domain);
	else if (ret)
		return user_busy_error(engine);
	function(arg);
	shared_unlock(&domain->lock);
	boosts_end(&domain->boosts);
	return 0;
}
