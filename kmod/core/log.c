// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * A ring of what has happened, for observers. Each reads from a position of its own.
 *
 * A reader may vanish at any time. The log stops when a whole ring has gone unread, and a brake
 * lets go when its reader has been silent for a while.
 */
#include "internal.h"

#define PSM_LOG_KINDS (PSM_LOG_THREADS | PSM_LOG_VALUES)
#define PSM_LOG_BYTES (PSM_LOG_RECORDS * sizeof(struct psm_record))
#define PSM_BRAKE_NS 1000000000ULL

static void psm_log_set_kinds(struct psm_domain *dom, u32 kinds)
{
	struct psm_board *board = psm_ref_get(&dom->board);

	dom->log.kinds = kinds;
	WRITE_ONCE(board->logs, kinds);
}

/* The log's readers will get -EOVERFLOW once they have read what is there. */
void psm_log_stop(struct psm_domain *dom)
{
	psm_log_set_kinds(dom, 0);
}

static void psm_log_put(struct psm_domain *dom, const struct psm_record *record)
{
	if (dom->log.head == dom->log.end)
		psm_log_stop(dom);
	else
		dom->log.ring[dom->log.head++ % PSM_LOG_RECORDS] = *record;
}

void psm_log_add(struct psm_domain *dom, struct psm_record record)
{
	record.time = psm_host_now();
	psm_log_put(dom, &record);
}

/* @name has PSM_NAME_SIZE bytes. */
void psm_log_name(struct psm_domain *dom, enum psm_record_kind kind, u32 id, const char *name)
{
	struct psm_record record = { .kind = kind, .id = id };

	for (; record.detail < PSM_NAME_SIZE / sizeof(record.name); record.detail++) {
		memcpy(record.name, name + record.detail * sizeof(record.name),
		       sizeof(record.name));
		psm_log_put(dom, &record);
	}
}

/* PSM_OP_VALUE. The core gives its fields no meaning, so none is wrong. */
void psm_log_value(struct psm_domain *dom, const struct psm_op *op)
{
	struct psm_record record = { .kind = PSM_RECORD_VALUE, .id = op->var, .part = op->methods };

	if (!(dom->log.kinds & PSM_LOG_VALUES))
		return;
	record.value.thread = op->thread;
	record.value.version = op->arg;
	record.value.words[0] = op->codes;
	record.value.words[1] = op->cookie;
	psm_log_put(dom, &record);
}

/* Returns until when the next tick should wait for a reader, or 0. */
u64 psm_log_brake(const struct psm_domain *dom)
{
	const struct psm_log *log = &dom->log;

	if (log->head - log->brake_position < PSM_LOG_RECORDS / 4)
		return 0;
	return psm_host_now() < log->brake_ns ? log->brake_ns : 0;
}

static int psm_log_start(struct psm_domain *dom, u32 kinds)
{
	struct psm_log *log = &dom->log;

	if (!log->ring)
		log->ring = psm_host_alloc(dom, PSM_LOG_BYTES);
	if (!log->ring)
		return -ENOMEM;
	/* Skip a position, so that a reader from before the stop finds a gap. */
	if (!log->kinds)
		log->start = ++log->head;
	psm_log_set_kinds(dom, log->kinds | kinds);
	return 0;
}

/* The half of psm_log_read() that changes nothing. Returns how many, or -EOVERFLOW. */
int psm_log_copy(const struct psm_log *log, const struct psm_read_log *request,
		 struct psm_record *to)
{
	u64 left = log->head - request->position;
	u32 i;

	if (left > min(log->head - log->start, (u64)PSM_LOG_RECORDS) || (!left && !log->kinds))
		return -EOVERFLOW;
	for (i = 0; i < request->count && i < left; i++)
		to[i] = log->ring[(request->position + i) % PSM_LOG_RECORDS];
	return (int)i;
}

/*
 * The half of psm_log_read() that changes the log: a reader with @flags has got from position @from
 * to @to.
 */
void psm_log_advance(struct psm_domain *dom, u32 flags, u64 from, u64 to)
{
	struct psm_log *log = &dom->log;

	if (log->kinds)
		log->end = max(log->end, to + PSM_LOG_RECORDS);
	/* The brake is the slowest reader's. */
	if (flags & PSM_LOG_BRAKE &&
	    (from <= log->brake_position || log->brake_position < log->start ||
	     psm_host_now() >= log->brake_ns)) {
		log->brake_position = to;
		log->brake_ns = psm_host_now() + PSM_BRAKE_NS;
	}
	psm_settle(dom);
}

/**
 * psm_log_read() - start the log, or copy records from it
 * @dom: the domain
 * @request: a private copy of what user space sent; its position is moved on
 * @to: the host's own memory, with room for the request's count
 *
 * Return: how many were copied; -EOVERFLOW if the next is lost; -EINVAL; or -ENOMEM.
 */
int psm_log_read(struct psm_domain *dom, struct psm_read_log *request, struct psm_record *to)
{
	bool starts = request->position == PSM_NEVER;
	struct psm_log *log = &dom->log;
	u64 from = request->position;
	int ret;

	if (request->flags & ~(PSM_LOG_KINDS | PSM_LOG_BRAKE) ||
	    !(request->flags & PSM_LOG_KINDS) || request->count > PSM_MAX_READ)
		return -EINVAL;
	ret = starts ? psm_log_start(dom, request->flags & PSM_LOG_KINDS) :
		       psm_log_copy(log, request, to);
	if (ret < 0)
		return ret;

	request->position = starts ? log->head : from + ret;
	psm_log_advance(dom, request->flags, from, request->position);
	return ret;
}

void psm_log_destroy(struct psm_domain *dom)
{
	if (dom->log.ring)
		psm_host_free(dom, dom->log.ring, PSM_LOG_BYTES);
}
