// SPDX-License-Identifier: MIT
/* The rig's lock, and the manifests in which members tell each other of their ports. */
#include "rig/shared.h"

#include "base/error.h"

/* How soon a wait for the lock sees that the domain has failed. */
#define FAILURE_CHECK_NS (20 * NSEC_PER_MSEC)

static struct heap *heap_of(const struct psmu_member *member)
{
	return &member->domain->engine.values;
}

int rig_shared_open(struct psmu_member *member)
{
	u64 *anchor = &domain_shared(member->domain)->rig;
	struct heap *heap = heap_of(member);
	/* Pairs with the exchange below. */
	u64 known = smp_load_acquire(anchor), ours;

	if (!known) {
		ours = heap_alloc(heap, 0, sizeof(*member->shared));
		if (!ours)
			return thread_fail(member->thread, -ENOMEM);
		member->shared = heap_at(heap, ours);
		member->shared->is_replay = member->domain->rr && member->domain->rr->replays;
		/* It cannot fail: the heap's lock is of the same kind. */
		robust_mutex_init(&member->shared->lock.mutex);
		if (try_cmpxchg(anchor, &known, ours))
			return 0;
		member->shared = NULL;
		heap_free(heap, ours);
	}
	if (heap_sync(heap))
		return thread_fail(member->thread, -ENOMEM);
	member->shared = heap_at(heap, known);
	return 0;
}

/* All that is done under this lock can be done again, so a holder's death needs no repair. */
static int finish_locking(struct psmu_member *member, int result)
{
	if (result == EOWNERDEAD)
		pthread_mutex_consistent(&member->shared->lock.mutex);
	if (!heap_sync_and_recover(heap_of(member)))
		return 0;
	rig_unlock(member);
	return thread_fail(member->thread, -ENOMEM);
}

int rig_lock(struct psmu_member *member)
{
	struct shared_lock *lock = &member->shared->lock;
	int ret = shared_trylock(lock, heap_of(member)->boosts);

	while (ret == EBUSY || ret == ETIMEDOUT) {
		if (thread_check(member->thread))
			return member->thread->ended;
		ret = shared_lock_until(lock, heap_of(member)->boosts, now_ns() + FAILURE_CHECK_NS);
	}
	return finish_locking(member, ret);
}

/* As rig_lock(), but returns -EBUSY if another member holds it. */
int rig_try_lock(struct psmu_member *member)
{
	int ret = shared_trylock(&member->shared->lock, heap_of(member)->boosts);

	return ret == EBUSY ? -EBUSY : finish_locking(member, ret);
}

void rig_unlock(struct psmu_member *member)
{
	shared_unlock(&member->shared->lock);
	boosts_end(heap_of(member)->boosts);
}

/* Returns the size of a manifest of @ports. Puts them in @manifest too, unless that is NULL. */
u64 manifest_lay_out(struct psmu_port *const *ports, size_t count, struct manifest *manifest)
{
	u64 end = sizeof(*manifest) + count * sizeof(manifest->ports[0]);
	size_t i;

	if (manifest)
		manifest->nr_ports = count;
	for (i = 0; i < count; i++) {
		const struct psmu_port *port = ports[i];
		const struct port_spec *spec = &port->spec;
		struct manifest_port entry = {
			.role = spec->role,
			.flags = spec->flags,
			.op = spec->op,
			.image = end,
			.image_size = spec->layout ? spec->layout->image_size : 0,
		};

		end += align_up(entry.image_size, sizeof(u64));
		/* An input's default is its own affair. */
		if (spec->initial && spec->role != PORT_INPUT) {
			entry.initial = end;
			end += align_up(port->size, sizeof(u64));
		}
		if (!manifest)
			continue;
		memcpy(entry.name, port->name, sizeof(entry.name));
		snprintf(entry.member, sizeof(entry.member), "%s", spec->member);
		manifest->ports[i] = entry;
		if (spec->layout)
			memcpy((char *)manifest + entry.image, spec->layout->image,
			       entry.image_size);
		if (entry.initial)
			memcpy((char *)manifest + entry.initial, spec->initial, port->size);
	}
	return end;
}

/* With the rig's lock held. */
int manifest_publish(struct psmu_member *member, bool is_wired)
{
	struct heap *heap = heap_of(member);
	struct manifest *manifest;
	u64 size = manifest_lay_out(member->ports.at, member->ports.count, NULL);
	u64 offset =
		heap_take(heap, &(struct block_request){ .size = size, .list = ANCHOR(manifests) });

	if (!offset)
		return thread_fail(member->thread, -ENOMEM);
	manifest = heap_at(heap, offset);
	snprintf(manifest->member, sizeof(manifest->member), "%s", member->thread->name);
	manifest->serial = member->thread->carrier->serial;
	manifest->is_wired = is_wired;
	manifest_lay_out(member->ports.at, member->ports.count, manifest);
	/* Pairs with the acquires in find_parameters() and mark_manifests(), which lack our lock. */
	smp_store_release(&heap_block(heap, offset)->tag, BLOCK_FINISHED);
	member->manifest = offset;
	return 0;
}

/* After a failure the manifest stays, since the report says more of members that have one. */
void manifest_withdraw(struct psmu_member *member)
{
	struct psmu_thread *thread = member->thread;

	/* Once the carrier is gone, manifests_tidy() may have freed it. */
	if (member->manifest && thread->carrier->link.queue &&
	    !engine_error(&member->domain->engine) && !rig_lock(member)) {
		heap_free(heap_of(member), member->manifest);
		rig_unlock(member);
	}
	member->manifest = 0;
}

/* With the rig's lock held: removes the manifests of members that have died. Returns how many. */
int manifests_tidy(struct psmu_member *member)
{
	struct engine *engine = &member->domain->engine;
	struct heap *heap = &engine->values;
	u64 offset, next;
	int count = 0;

	for (offset = heap_list_first(heap, ANCHOR(manifests)); offset; offset = next) {
		const struct manifest *manifest = heap_at(heap, offset);
		int state = PSM_CARRIER_GONE;

		next = heap_block(heap, offset)->next;
		if (heap_block(heap, offset)->tag == BLOCK_FINISHED)
			state = engine->ops->carrier_state(engine, manifest->serial);
		if (thread_check(member->thread))
			return member->thread->ended;
		if (state == PSM_CARRIER_GONE || state == PSM_CARRIER_DEAD) {
			heap_free(heap, offset);
			count++;
		}
	}
	return count;
}
