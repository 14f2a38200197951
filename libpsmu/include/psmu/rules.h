/* SPDX-License-Identifier: MIT */
/*
 * Guarded atomic actions: a module fires its rules until none can fire.
 *
 * Each function that builds has a macro, which passes the caller's file and line
 * as @where. None needs a check. After a mistake they all return NULL, and each
 * function that returns an int reports the first. Registers and actions belong
 * to their module, and can be used in it any number of times. Names and values
 * are copied; @where is not.
 *
 * A module is ordinary memory, for one thread at a time. Other threads reach its
 * registers through PSMU_IMPORT() and PSMU_EXPORT().
 */
#ifndef PSMU_RULES_H
#define PSMU_RULES_H

#include <psmu/program.h>

#ifdef __cplusplus
#include <iterator>

extern "C" {
#endif

struct psmu_action;
struct psmu_module;
struct psmu_register;

/* How deeply actions and computed registers can be nested. */
#define PSMU_RULES_MAX_DEPTH 256
/* The most parts of an action, counting one each time that it is used. */
#define PSMU_RULES_MAX_PARTS (1U << 20)
/* The most bytes in all of a module's registers, and in all the writes of one action. */
#define PSMU_RULES_MAX_BYTES (1U << 28)

#define PSMU_ACTIONS_END ((struct psmu_action *)-1)
#define PSMU_REGISTERS_END ((struct psmu_register *)-1)

/* Arrays that end in those marks, for use with the count PSMU_TO_END. */
#ifdef __cplusplus
#define PSMU_ACTIONS(...) (std::data({ __VA_ARGS__, PSMU_ACTIONS_END }))
#define PSMU_REGISTERS(...) (std::data({ __VA_ARGS__, PSMU_REGISTERS_END }))
#else
#define PSMU_ACTIONS(...) ((struct psmu_action *const[]){ __VA_ARGS__, PSMU_ACTIONS_END })
#define PSMU_REGISTERS(...) ((struct psmu_register *const[]){ __VA_ARGS__, PSMU_REGISTERS_END })
#endif

/**
 * DOC: building errors
 *
 * Return: No check is needed: the module keeps its first error, ignores later additions, and
 * reports that error from psmu_module_run() and its other functions that return an int. Adding to a
 * module can fail with:
 * * -EBUSY - a run of the module is pending
 * * -ENOMEM - there is no memory
 */

/**
 * DOC: register errors
 *
 * Making a register can fail with the building errors, and with:
 * * -E2BIG - the module's registers would take more than PSMU_RULES_MAX_BYTES
 * * -EINVAL - the register's size is 0
 */

/**
 * DOC: input errors
 *
 * A register or action that reads registers can fail with the building errors, and with:
 * * -E2BIG - a register that it reads is nested PSMU_RULES_MAX_DEPTH deep already
 * * -EINVAL - a register that it reads is NULL, or another module's
 */

/**
 * DOC: composition errors
 *
 * An action that contains others can fail with the building errors, and with:
 * * -E2BIG - the action passes PSMU_RULES_MAX_DEPTH, PSMU_RULES_MAX_PARTS or PSMU_RULES_MAX_BYTES
 * * -EINVAL - an inner action, or the list of them, is NULL; or one is another module's
 */

/**
 * DOC: module errors
 *
 * Using a module can fail with:
 * * -E2BIG, -EBUSY, -EINVAL - this was the first error in building the module
 * * -EBUSY - a run of the module is pending, and this call does not repeat it
 * * -ENOMEM - the module is NULL, or memory ran out while it was built
 */

/**
 * psmu_module_create() - begin a module, which can still be added to between runs
 *
 * Return: the module, or NULL. The other functions accept NULL, and those that return an int report
 * the error. It can fail with:
 * * -ENOMEM - there is no memory
 */
struct psmu_module *psmu_module_create(void);

/**
 * psmu_module_destroy() - free a module, with its registers, actions and rules
 * @module: the module, or NULL to do nothing. If a run is pending, only its thread may call
 *	this, and must do so before it ends; the domain then fails.
 */
void psmu_module_destroy(struct psmu_module *module);

/* ---- Registers ---- */

/**
 * psmu_register_create() - make a stateful register
 * @module: the module
 * @where: its place in the source, for messages
 * @name: the register's name, for messages
 * @initial: its first value, or NULL for zeros
 * @size: the bytes in a value; at least 1
 *
 * A register is private state of its module. It is unrelated to PSMU_REG, the type of shared
 * variable from psmu_type_reg().
 *
 * Return: the register, or NULL. It can fail with the register errors, and with:
 * * -EINVAL - @name is NULL, empty or longer than PSMU_NAME_MAX
 */
struct psmu_register *psmu_register_create(struct psmu_module *module, const char *where,
					   const char *name, const void *initial, size_t size);
#define PSMU_REGISTER(m, name, initial, size) \
	psmu_register_create(m, PSMU_HERE, name, initial, size)

/**
 * psmu_register_create_i64() - make a stateful register of one int64_t
 * @module: the module
 * @where: its place in the source, for messages
 * @name: the register's name, for messages
 * @initial: its first value
 *
 * A register is private state of its module. It is unrelated to PSMU_REG, the type of shared
 * variable from psmu_type_reg().
 *
 * Return: the register, or NULL. It can fail with the register errors, and with:
 * * -EINVAL - @name is NULL, empty or longer than PSMU_NAME_MAX
 */
struct psmu_register *psmu_register_create_i64(struct psmu_module *module, const char *where,
					       const char *name, int64_t initial);
#define PSMU_REGISTER_I64(m, name, initial) psmu_register_create_i64(m, PSMU_HERE, name, initial)

/**
 * psmu_register_constant() - make a computed register that never changes
 * @module: the module
 * @where: its place in the source, for messages
 * @value: its value, or NULL for zeros
 * @size: the bytes in it; at least 1
 *
 * Return: the register, or NULL. It can fail with the register errors.
 */
struct psmu_register *psmu_register_constant(struct psmu_module *module, const char *where,
					     const void *value, size_t size);
#define PSMU_CONSTANT(m, value, size) psmu_register_constant(m, PSMU_HERE, value, size)

/**
 * psmu_register_constant_i64() - make a constant of one int64_t
 * @module: the module
 * @where: its place in the source, for messages
 * @value: its value
 *
 * Return: the register, or NULL. It can fail with the register errors.
 */
struct psmu_register *psmu_register_constant_i64(struct psmu_module *module, const char *where,
						 int64_t value);
#define PSMU_CONSTANT_I64(m, value) psmu_register_constant_i64(m, PSMU_HERE, value)

/*
 * Fills in @result, which starts as zeros, from the values at @inputs; all are
 * aligned for any type. It returns 0, or a negative errno if there is no result.
 *
 * It must be pure and must not call the library: it may run in any worker, in
 * several at once, and on values from before its rule's turn.
 */
typedef int (*psmu_compute_fn)(void *result, const void *const *inputs, void *arg);

/**
 * psmu_register_computed() - make a register that is a function of others
 * @module: the module
 * @where: its place in the source, for messages
 * @size: the bytes in its value; at least 1
 * @fn: the function
 * @arg: for @fn; what it points to must not change during a run
 * @inputs: stateful or computed registers
 * @count: how many, or PSMU_TO_END
 *
 * Return: the register, or NULL. It can fail with the register and input errors, and with:
 * * -E2BIG - there are more than PSMU_RULES_MAX_PARTS inputs
 * * -EINVAL - @fn or @inputs is NULL
 */
struct psmu_register *psmu_register_computed(struct psmu_module *module, const char *where,
					     size_t size, psmu_compute_fn fn, void *arg,
					     struct psmu_register *const *inputs, size_t count);
#define PSMU_COMPUTED(m, size, fn, arg, ...)                                             \
	psmu_register_computed(m, PSMU_HERE, size, fn, arg, PSMU_REGISTERS(__VA_ARGS__), \
			       PSMU_TO_END)

/**
 * psmu_register_calc() - make a computed register from one of C's operators
 * @module: the module
 * @where: its place in the source, for messages
 * @left: a register of one int64_t
 * @op: "+", "-", "*", "/", "%", "==", "!=", "<", "<=", ">", ">=", "&&" or "||"
 * @right: a register of one int64_t; "&&" and "||" read it only if they must
 *
 * Overflow wraps, and a division by zero has no result.
 *
 * Return: a register of one int64_t, or NULL. It can fail with the register and input errors, and
 * with:
 * * -EINVAL - @op is unknown, or @left or @right is not of the size of an int64_t
 */
struct psmu_register *psmu_register_calc(struct psmu_module *module, const char *where,
					 struct psmu_register *left, const char *op,
					 struct psmu_register *right);
#define PSMU_CALC(m, left, op, right) psmu_register_calc(m, PSMU_HERE, left, op, right)

/**
 * psmu_register_get() - read any register, between runs
 * @module: the module
 * @reg: the register
 * @value: gets its value
 * @size: the bytes at @value
 *
 * Return: 0. It can fail with the module errors, and with:
 * * -EDOM - the function of a computed register has no result
 * * -EINVAL - @reg is NULL or another module's, @value is NULL, or @size is not the register's
 * * -ENOMEM - there is no memory to compute the register
 */
int psmu_register_get(struct psmu_module *module, const struct psmu_register *reg, void *value,
		      size_t size);

/**
 * psmu_register_set() - write a stateful register, between runs
 * @module: the module
 * @reg: the register
 * @value: its new value
 * @size: the bytes at @value
 *
 * Return: 0. It can fail with the module errors, and with:
 * * -EINVAL - @reg is NULL, computed or another module's, @value is NULL, or @size is not its size
 */
int psmu_register_set(struct psmu_module *module, const struct psmu_register *reg,
		      const void *value, size_t size);

/* ---- Actions ---- */

/**
 * psmu_action_assign() - write one register's value to another
 * @module: the module
 * @where: its place in the source, for messages
 * @to: a stateful register
 * @from: any register of the same size
 *
 * Return: the action, or NULL. It can fail with the input errors, and with:
 * * -EINVAL - @to is not a stateful register of this module, or differs from @from in size
 */
struct psmu_action *psmu_action_assign(struct psmu_module *module, const char *where,
				       struct psmu_register *to, struct psmu_register *from);
#define PSMU_ASSIGN(m, to, from) psmu_action_assign(m, PSMU_HERE, to, from)

/**
 * psmu_action_in_order() - sequential composition: each part sees the earlier ones' writes
 * @module: the module
 * @where: its place in the source, for messages
 * @parts: the actions
 * @count: how many, or PSMU_TO_END; with none it does nothing
 *
 * Return: the action, or NULL. It can fail with the composition errors.
 */
struct psmu_action *psmu_action_in_order(struct psmu_module *module, const char *where,
					 struct psmu_action *const *parts, size_t count);
#define PSMU_IN_ORDER(m, ...) \
	psmu_action_in_order(m, PSMU_HERE, PSMU_ACTIONS(__VA_ARGS__), PSMU_TO_END)

/**
 * psmu_action_at_once() - parallel composition: no part sees another's writes
 * @module: the module
 * @where: its place in the source, for messages
 * @parts: the actions; if all succeed and two have written one register, even
 *	with one value, that is a double write
 * @count: how many, or PSMU_TO_END
 *
 * Return: the action, or NULL. It can fail with the composition errors.
 */
struct psmu_action *psmu_action_at_once(struct psmu_module *module, const char *where,
					struct psmu_action *const *parts, size_t count);
#define PSMU_AT_ONCE(m, ...) \
	psmu_action_at_once(m, PSMU_HERE, PSMU_ACTIONS(__VA_ARGS__), PSMU_TO_END)

/**
 * psmu_action_only_if() - a predicated action, which does nothing if its test is false
 * @module: the module
 * @where: its place in the source, for messages
 * @test: any register; it is true unless all its bytes are zero
 * @body: the action
 *
 * Return: the action, or NULL. It can fail with the composition and input errors.
 */
struct psmu_action *psmu_action_only_if(struct psmu_module *module, const char *where,
					struct psmu_register *test, struct psmu_action *body);
#define PSMU_ONLY_IF(m, test, body) psmu_action_only_if(m, PSMU_HERE, test, body)

/**
 * psmu_action_when() - a guarded action, which undoes its whole rule if its guard is false
 * @module: the module
 * @where: its place in the source, for messages
 * @guard: any register; it is true unless all its bytes are zero
 * @body: the action
 *
 * Return: the action, or NULL. It can fail with the composition and input errors.
 */
struct psmu_action *psmu_action_when(struct psmu_module *module, const char *where,
				     struct psmu_register *guard, struct psmu_action *body);
#define PSMU_WHEN(m, guard, body) psmu_action_when(m, PSMU_HERE, guard, body)

/**
 * psmu_action_perform() - try an action once, between runs
 * @module: the module
 * @action: the action, which need not be a rule's
 *
 * Return: 1 if it took effect, and 0 if a guard was false. Unless it is 1, nothing has changed. It
 * can fail with the module errors, and with:
 * * -EDOM - the function of a computed register has no result
 * * -EEXIST - two parts of a PSMU_AT_ONCE() have written one register
 * * -EINVAL - @action is NULL or another module's
 * * -ENOMEM - there is no memory to evaluate the action
 */
int psmu_action_perform(struct psmu_module *module, const struct psmu_action *action);

/* ---- Modules ---- */

/**
 * psmu_module_rule() - add a rule, whose turn comes after the others'
 * @module: the module
 * @where: its place in the source, for messages
 * @name: the rule's name, for messages
 * @action: what it does
 *
 * It can fail with the building errors, and with:
 * * -EINVAL - @name is NULL, empty or longer than PSMU_NAME_MAX; or @action is not this module's
 */
void psmu_module_rule(struct psmu_module *module, const char *where, const char *name,
		      struct psmu_action *action);
#define PSMU_RULE(m, name, action) psmu_module_rule(m, PSMU_HERE, name, action)

/**
 * psmu_module_import() - begin each run by getting a register's value from a variable
 * @module: the module
 * @where: its place in the source, for messages
 * @reg: a stateful register
 * @var: a variable in the scope of the thread that runs the module
 * @method: one that gives a value of the register's size, such as PSMU_READ
 *
 * It can fail with the building errors, and with:
 * * -EINVAL - @reg is not a stateful register of this module, or @var is NULL
 */
void psmu_module_import(struct psmu_module *module, const char *where, struct psmu_register *reg,
			struct psmu_var *var, int method);
#define PSMU_IMPORT(m, reg, var, method) psmu_module_import(m, PSMU_HERE, reg, var, method)

/**
 * psmu_module_export() - end each run by giving a register's value to a variable
 * @module: the module
 * @where: its place in the source, for messages
 * @reg: any register
 * @var: a variable in the scope of the thread that runs the module
 * @method: one that takes a value of the register's size, such as PSMU_EMIT
 *
 * It can fail with the building errors, and with:
 * * -EINVAL - @reg is not a register of this module, or @var is NULL
 */
void psmu_module_export(struct psmu_module *module, const char *where, struct psmu_register *reg,
			struct psmu_var *var, int method);
#define PSMU_EXPORT(m, reg, var, method) psmu_module_export(m, PSMU_HERE, reg, var, method)

/**
 * struct psmu_module_opts - how to run a module; zero means the default
 * @size: sizeof(struct psmu_module_opts)
 * @max_firings: stop after so many; by default never
 * @trace: gets the rules that fire, in order; the one added first is number 0
 * @trace_length: the most that @trace takes; later ones are left out
 * @workers: 1 to PSMU_MAX_WORKERS children for the parallel scheduler; by
 *	default the caller runs the sequential one
 * @place: what carries the workers: PSMU_PROCESS, the default, or PSMU_PTHREAD
 */
struct psmu_module_opts {
	size_t size;
	uint64_t max_firings;
	uint32_t *trace;
	size_t trace_length;
	uint32_t workers;
	uint32_t place;
};

/* The run stopped at max_firings, and the next will go on where it left off. */
#define PSMU_UNSETTLED 1

/**
 * psmu_module_run() - import, fire rules in turn until none can, and export
 * @self: a thread in direct style, which holds the bookings for the imports and
 *	exports, and keeps its others
 * @module: the module
 * @opts: the options, or NULL for the defaults; ignored when a pending run is repeated
 *
 * This takes no ticks. Both schedulers give the same registers, firings and
 * errors. An error ends the run where it is, and what has fired stands.
 *
 * Return: 0 if no rule can fire any more, or PSMU_UNSETTLED. Each import and export is a call of a
 * method. It can fail with the module, pause, call and method errors, and with:
 * * -EDOM - the function of a computed register has no result
 * * -EEXIST - two parts of a PSMU_AT_ONCE() have written one register
 * * -EINVAL - @opts has a wrong size field, too many workers, a wrong place, or a length but no
 *   trace
 * * -EINVAL - the method of an import or export does not pass a value of the register's size
 */
int psmu_module_run(struct psmu_thread *self, struct psmu_module *module,
		    const struct psmu_module_opts *opts);

/**
 * psmu_module_firings() - how often rules fired in the last run
 * @module: the module
 *
 * Return: the number of firings, or 0 if @module is NULL.
 */
uint64_t psmu_module_firings(const struct psmu_module *module);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_RULES_H */
