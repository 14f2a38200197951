// SPDX-License-Identifier: MIT
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdio_ext.h>
#include <unistd.h>
#include <wchar.h>

#include "base/cache.h"
#include "base/error.h"
#include "base/hash.h"
#include "runtime/io/descriptor.h"
#include "runtime/io/order.h"
#include "runtime/io/output.h"
#include "runtime/launch/launch.h"
#include "runtime/thread/account.h"
#include "runtime/thread/observer.h"

#define SHORT_TEXT 256
/* The text of a tick that ends in a causality error is whole, and worth this wait for a reader. */
#define LAST_OUTPUT_WAIT_NS (5 * NSEC_PER_SEC)

/* An observer has no descendants, so its text need not be shared. */
static struct heap *text_heap(struct psmu_domain *domain)
{
	return domain->observes ? &domain->observer->heap : &domain->engine.values;
}

/* Returns 0, or -ENOMEM with the last error set. */
int output_open(struct psmu_thread *root)
{
	struct psmu_domain *domain = root->domain;

	domain->printed = domain->observes ? heap_alloc(text_heap(domain), 0, 0) :
					     account_alloc(root, 0);
	return domain->printed ? 0 : -ENOMEM;
}

void output_close(struct psmu_thread *root)
{
	if (!engine_error(&root->domain->engine))
		heap_free(text_heap(root->domain), root->domain->printed);
	root->domain->printed = 0;
}

static struct transfer standard_output(void)
{
	return (struct transfer){ .fd = fileno(stdout), .writes = true, .raises_sigpipe = true };
}

/* Waits until @out has room. Returns 0 or an error of descriptor_await(). */
static int await_room(const struct transfer *out, struct engine *engine, struct carrier *carrier)
{
	const struct pollfd awaited = transfer_pollfd(out);
	u64 end = now_ns() + LAST_OUTPUT_WAIT_NS;

	if (engine_error(engine) != -EDEADLK)
		return descriptor_await(out, engine, carrier);
	while (!descriptor_is_ready(out, carrier_next_check(carrier, LAST_OUTPUT_WAIT_NS / 100))) {
		int ret = carrier_check_stall(carrier, &awaited);

		if (ret || now_ns() > end)
			return ret ?: -ECANCELED;
	}
	return 0;
}

/*
 * Writes a part of what stdout has buffered, without waiting. Returns 0 or a negative errno.
 * fflush() would block, or drop the rest after EAGAIN or a signal handler. Only glibc lets us
 * take the bytes ourselves. Elsewhere there is room for PIPE_BUF bytes, the usual buffer.
 */
static int drain_some(const struct transfer *out)
{
#ifdef __GLIBC__
	/* For a file, which never makes us wait, stdio keeps the position. */
	if (lseek(out->fd, 0, SEEK_CUR) < 0 && fwide(stdout, 0) < 0) {
		ssize_t count, pending;

		flockfile(stdout);
		pending = stdout->_IO_write_ptr - stdout->_IO_write_base;
		count = pending ? descriptor_move(out, stdout->_IO_write_base, pending) : 0;
		if (count > 0) {
			memmove(stdout->_IO_write_base, stdout->_IO_write_base + count,
				pending - count);
			stdout->_IO_write_ptr -= count;
		}
		funlockfile(stdout);
		return count < 0 ? (int)count : 0;
	}
#endif
	if (!descriptor_is_ready(out, 0))
		return -EAGAIN;
	return fflush(stdout) ? -errno : 0;
}

/* Empties stdout's buffer without sleeping through a failure, as fflush() might. */
int output_flush_stdio(struct engine *engine, struct carrier *carrier)
{
	const struct transfer out = standard_output();
	int ret = 0;

	while (!ret && out.fd >= 0 && __fpending(stdout)) {
		ret = drain_some(&out);
		if (ret == -EAGAIN || ret == -EINTR)
			ret = await_room(&out, engine, carrier);
	}
	return ret;
}

static size_t text_length(const struct record *record)
{
	return record->size - 1;
}

/* Fills @buffer, with whole records if it can: a pipe keeps this much apart from others' bytes. */
static size_t gather(const struct printing *printing, char buffer[PIPE_BUF])
{
	size_t i, done = printing->done, length = 0;

	for (i = printing->next; i < printing->count; i++, done = 0) {
		size_t rest = text_length(printing->records[i]) - done;

		if (length && rest > PIPE_BUF - length)
			break;
		rest = min_u64(rest, PIPE_BUF);
		memcpy(buffer + length, (char *)record_bytes(printing->records[i]) + done, rest);
		length += rest;
	}
	return length;
}

static void advance(struct printing *printing, size_t length)
{
	printing->done += length;
	while (printing->next < printing->count &&
	       printing->done >= text_length(printing->records[printing->next]))
		printing->done -= text_length(printing->records[printing->next++]);
}

/* Not through stdio, which can neither wait for room nor go on after a signal handler. */
static int write_records(struct psmu_thread *root, struct printing *printing)
{
	const struct launched *launched = root->domain->launched;
	struct engine *engine = &root->domain->engine;
	struct transfer out = standard_output();
	/* What the program has left in the buffer comes first. */
	int ret = output_flush_stdio(engine, root->carrier);
	char buffer[PIPE_BUF];

	/* A member's own output may pass through a container's pipe, which would lose the order. */
	if (launched && fd_is_held(&launched->output))
		out.fd = launched->output.fd;
	while (!ret && printing->next < printing->count) {
		size_t length = gather(printing, buffer);
		ssize_t count;

		/* The program may have made stdout a stream without a descriptor. */
		if (out.fd >= 0)
			count = descriptor_move(&out, buffer, length);
		else if (fwrite(buffer, 1, length, stdout) == length && !fflush(stdout))
			count = (ssize_t)length;
		else
			return -errno;

		if (count > 0)
			advance(printing, count);
		else
			ret = count == -EAGAIN ? await_room(&out, engine, root->carrier) :
			      count	       ?:
						 -EIO;
	}
	return ret;
}

/* The launcher sorts the text of all members by tick and name. Returns 0 or an error. */
static int send_to_launcher(struct psmu_domain *domain, struct printing *printing)
{
	while (printing->next < printing->count) {
		u64 tick = record_tick(printing->records[printing->next]);
		size_t end = printing->next, length = 0;
		char *text;

		while (end < printing->count && record_tick(printing->records[end]) == tick)
			length += text_length(printing->records[end++]);
		text = launched_add_text(domain, tick, length - printing->done);
		if (!text)
			return -ENOMEM;
		for (; printing->next < end; printing->next++, printing->done = 0) {
			struct record *record = printing->records[printing->next];

			text = mempcpy(text, (char *)record_bytes(record) + printing->done,
				       text_length(record) - printing->done);
		}
	}
	return launcher_flush(&domain->launched->call);
}

/*
 * Hooks run one at a time, in program order, so text that is printed in them is in order. Any other
 * text goes through a launcher if there is one, and so does all that comes while it holds some.
 */
static bool needs_launcher(const struct psmu_domain *domain, bool in_hook)
{
	return domain->launched && (!in_hook || launched_has(domain->launched, LAUNCH_HAS_NODES) ||
				    READ_ONCE(domain_shared(domain)->held_texts));
}

static int pass_to_output_fn(const struct psmu_domain *domain, const struct printing *printing)
{
	size_t i;

	for (i = 0; i < printing->count; i++) {
		struct record *record = printing->records[i];
		int ret = domain->output(record_tick(record), record_bytes(record),
					 text_length(record), domain->output_context);

		if (ret < 0) {
			errno = -ret;
			return set_error(ret,
					 "cannot print: %m, says the domain's output function");
		}
	}
	return 0;
}

static int explain(int error)
{
	if (error == -EBADF)
		return set_error(
			error,
			"cannot print: standard output is closed; open it, if need be on /dev/null, or give the domain an output function");
	if (error == -EPIPE)
		return set_error(error, "cannot print: the reader of standard output has gone");
	errno = -error;
	return set_system_error("cannot print to standard output");
}

static int flush(struct psmu_thread *root, bool in_hook)
{
	struct psmu_domain *domain = root->domain;
	struct printing *printing = &domain->printing;
	struct heap *heap = text_heap(domain);
	u64 list = block_children(domain->printed);
	int ret = 0;

	if (!list || !heap_list_first(heap, list))
		return 0;
	if (!printing->records)
		ret = records_sort(heap, list, &printing->records, &printing->count);
	if (!ret && domain->output) {
		ret = pass_to_output_fn(domain, printing);
	} else if (!ret) {
		bool sends = needs_launcher(domain, in_hook);

		ret = sends ? output_flush_stdio(&domain->engine, root->carrier) :
			      write_records(root, printing);
		if (root->carrier->stall)
			return ret;
		ret = ret ? explain(ret) : sends ? send_to_launcher(domain, printing) : 0;
	}
	cached_free(printing->records);
	*printing = (struct printing){ 0 };

	if (!ret && !engine_error(&domain->engine))
		ret = heap_free_list(heap, list);
	/* The root has ended, or is about to, and none of the text must come out twice. */
	if (ret || engine_error(&domain->engine))
		domain->printed = 0;
	return ret ? thread_fail(root, ret) : 0;
}

/*
 * Prints the text in program order, while no descendant of @root runs. Returns 0; an error of
 * carrier_check_stall(), after which the next call goes on from there; or fails the domain.
 */
int output_flush(struct psmu_thread *root)
{
	return flush(root, false);
}

/* As output_flush(), while @root acts alone between two ticks. */
int output_flush_in_hook(struct psmu_thread *root)
{
	return flush(root, true);
}

static int check_printer(struct psmu_thread *self)
{
	if (thread_check(self))
		return self->ended;
	if (self->flags & (THREAD_PENDING | THREAD_FORKED))
		return thread_mistake(self, -EALREADY, "cannot print while it has a call pending");
	if (self->flags & THREAD_UNLINKED)
		return thread_mistake(self, -ENOLINK, "cannot print while it is unlinked");
	return self->flags & THREAD_COPIED ? thread_refuse_copy(self) : 0;
}

/* Returns the offset of a record, or 0. It has room for the zero that vsnprintf() adds. */
static u64 text_new(struct psmu_thread *self, size_t length)
{
	struct psmu_domain *domain = self->domain;

	return record_new(text_heap(domain), block_children(domain->printed), self, length + 1);
}

static char *text_at(const struct psmu_thread *self, u64 offset)
{
	return record_bytes(heap_at(text_heap(self->domain), offset));
}

static void text_finish(struct psmu_thread *self, u64 offset)
{
	const struct heap *heap = text_heap(self->domain);
	struct record *record = heap_at(heap, offset);

	if (unlikely(self->domain->rr))
		rr_step(self, RR_OUTPUT, hash_words(0, record_bytes(record), record->size));
	/* The first author asks for the flush. If it may have died before it could, each does. */
	if (!heap_block(heap, offset)->previous || self->domain->carries_on)
		thread_post(self, PSM_OP_HOOK, .arg = PSM_HOOK_OUTERMOST);
	heap_set_tag(heap, offset, 0);
}

int psmu_print(struct psmu_thread *self, const void *bytes, size_t length)
{
	u64 record;
	int ret = check_printer(self);

	if (ret || !length)
		return ret;
	if (!bytes)
		return thread_mistake(self, -EINVAL, "cannot print from NULL");
	if (length > INT_MAX)
		return thread_mistake(self, -EINVAL, "cannot print %zu bytes at once", length);

	record = text_new(self, length);
	if (!record)
		return thread_fail(self, -ENOMEM);
	memcpy(text_at(self, record), bytes, length);
	text_finish(self, record);
	return 0;
}

int psmu_printf(struct psmu_thread *self, const char *fmt, ...)
{
	u64 record;
	char text[SHORT_TEXT];
	va_list args;
	int length, ret = check_printer(self);

	if (ret)
		return ret;
	va_start(args, fmt);
	length = vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	if (length <= 0)
		return length ? thread_mistake(self, -EINVAL, "cannot format its text: %m") : 0;

	record = text_new(self, length);
	if (!record)
		return thread_fail(self, -ENOMEM);
	if (length < SHORT_TEXT) {
		memcpy(text_at(self, record), text, length);
	} else {
		va_start(args, fmt);
		vsnprintf(text_at(self, record), length + 1UL, fmt, args);
		va_end(args);
	}
	text_finish(self, record);
	return 0;
}
