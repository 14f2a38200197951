// SPDX-License-Identifier: MIT
/* A variable's scope: entering it, the ticks in it, and leaving it. */
#include "base/cache.h"
#include "base/error.h"
#include "runtime/fault/writers.h"
#include "runtime/thread/account.h"
#include "runtime/var/call.h"
#include "runtime/var/layouts.h"
#include "runtime/var/meta.h"

static bool fits_in_cell(const struct psmu_object *object)
{
	/* Larger values, or data in units of 16 bytes, may need more alignment than a cell has. */
	return object->data_size <= sizeof(((struct psm_cell *)0)->user) &&
	       object->value_size <= sizeof(u64) && (object->value_size || object->data_size % 16);
}

static int register_policy(struct psmu_var *var, struct psmu_domain *domain)
{
	int ret = policy_get(&domain->policies, var->policy->type, var->policy->text, &var->policy);

	if (ret || READ_ONCE(var->policy->id))
		return ret;
	ret = domain->engine.ops->add_policy(&domain->engine, &var->policy->table);
	if (ret < 0)
		return ret;
	WRITE_ONCE(var->policy->id, ret);
	return 0;
}

static int find_cell(struct psmu_var *var)
{
	int ret = engine_find_cell(var->engine, var->id, &var->cell, &var->counters);

	if (var->offset)
		var->object.data = heap_at(var->heap, var->offset);
	else if (!ret && fits_in_cell(&var->object))
		var->object.data = var->cell->user;
	return ret;
}

/* A variable of the domain's comes with metadata, and with a number if a dead maker got one. */
static int register_var(struct psmu_var *var, struct psmu_thread *owner)
{
	struct psm_add_var request = {
		.carrier = owner->carrier->link.id,
		.thread = owner->id,
		.policy = READ_ONCE(var->policy->id),
		.flags = var->shared ? PSM_VAR_SHARED : 0,
		.bytes = var->object.data_size,
	};
	struct engine *engine = var->engine;
	int id;

	var->meta = var->meta ?: account_alloc(owner, sizeof(struct var_meta));
	if (!var->meta)
		return -ENOMEM;
	request.cookie = var->meta;
	memcpy(request.name, var->name, sizeof(request.name));
	id = var->id ? (int)var->id : engine->ops->add_var(engine, &request);
	if (id < 0)
		return id;
	if (var->id && !find_cell(var))
		memset(var->cell->user, 0, sizeof(var->cell->user));
	var->id = id;
	return find_cell(var);
}

/* Comes after the engine's check of the limits, so that too large a variable fails every run. */
static int place_data(struct psmu_var *var)
{
	if (!var->object.data) {
		var->offset = heap_alloc(var->heap, var->meta, var->object.data_size);
		if (!var->offset)
			return -ENOMEM;
		var->object.data = heap_at(var->heap, var->offset);
	}
	return collections_create(var) ?: var_meta_fill(var, var->owner->domain->carries_on);
}

/*
 * Who makes a variable of the domain's, and when, is chance. So it dates from tick 0, and its maker
 * gets the last value no sooner than any other declarer would.
 */
static int initialise(struct psmu_var *var, const struct psmu_thread *owner)
{
	u64 tick = var->shared ? 0 : owner->tick;
	int ret = 0;

	if (var->keeps_last)
		ret = var_keep_last_locked(var,
					   var->shared ? READ_ONCE(var->board->next_tick) : tick);
	/* var_declare() gives a variable of the domain's its layout, with the declarer's name. */
	if (!ret && var->layout && !var->shared)
		ret = var_layout_share(var->heap, var->meta, var->name,
				       (struct layout_party){ var->layout, "" });
	return ret ?: var_run_init_hook(var, tick);
}

/* Returns 0, or a negative errno with the last error set. */
int var_run_init_hook(struct psmu_var *var, u64 tick)
{
	const struct psmu_type *type = var->policy->type;
	int ret = type->init ? type->init(&var->object) : 0;

	var->object.initial = NULL;
	if (ret < 0) {
		errno = -ret;
		return set_error(ret, "the init hook of %s '%s' returned: %m", type->name,
				 var->name);
	}
	ret = var_publish(var, tick);
	if (ret < 0 && type->term)
		type->term(&var->object);
	return ret < 0 ? ret : 0;
}

static void free_var(struct psmu_var *var)
{
	/* After a failure others may still be using its memory, or have died half way. */
	if (!var->shared && !engine_error(var->engine))
		heap_free(var->heap, var->meta);
	cached_free(var);
}

static enum var_form form_of(const struct psmu_var *var, const struct psmu_domain *domain)
{
	const struct psmu_type *type = var->policy->type;

	if (!var->shared || !domain->named)
		return FORM_OTHER;
	if (type == domain->signal_type)
		return FORM_SIGNAL;
	return type == PSMU_VAR || type == domain->reg_type ? FORM_VALUE : FORM_OTHER;
}

static struct psmu_var *var_new(struct psmu_thread *owner, const struct psmu_var *description)
{
	struct psmu_var *var = cached_malloc(sizeof(*var));

	if (!var)
		return NULL;
	*var = *description;
	var->owner = owner;
	var->owner_depth = owner->depth;
	var->engine = &owner->domain->engine;
	var->board = var->engine->board;
	var->heap = &var->engine->values;
	var->rr = owner->domain->rr;
	var->form = form_of(var, owner->domain);
	var->is_unwritten = var->form != FORM_OTHER;
	var->outlives_writers = var->shared && owner->domain->named && owner->domain->carries_on;
	var->is_guarded = var->rr || var->outlives_writers;
	return var;
}

static void enter_scope(struct psmu_thread *owner, struct psmu_var *var)
{
	var->serial = var->shared ? 0 : ++owner->var_serial;
	var->earlier_spawns = owner->nr_spawned;
	var->older = owner->vars;
	if (var->older)
		var->older->newer = var;
	owner->vars = var;
	if (owner->domain->keeps_whole)
		var_want_whole(var);
	if (var->policy->eager && !owner->nr_eager++)
		thread_post(owner, PSM_OP_HOOK, .arg = PSM_HOOK_ALWAYS);
}

/* Returns 0, or fails the domain. */
int var_create(struct psmu_thread *owner, const struct psmu_var *description,
	       struct psmu_var **result)
{
	struct psmu_var *var = var_new(owner, description);
	int ret;

	if (!var)
		return thread_fail(owner, set_memory_error());
	ret = register_policy(var, owner->domain) ?: register_var(var, owner);
	if (!ret)
		ret = place_data(var) ?: initialise(var, owner);
	if (ret) {
		ret = thread_fail(owner, ret);
		free_var(var);
		return ret;
	}
	enter_scope(owner, var);
	var_log_description(owner, var);
	var_log_value(owner, var, true);
	*result = var;
	return 0;
}

/* Brings a variable that the domain has into scope. @description has its id and offsets. */
int var_map(struct psmu_thread *thread, const struct psmu_var *description,
	    struct psmu_var **result)
{
	struct psmu_var *var = var_new(thread, description);

	if (!var)
		return thread_fail(thread, set_memory_error());
	var->object.initial = NULL;
	if (heap_sync(var->heap) || find_cell(var)) {
		cached_free(var);
		return thread_fail(thread, -ENOMEM);
	}
	enter_scope(thread, var);
	*result = var;
	return 0;
}

/* When the ticks run out the last has ended too, though no thread gets to the next. */
static u64 ticks_ended(const struct psmu_thread *thread)
{
	const struct psmu_domain *domain = thread->domain;

	return READ_ONCE(domain->engine.board->phase) == PSM_PHASE_EXPIRED ? domain->ticks :
									     thread->tick;
}

/* The hook must not stall, as nobody could repeat it. After a failure, any OS thread may run it. */
static void run_term_hook(const struct psmu_var *var)
{
	struct carrier *carrier = carrier_of_caller(var->engine);
	const u64 *deadline = carrier ? carrier_forbid_stalls(carrier) : NULL;

	var->policy->type->term(&var->object);
	if (carrier)
		carrier->stall_deadline = deadline;
}

static void var_release(struct psmu_thread *owner, struct psmu_var *var)
{
	const struct policy *policy = var->policy;
	u64 behind = ticks_ended(owner) - (READ_ONCE(var->cell->state) >> PSM_STATE_SHIFT);
	bool damaged = !var->shared && READ_ONCE(var->cell->damage) &&
		       var_is_damaged(var, owner->tick);

	if (policy->type->term && !damaged) {
		/* The term hook must see the same whether or not tick hooks were put off. */
		if (policy->lazy && behind && !engine_error(var->engine))
			var_run_tick_hook(var, behind);
		type_error_take(&var->object);
		run_term_hook(var);
		if (type_error_take(&var->object))
			thread_fail(owner, -ECONNABORTED);
	}
	if (var->form != FORM_OTHER)
		writers_leave(owner, var);
	if (var->older)
		var->older->newer = var->newer;
	if (var->newer)
		var->newer->older = var->older;
	else
		owner->vars = var->older;
	owner->nr_eager -= policy->eager;
	free_var(var);
}

void var_destroy(struct psmu_thread *owner, struct psmu_var *var)
{
	bool eager = var->policy->eager;
	u32 id = var->id;

	var_release(owner, var);
	thread_post(owner, PSM_OP_DROP, .var = id);
	if (eager && !owner->nr_eager)
		thread_post(owner, PSM_OP_HOOK, .arg = PSM_HOOK_NEVER);
}

/* The newest first, as scopes nest. */
void vars_release(struct psmu_thread *owner)
{
	struct psmu_var *var, *older;

	for (var = owner->vars; var; var = older) {
		older = var->older;
		var_release(owner, var);
	}
}

/* For a thread that the engine takes for dead. Others free what it had in shared memory. */
void vars_abandon(struct psmu_thread *owner)
{
	while (owner->vars) {
		struct psmu_var *var = owner->vars;

		owner->vars = var->older;
		cached_free(var);
	}
}

/*
 * Runs the eager tick hooks between @tick and the next, oldest variable first. Returns 0; an error
 * of carrier_check_stall(), after which it can be called again; or fails the domain.
 */
int vars_tick(struct psmu_thread *owner, u64 tick)
{
	struct psmu_var *var, *oldest = NULL;
	u32 left = owner->nr_eager;

	for (var = owner->vars; left; var = var->older) {
		left -= var->policy->eager;
		oldest = var;
	}
	for (var = oldest, left = owner->nr_eager; var && left; var = var->newer) {
		u64 ticks = tick + 1 - (READ_ONCE(var->cell->state) >> PSM_STATE_SHIFT);
		int ret;

		if (!var->policy->eager)
			continue;
		left--;
		if (!ticks || (READ_ONCE(var->cell->damage) && var_is_damaged(var, tick)))
			continue;
		ret = var_run_tick_hook(var, ticks) ?: var_publish(var, tick + 1);
		if (ret < 0)
			return owner->carrier->stall ? ret : thread_fail(owner, ret);
		var_log_value(owner, var, true);
	}
	return 0;
}

/* Returns NULL if @name is not in scope. Skips what an ancestor has made since it spawned us. */
struct psmu_var *var_find(const struct psmu_thread *thread, const char *name)
{
	struct psmu_var *var = thread->vars;

	for (; thread; var = thread->outer_vars, thread = thread->parent) {
		for (; var; var = var->older) {
			if (!strcmp(var->name, name))
				return var;
		}
	}
	return NULL;
}

int var_check_scope(const struct psmu_thread *thread, const struct psmu_var *var)
{
	const struct psmu_thread *ancestor = thread;
	u64 spawned = 0;

	for (; ancestor->depth > var->owner_depth; ancestor = ancestor->parent)
		spawned = ancestor->spawned;
	if (ancestor == var->owner && (!spawned || spawned > var->earlier_spawns))
		return 0;
	if (ancestor == var->owner)
		return thread_error(thread, -EACCES,
				    "cannot use '%s', which was %s after its spawn", var->name,
				    var->shared ? "opened" : "made");
	if (!var->cell)
		return thread_error(thread, -EACCES, "cannot use '%s', which is local to a program",
				    var->name);
	if (var->engine != &thread->domain->engine)
		return thread_error(thread, -EACCES, "cannot use '%s', which is in another domain",
				    var->name);
	return thread_error(thread, -EACCES,
			    "cannot use '%s', which is neither its own nor an ancestor's",
			    var->name);
}
