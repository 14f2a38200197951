/* SPDX-License-Identifier: MIT */
/* Variables: their description, their life, and calls on them. */
#ifndef PSMU_RUNTIME_VAR_VAR_H
#define PSMU_RUNTIME_VAR_VAR_H

#include "runtime/thread/thread.h"

/**
 * enum var_form - what the runtime knows of the data of a variable that a port could use
 * @FORM_OTHER: nothing; it is not a named domain's, or is of another type
 * @FORM_VALUE: it is a var or a reg, whose data is its value
 * @FORM_SIGNAL: it is a signal, whose data is a head of 8 bytes, and buffers
 */
enum var_form {
	FORM_OTHER,
	FORM_VALUE,
	FORM_SIGNAL,
};

/**
 * struct psmu_var - a variable as one process sees it
 * @object: what its type's code sees; the cell's lock guards the data
 * @policy: its type and policy
 * @cell: its lock and state, shared with the engine; NULL if this only describes a variable
 * @counters: on the board, how many threads hold each of its methods
 * @owner: the thread whose scope it is in; with @shared, the one that opened it
 * @serial: counts the owner's variables from 1; 0 with @shared
 * @earlier_spawns: how many threads the owner had spawned when it made or opened it
 * @shared: the domain owns it
 * @keeps_last: in a description, the options have PSMU_KEEPS_LAST
 * @form: an enum var_form
 * @is_guarded: its calls take the slow way, as it has @rr or @outlives_writers
 * @outlives_writers: it belongs to a named domain that carries on
 * @gives_whole: this member's calls roll a write back that a death has cut short
 * @is_unwritten: it has a @form, and this process has not listed @owner among its writers; atomic
 * @id: the engine's number for it
 * @owner_depth: the owner's number of ancestors
 * @heap: the shared heap, which the offsets below are in
 * @engine: its domain's engine, or NULL outside a domain
 * @board: that engine's board
 * @offset: the offset of its data; 0 if that is in the cell
 * @collections: the offset of its collected values (collect.c), or 0
 * @meta: the offset of its struct var_meta
 * @rr: its domain's record and replay hook, or NULL
 * @layout: the layout that this description has given it, or NULL; other members may have given one
 * @older: the owner's previous variable
 * @newer: the owner's next variable
 * @array: the array that it is part of, or NULL
 * @part: its index in @array
 * @op: an enum psmu_op; PSMU_OP_DEFAULT for a function of the user's
 * @number_methods: masks of the methods that take and give one number or none, by [takes][gives]
 * @name: its name
 * @rr_state: for the record and replay hook
 *
 * Only @gives_whole, @is_unwritten, @older, @newer and @rr_state change.
 */
struct psmu_var {
	struct psmu_object object;
	struct policy *policy;
	struct psm_cell *cell;
	const struct psm_counters *counters;
	const struct psmu_thread *owner;
	u64 serial;
	u64 earlier_spawns;
	bool shared;
	bool keeps_last;
	u8 form;
	bool is_guarded;
	bool outlives_writers;
	bool gives_whole;
	bool is_unwritten;
	u32 id;
	u32 owner_depth;
	struct heap *heap;
	struct engine *engine;
	const struct psm_board *board;
	u64 offset;
	u64 collections;
	u64 meta;
	const struct rr_hook *rr;
	const struct layout *layout;
	struct psmu_var *older;
	struct psmu_var *newer;
	struct psmu_array *array;
	u32 part;
	u32 op;
	u16 number_methods[2][2];
	char name[PSM_NAME_SIZE];
	struct rr_var rr_state;
};

/* describe.c */
int var_copy_opts(struct psmu_var_opts *opts, const struct psmu_var_opts *given);
int var_describe(struct psmu_var *var, struct policy_cache *cache, const char *name,
		 const struct psmu_type *type, const struct psmu_var_opts *given);
int var_describe_laid_out(struct psmu_var *var, struct policy_cache *cache, const char *name,
			  const struct psmu_type *type, const struct psmu_var_opts *given,
			  const struct layout *layout);
void var_forget_initial(struct psmu_var *var, const struct psmu_var_opts *opts);
void var_refuse_method(const struct psmu_var *var, int method);
int var_check_sizes(const struct psmu_var *var, unsigned int index, size_t arg_size,
		    size_t result_size);

/* combine.c */
int combine_choose(struct psmu_object *object, enum psmu_op op);
int combine_identity(const struct psmu_object *object, enum psmu_op op, void **value);

/* var.c */
int var_create(struct psmu_thread *owner, const struct psmu_var *description,
	       struct psmu_var **result);
int var_map(struct psmu_thread *thread, const struct psmu_var *description,
	    struct psmu_var **result);
int var_run_init_hook(struct psmu_var *var, u64 tick);
void var_destroy(struct psmu_thread *owner, struct psmu_var *var);
void vars_release(struct psmu_thread *owner);
void vars_abandon(struct psmu_thread *owner);
int vars_tick(struct psmu_thread *owner, u64 tick);
struct psmu_var *var_find(const struct psmu_thread *thread, const char *name);
int var_check_scope(const struct psmu_thread *thread, const struct psmu_var *var);

/* damage.c */
struct attempt;

/* Beside 0 and PSM_DAMAGE_DONE, a cell's damage can be one of these. */
enum {
	/* The variable has been reset, and can be used from the tick in its state word on. */
	DAMAGE_RESET = PSM_DAMAGE_DONE + 1,
	/* A call has overwritten the variable, in the tick that its metadata gives. */
	DAMAGE_OVERWRITTEN,
	/* It has its last whole value again, but is still damaged for those who do not want that. */
	DAMAGE_ROLLED_BACK,
	/* It has been rolled back in place of a reset, in the tick that its metadata gives. */
	DAMAGE_RESET_TO_WHOLE,
};

void var_want_whole(struct psmu_var *var);
int var_make_whole(struct psmu_thread *thread, struct psmu_var *var);
int var_guard_call(struct psmu_thread *thread, struct psmu_var *var,
		   const struct method_desc *desc);
void var_note_repair(const struct psmu_thread *thread, struct psmu_var *var,
		     const struct method_desc *desc);
bool var_has_new_damage(const struct psmu_var *var, const struct method_desc *desc);
bool var_is_damaged(const struct psmu_var *var, u64 tick);
int var_handle_damage(struct psmu_thread *thread, struct psmu_var *var,
		      const struct method_desc *desc, struct attempt *attempt, bool runs);
int var_check_loan(struct psmu_thread *thread, struct psmu_var *var,
		   const struct method_desc *desc);
int var_refuse_for_death(const struct psmu_thread *thread, const struct psmu_var *var,
			 unsigned int index);
int var_reset(struct psmu_thread *thread, struct psmu_var *var);

/* type-error.c */
int type_error_take(const struct psmu_object *object);
int type_error_set(const struct psmu_object *object, int error);

/* type-var.c. For another type these do nothing. */
bool var_can_keep_last(const struct psmu_var *var);
const void *var_peek_last(const struct psmu_var *var);
int var_keep_last(struct psmu_thread *thread, struct psmu_var *var);
int var_keep_last_locked(const struct psmu_var *var, u64 tick);

/* share.c; share.h has the rest. */
void vars_make_visible(struct psmu_thread *thread);

/* collect.c. A mark says which tick's values were the present ones, and how many there were. */
struct collections_mark {
	u64 present;
	u64 count;
};

struct collections_mark collections_mark(const struct psmu_var *var);
int collections_rewind(const struct psmu_var *var, struct collections_mark mark);
int collections_create(struct psmu_var *var);
int collections_advance(const struct psmu_var *var, u64 ticks);
u64 collections_count(const struct psmu_var *var);
int collections_mirror(struct psmu_var *copy, const struct psmu_var *var);
int collections_copy(struct psmu_var *var, struct heap *from, u64 offset);

static inline struct psmu_var *var_of_object(const struct psmu_object *object)
{
	return container_of(object, struct psmu_var, object);
}

/* No concurrent thread can see @var in this tick, so @thread needs no bookings on it. */
static inline bool var_is_private(const struct psmu_thread *thread, const struct psmu_var *var)
{
	return var->owner == thread && var->serial > thread->shared_now;
}

/* No concurrent thread can see @var in later ticks either, unless @thread spawns. */
static inline bool var_stays_private(const struct psmu_thread *thread, const struct psmu_var *var)
{
	return var->owner == thread && var->serial > thread->shared_next;
}

/* Looks up a method by its public id. Returns NULL, with the last error set, if there is none. */
static inline const struct method_desc *var_method_desc(const struct psmu_var *var, int method)
{
	if (likely(var) && likely((unsigned int)method <= PSMU_MAX_METHOD) &&
	    likely(var->policy->by_id[method]))
		return var->policy->by_id[method];
	var_refuse_method(var, method);
	return NULL;
}

/* Returns the index in its type of the method with this public id, or -EINVAL. */
static inline int var_method(const struct psmu_var *var, int method)
{
	const struct method_desc *desc = var_method_desc(var, method);

	return desc ? desc->index : -EINVAL;
}

static inline const struct psmu_method *var_method_at(const struct psmu_var *var,
						      unsigned int index)
{
	return &var->policy->type->methods[index];
}

static inline size_t kind_size(enum psmu_kind kind)
{
	if (likely(kind == PSMU_I64 || kind == PSMU_F64))
		return 8;
	return kind == PSMU_BYTES ? 1 : 4;
}

/* Whether @size is what a method's arg_size or result_size asks for. */
static inline bool var_size_fits(const struct psmu_var *var, size_t wanted, size_t size)
{
	if (wanted == PSMU_VALUE_SIZE)
		return size == var->object.value_size;
	if (wanted == PSMU_KEY_SIZE)
		return size == var->object.key_size;
	return wanted == PSMU_ANY_SIZE || size == wanted;
}

#endif /* PSMU_RUNTIME_VAR_VAR_H */
