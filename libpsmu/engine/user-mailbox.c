// SPDX-License-Identifier: MIT
/*
 * The calls of the core that have a result, for a lockless process (user-lockless.c). It puts each
 * in the domain's one mailbox, and waits until a holder of the lock has made it; see user-proxy.c.
 */
#include "engine/rendezvous.h"
#include "engine/user.h"

/* How soon a wait for the mailbox sees that the domain has failed. */
#define FAILURE_CHECK_NS (20 * NSEC_PER_MSEC)

/* The address of @offset in a view of the whole arena; or NULL, with the last error set. */
static void *address_of(struct engine *engine, u32 offset)
{
	char *address = NULL;

	pthread_mutex_lock(&user_of(engine)->lockless.mutex);
	if (!user_update_view(engine))
		address = user_of(engine)->arena.base + offset;
	pthread_mutex_unlock(&user_of(engine)->lockless.mutex);
	return address;
}

static struct user_mailbox *mailbox_of(const struct engine *engine)
{
	return &user_of(engine)->header->mailbox;
}

/* Returns 0 once the mailbox has no call, or the domain's error. */
static int await_answer(struct engine *engine)
{
	u32 *word = &mailbox_of(engine)->call, call;
	int ret = 0;

	/* Pairs with the release in user_serve_mailbox(). */
	while (!ret && (call = smp_load_acquire(word)))
		ret = lockless_await(engine, USER_ASKED_CALL, word, call);
	return ret;
}

/* With the mailbox's lock held. Returns the call's result, or the domain's error. */
static int make_call(struct engine *engine, enum mailbox_call call)
{
	/* Pairs with the acquires in user_serve_mailbox() and user_cancel_call(). */
	smp_store_release(&mailbox_of(engine)->call, call);
	return await_answer(engine) ?: mailbox_of(engine)->result;
}

static void unlock_mailbox(struct engine *engine)
{
	shared_unlock(&mailbox_of(engine)->lock);
	boosts_end(&user_of(engine)->header->boosts);
}

/* Returns 0 with the mailbox's lock held; or without it -ETIMEDOUT or the domain's error. */
static int lock_mailbox(struct engine *engine, u64 deadline)
{
	struct boosts *boosts = &user_of(engine)->header->boosts;
	struct shared_lock *lock = &mailbox_of(engine)->lock;
	int ret;

	while ((ret = shared_lock_until(lock, boosts, now_ns() + FAILURE_CHECK_NS)) &&
	       ret != EOWNERDEAD) {
		if (board_error(engine->board) || now_ns() > deadline)
			return board_error(engine->board) ?: -ETIMEDOUT;
	}
	if (ret)
		pthread_mutex_consistent(&lock->mutex);
	/* Its last holder may have died while it waited. */
	ret = await_answer(engine);
	if (ret)
		unlock_mailbox(engine);
	return ret;
}

/* A holder of the mailbox that is stopped keeps the caller waiting, as one of the lock would. */
static int call_with(struct engine *engine, enum mailbox_call call, const void *argument,
		     size_t size)
{
	int ret = lock_mailbox(engine, NO_DEADLINE);

	if (!ret) {
		memcpy(&mailbox_of(engine)->argument, argument, size);
		ret = make_call(engine, call);
		unlock_mailbox(engine);
	}
	return user_explain_call(call, ret);
}

/* With the mailbox's lock held. The life mutex is locked before any scan can try it. */
static int attach_locked(struct engine *engine, struct engine_link *link, const char *label)
{
	int offset = make_call(engine, CALL_RESERVE), id;
	struct user_carrier *carrier = offset < 0 ? NULL : address_of(engine, offset);

	if (!carrier)
		return offset < 0 ? offset : -ENOMEM;
	memset(carrier, 0, sizeof(*carrier));
	user_carrier_begin(carrier, label, user_pid_namespace(engine));
	id = make_call(engine, CALL_ATTACH);
	/* The arena may have grown meanwhile, so the queue may lie beyond @carrier's view. */
	link->queue = id < 0 ? NULL : address_of(engine, mailbox_of(engine)->queue);
	if (!link->queue) {
		user_life_end(carrier);
		return id < 0 ? id : -ENOMEM;
	}
	link->id = id;
	user_link_of(link)->shared = carrier;
	user_link_of(link)->shared_offset = offset;
	return 0;
}

int lockless_attach(struct engine *engine, struct engine_link *link, const char *label)
{
	int ret;

	/* This is the first thing that a child in a new process does. */
	lockless_adopt_state(engine);
	ret = lock_mailbox(engine, now_ns() + RENDEZVOUS_TIMEOUT);
	if (!ret) {
		ret = attach_locked(engine, link, label);
		unlock_mailbox(engine);
	}
	return user_explain_attach(engine, ret);
}

int lockless_add_member(struct engine *engine, const struct psm_add_member *request)
{
	return call_with(engine, CALL_ADD_MEMBER, request, sizeof(*request));
}

int lockless_add_policy(struct engine *engine, const struct psm_policy *policy)
{
	return call_with(engine, CALL_ADD_POLICY, policy, sizeof(*policy));
}

int lockless_add_var(struct engine *engine, const struct psm_add_var *request)
{
	return call_with(engine, CALL_ADD_VAR, request, sizeof(*request));
}

int lockless_carrier_state(struct engine *engine, u64 serial)
{
	return call_with(engine, CALL_CARRIER_STATE, &serial, sizeof(serial));
}
