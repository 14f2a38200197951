/* SPDX-License-Identifier: MIT */
/* An observer that follows the log. What it makes of it must be what the core has. */
#ifndef SELFTESTS_CORE_MIRROR_H
#define SELFTESTS_CORE_MIRROR_H

#include "bare-host.h"

#define MIRROR_THREADS 80
#define MIRROR_BATCH 64

struct mirror_thread {
	bool exists;
	u8 state;
	u32 parent;
	char name[PSM_NAME_SIZE];
};

static struct {
	/* As for PSM_IOC_READ_LOG, or 0 before it has begun. */
	u32 flags;
	u64 position;
	u32 phase;
	struct mirror_thread threads[MIRROR_THREADS];
	bool vars[NR_VARS + 1];
} mirror;

/* The log does not say when an event is handed out. */
static inline u8 logged_state(u8 state)
{
	return state == PSM_THREAD_READY ? PSM_THREAD_RUNNING : state;
}

static inline struct mirror_thread mirror_of(u32 id)
{
	const struct psm_thread *thread = psm_table_find(&dom->tables.threads, id);
	struct mirror_thread image = {};

	if (!thread)
		return image;
	image.exists = true;
	image.state = logged_state(psm_leader_of(dom, thread)->state);
	image.parent = psm_parent(thread)->id;
	if (psm_ref_get(&thread->name))
		memcpy(image.name, psm_ref_get(&thread->name), sizeof(image.name));
	return image;
}

static inline void mirror_begin(u32 flags)
{
	struct psm_read_log request = { .position = PSM_NEVER, .flags = flags };

	if (psm_log_read(dom, &request, NULL))
		return;
	mirror.flags = flags;
	mirror.position = dom->log.head;
	mirror.phase = dom->phase;
	for (u32 id = 1; id < MIRROR_THREADS; id++)
		mirror.threads[id] = mirror_of(id);
	for (u32 id = 1; id <= NR_VARS; id++)
		mirror.vars[id] = psm_table_find(&dom->tables.vars, id);
}

static inline void mirror_apply_to_thread(const struct psm_record *record)
{
	struct mirror_thread *thread;

	MUST(record->id && record->id < MIRROR_THREADS);
	thread = &mirror.threads[record->id];
	MUST(thread->exists == (record->kind != PSM_RECORD_THREAD));
	if (record->kind == PSM_RECORD_THREAD)
		*thread = (struct mirror_thread){ .exists = true, .parent = record->other };
	else if (record->kind == PSM_RECORD_THREAD_NAME)
		memcpy(thread->name + record->detail * sizeof(record->name), record->name,
		       sizeof(record->name));
	else if (record->kind == PSM_RECORD_STATE)
		thread->state = logged_state(record->detail);
	else
		*thread = (struct mirror_thread){};
}

static inline void mirror_apply(const struct psm_record *record)
{
	switch (record->kind) {
	case PSM_RECORD_TICK_BEGIN:
		MUST(mirror.phase == PSM_PHASE_BOUNDARY);
		mirror.phase = PSM_PHASE_RUNNING;
		break;
	case PSM_RECORD_TICK_END:
		MUST(mirror.phase == PSM_PHASE_RUNNING);
		mirror.phase = PSM_PHASE_BOUNDARY;
		break;
	case PSM_RECORD_END:
		mirror.phase = record->detail;
		break;
	case PSM_RECORD_VAR:
	case PSM_RECORD_VAR_GONE:
		MUST(mirror.vars[record->id] == (record->kind == PSM_RECORD_VAR_GONE));
		mirror.vars[record->id] ^= 1;
		break;
	case PSM_RECORD_VAR_NAME:
		MUST(mirror.vars[record->id]);
		break;
	case PSM_RECORD_VALUE:
		MUST(mirror.flags & PSM_LOG_VALUES);
		break;
	default:
		mirror_apply_to_thread(record);
	}
}

static inline void mirror_catch_up(void)
{
	struct psm_record records[MIRROR_BATCH];

	while (mirror.position != dom->log.head && !psm_failed(dom)) {
		struct psm_read_log request = { .position = mirror.position,
						.count = MIRROR_BATCH,
						.flags = mirror.flags };
		int count = psm_log_read(dom, &request, records);

		MUST(count > 0 && request.position == mirror.position + count);
		mirror.position = request.position;
		for (int i = 0; i < count; i++)
			mirror_apply(&records[i]);
	}
	if (psm_failed(dom))
		return;

	MUST(mirror.phase == dom->phase);
	for (u32 id = 1; id <= NR_VARS; id++)
		MUST(mirror.vars[id] == !!psm_table_find(&dom->tables.vars, id));
	for (u32 id = 1; mirror.flags & PSM_LOG_THREADS && id <= dom->tables.threads.last; id++) {
		struct mirror_thread real = mirror_of(id), *image = &mirror.threads[id];

		MUST(image->exists == real.exists && image->state == real.state);
		MUST(image->parent == real.parent && !strcmp(image->name, real.name));
	}
}

#endif /* SELFTESTS_CORE_MIRROR_H */
