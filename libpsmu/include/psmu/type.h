/* SPDX-License-Identifier: MIT */
/*
 * Types of your own. The built-in ones are written against this header.
 *
 * A type's code runs in whichever process makes the call, with the variable
 * locked. So its data must hold no pointers, and the code must not call the
 * library, except for the functions here that take a struct psmu_object.
 */
#ifndef PSMU_TYPE_H
#define PSMU_TYPE_H

#include <psmu.h>

#ifdef __cplusplus
extern "C" {
#endif

#define PSMU_MAX_METHODS 16
#define PSMU_MAX_STATES 16
/* The most bytes of a variable that tools show. */
#define PSMU_MAX_VIEW 64

/**
 * struct psmu_object - a variable, as its type's code sees it
 * @data: its shared memory; zeros at first, and aligned for its values
 * @data_size: the bytes at @data
 * @value_size: the bytes in one value, from the variable's options
 * @key_size: the bytes of a value that are its key, from the options
 * @capacity: how many values it can hold, from the options
 * @initial: the options' first value, or NULL; valid only in the type's configure and init
 * @combine: the options' function, the one for their op, or NULL
 * @context: the options' context
 * @policy: the text of its policy: the type's, unless the type's configure chooses another
 * @kind: an enum psmu_kind, from the options
 * @flags: PSMU_ORDERED if the options have it, or the op combines floating-point numbers
 */
struct psmu_object {
	void *data;
	size_t data_size;
	size_t value_size;
	size_t key_size;
	size_t capacity;
	const void *initial;
	psmu_combine_fn combine;
	void *context;
	const char *policy;
	uint32_t kind;
	uint32_t flags;
};

/**
 * struct psmu_args - one call of a method
 * @arg: its argument, which may not be aligned
 * @arg_size: the bytes at @arg, already checked
 * @result: for its result, which may not be aligned
 * @result_size: the bytes at @result, already checked
 * @caller: the calling thread, which psmu_object_collect() needs
 */
struct psmu_args {
	const void *arg;
	size_t arg_size;
	void *result;
	size_t result_size;
	struct psmu_thread *caller;
};

/* Sizes of an argument or a result that depend on the variable, or the call. */
#define PSMU_VALUE_SIZE ((size_t)-1)
#define PSMU_KEY_SIZE ((size_t)-2)
#define PSMU_ANY_SIZE ((size_t)-3)

/* The method changes nothing that another method could see. */
#define PSMU_METHOD_READS (1U << 0)
/* The method may return -EAGAIN, to be tried again when the variable has changed. */
#define PSMU_METHOD_WAITS (1U << 1)
/* While the method is borrowed, no other that the policy allows touches the memory it lends. */
#define PSMU_METHOD_LENDS_APART (1U << 2)
/*
 * The method replaces the whole value, so it repairs a variable that a death has marked as damaged;
 * the variable is first reset. This counts only if the method blocks itself in the first state.
 */
#define PSMU_METHOD_OVERWRITES (1U << 3)
/* With PSMU_METHOD_OVERWRITES: a borrower of the method must write the whole value too. */
#define PSMU_METHOD_LENDS_BLANK (1U << 4)

/**
 * struct psmu_method - one method of a type
 * @id: what callers pass; PSMU_READ or the like, or from PSMU_FIRST_USER_METHOD
 * @flags: PSMU_METHOD_*
 * @name: its name in the policy
 * @arg_size: the bytes of its argument, or PSMU_VALUE_SIZE, PSMU_KEY_SIZE or PSMU_ANY_SIZE
 * @result_size: the bytes of its result, or PSMU_VALUE_SIZE, PSMU_KEY_SIZE or PSMU_ANY_SIZE
 * @call: the body. It returns 0 or more; or a negative errno, having changed
 *	nothing. -ENOMEM and psmu_object_fail() fail the domain.
 * @lend: optional: the first half of the body, for psmu_borrow(). It returns the
 *	memory that the caller may use and sets its size, or NULL if it cannot.
 * @settle: optional: the second half, for psmu_release()
 */
struct psmu_method {
	int id;
	unsigned int flags;
	const char *name;
	size_t arg_size;
	size_t result_size;
	int (*call)(const struct psmu_object *object, const struct psmu_args *args);
	void *(*lend)(const struct psmu_object *object, size_t *size);
	void (*settle)(const struct psmu_object *object);
};

/*
 * The tick hook touches only the variable's data, so it can be put off until
 * the variable is next used. An idle variable then costs nothing.
 */
#define PSMU_TYPE_LAZY (1U << 0)
/* The tick hook always leaves the variable in its first state. */
#define PSMU_TYPE_RESETS (1U << 1)
/* The type's variables with PSMU_ORDERED can use psmu_object_collect(). */
#define PSMU_TYPE_COLLECTS (1U << 2)
/* PSMU_PRESENT is false in the first state, so psmu_await() can leave the test to the engine. */
#define PSMU_TYPE_AWAITS (1U << 3)
/* Methods with PSMU_METHOD_READS may move the data, so a death in one damages the variable. */
#define PSMU_TYPE_REARRANGES (1U << 4)
/*
 * The variable's data follows a stream, and is consistent whenever psmu_object_input() waits. So
 * that wait may end early, and psmu_var_reset() keeps the data; after a death anywhere else it
 * calls the init hook on the data as it is.
 */
#define PSMU_TYPE_RESUMES (1U << 5)

/**
 * struct psmu_type - a kind of variable
 * @size: sizeof(struct psmu_type), which also fixes the layout of @methods
 * @name: for messages
 * @policy: what blocks each method, and in which states it is admissible, as in
 *	"put (empty): put. take (full): take, update. update (full): update"
 * @states: the names of its states, as in "empty, full"; NULL for a single state
 * @methods: an array of 1 to PSMU_MAX_METHODS
 * @nr_methods: the length of @methods
 * @data_size: the shared memory of one variable, unless @configure sets it
 * @flags: PSMU_TYPE_*
 * @configure: optional: checks a new variable's options, and may set its
 *	sizes, capacity, flags and policy. It returns NULL, or what is wrong.
 * @state: with @states: the place in that list of the variable's present state
 * @init: optional: runs once, in the owner, on entering the scope
 * @tick: optional: runs alone between two ticks, in the owner, with @ticks 1;
 *	but once for a row of ticks in which no thread ran, with their number.
 *	With PSMU_TYPE_LAZY it runs before the next call, for all the @ticks that
 *	have ended since the last.
 * @term: optional: runs once, in the owner, on leaving the scope
 * @equal: optional: tells the coherence checker whether two variables are the
 *	same to all methods; by default their bytes must be
 * @view: optional: copies the first @room bytes of what it holds, as values of its
 *	kind, for 'psmctl watch'; by default that shows its data. It changes nothing,
 *	and returns the size of the whole, or -1.
 *
 * @init and @tick return 0, or a negative errno that fails the domain. The type
 * and its strings must stay unchanged as long as a domain or program uses them.
 */
struct psmu_type {
	size_t size;
	const char *name;
	const char *policy;
	const char *states;
	const struct psmu_method *methods;
	size_t nr_methods;
	size_t data_size;
	unsigned int flags;
	const char *(*configure)(struct psmu_object *object);
	unsigned int (*state)(const struct psmu_object *object);
	int (*init)(const struct psmu_object *object);
	int (*tick)(const struct psmu_object *object, uint64_t ticks);
	void (*term)(const struct psmu_object *object);
	bool (*equal)(const struct psmu_object *a, const struct psmu_object *b);
	int64_t (*view)(const struct psmu_object *object, void *to, size_t room);
};

/* In a struct psmu_type: PSMU_METHODS(array) sets both fields. */
#define PSMU_METHODS(array) .methods = (array), .nr_methods = sizeof(array) / sizeof((array)[0])

/**
 * psmu_object_collect() - keep a value, at the caller's place in program order
 * @object: a variable with PSMU_ORDERED, of a type with PSMU_TYPE_COLLECTS
 * @args: the arguments of the method that is running
 * @value: the value, of the variable's value_size
 *
 * Concurrent calls can thus run in any order, even if the order of their values matters.
 *
 * Return: 0. It can fail with:
 * * -EINVAL - the variable lacks PSMU_ORDERED, or its type lacks PSMU_TYPE_COLLECTS
 * * -ENOMEM - there is no memory; a method that returns this fails the domain
 */
int psmu_object_collect(const struct psmu_object *object, const struct psmu_args *args,
			const void *value);

/**
 * psmu_object_collected() - the values kept in a tick, in program order
 * @object: a variable with PSMU_ORDERED, of a type with PSMU_TYPE_COLLECTS
 * @previous: those of the previous tick, not of this one. For the tick hook,
 *	"this one" is the first of the ticks that have ended.
 * @values: gets an array, valid until more is collected or the tick ends
 * @count: gets its length
 *
 * Return: 0. It can fail with:
 * * -EINVAL - the variable lacks PSMU_ORDERED, or its type lacks PSMU_TYPE_COLLECTS
 * * -ENOMEM - there is no memory; a method that returns this fails the domain
 */
int psmu_object_collected(const struct psmu_object *object, bool previous, const void **values,
			  size_t *count);

/**
 * psmu_object_discard() - forget the values kept in this tick
 * @object: a variable with PSMU_ORDERED, of a type with PSMU_TYPE_COLLECTS
 */
void psmu_object_discard(const struct psmu_object *object);

/**
 * psmu_object_fail() - fail the domain from a method, which returns the result
 * @object: the variable
 * @fmt: what is wrong; it follows the variable's name
 * @...: the arguments for @fmt, which is a printf() format
 *
 * This is for a fault of several independent calls, such as an overflow. To
 * refuse whichever came last would let timing into the result. A tick hook may
 * return it too, and a term hook need only call it.
 *
 * Return: -ECONNABORTED.
 */
int psmu_object_fail(const struct psmu_object *object, const char *fmt, ...) PSMU__PRINTF(2, 3);

/**
 * psmu_object_refuse() - explain the error that a method is about to return
 * @object: the variable
 * @error: a negative errno
 * @fmt: for the caller's psmu_last_error(); it follows the variable's name
 * @...: the arguments for @fmt, which is a printf() format
 *
 * Return: @error.
 */
int psmu_object_refuse(const struct psmu_object *object, int error, const char *fmt, ...)
	PSMU__PRINTF(3, 4);

/**
 * psmu_object_first_byte() - a state function for a type whose data begins with its state
 * @object: the variable
 *
 * The library recognises it, and reads the byte without making the call.
 *
 * Return: the first byte of the variable's data.
 */
unsigned int psmu_object_first_byte(const struct psmu_object *object);

/**
 * psmu_object_failed() - whether a method that takes long should give up
 * @object: the variable
 *
 * Return: true if the domain has failed.
 */
bool psmu_object_failed(const struct psmu_object *object);

/**
 * psmu_object_input() - read from outside the domain
 * @object: the variable
 * @fd: a descriptor, blocking or not; a negative one never has input
 * @to: gets the bytes
 * @size: the most to read; at least 1
 * @wait: wait for input, and give up only if the domain fails
 *
 * A type takes all its input through this, so that the library sees all that can
 * differ from run to run.
 *
 * Return: the bytes read, or 0 at the end of the input. It can fail with:
 * * -EAGAIN - without @wait, there is no input yet
 * * -EBADF - @fd is not open for reading; or, with @wait, is negative
 * * -ECANCELED - the domain failed while it waited
 * * -EINTR, -ETIMEDOUT - with PSMU_TYPE_RESUMES and PSMU_DOMAIN_INTERRUPTIBLE, an interrupt or the
 *   caller's deadline ended the wait; the method must return this as it is
 * * other - an error of read(); one that could pass for a thread's own becomes -EIO or -ENOSPC
 */
int64_t psmu_object_input(const struct psmu_object *object, int fd, void *to, size_t size,
			  bool wait);

/**
 * psmu_object_output() - write to outside the domain, waiting for room
 * @object: the variable
 * @fd: a descriptor, blocking or not
 * @bytes: what to write
 * @size: how many
 *
 * Return: 0 once all are written. It can fail with:
 * * -ECANCELED - the domain failed while it waited for room
 * * -EPIPE - the reader has gone; no SIGPIPE is raised
 * * other - an error of write(); one that could pass for a thread's own becomes -EIO or -ENOSPC
 */
int psmu_object_output(const struct psmu_object *object, int fd, const void *bytes, size_t size);

#ifdef __cplusplus
}
#endif

#endif /* PSMU_TYPE_H */
