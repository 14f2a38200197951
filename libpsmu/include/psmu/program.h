/* SPDX-License-Identifier: MIT */
/*
 * Programs built as data, whose predictions the library works out.
 *
 * Each kind of statement has a function, and a macro of the same name in
 * capitals that passes the caller's file and line as @where:
 *
 *	psmu_stmt_loop(program, "here", body)
 *	PSMU_LOOP(program, body)
 *
 * None needs a check. After a mistake they all return NULL, and
 * psmu_program_compile() reports the first. A statement belongs to its program
 * and can be used in it any number of times. Names and constants are copied;
 * @where is not.
 *
 * Each thread has a state of its own: some bytes whose layout the user chooses.
 * A branch of a parallel statement starts with a copy of its parent's.
 */
#ifndef PSMU_PROGRAM_H
#define PSMU_PROGRAM_H

#include <psmu.h>
#include <psmu/clock.h>

#ifdef __cplusplus
#include <initializer_list>
#include <type_traits>

extern "C" {
#endif

struct psmu_program;
struct psmu_stmt;

/* The most statements in a program, counting one each time that it is used. */
#define PSMU_MAX_STATEMENTS (1U << 22)
#define PSMU_MAX_STATE_SIZE (1U << 24)
#define PSMU_MAX_WORKERS 256

/**
 * struct psmu_program_opts - how to make a program; zero means the default
 * @size: sizeof(struct psmu_program_opts)
 * @state_size: the bytes in each thread's state; by default none
 * @workers: how many OS threads run the lightweight threads that one process or pthread
 *	starts, counting that process or pthread; by default 1
 * @flags: zero
 */
struct psmu_program_opts {
	size_t size;
	size_t state_size;
	uint32_t workers;
	uint32_t flags;
};

/**
 * psmu_program_create() - begin a program
 * @opts: the options, or NULL for the defaults
 *
 * Return: the program, or NULL. The other functions accept NULL, and psmu_program_compile() returns
 * the error, also for wrong options. It can fail with:
 * * -EINVAL - @opts has a wrong size field, flags, or a state_size or workers above its maximum
 * * -ENOMEM - there is no memory; only then is the result NULL
 */
struct psmu_program *psmu_program_create(const struct psmu_program_opts *opts);

/**
 * psmu_program_destroy() - free a program, with its statements and declarations
 * @program: the program, which no thread may be running; or NULL to do nothing
 */
void psmu_program_destroy(struct psmu_program *program);

/**
 * psmu_program_compile() - end the building, and derive the predictions
 * @program: the program
 * @body: what it does
 *
 * From now on the program does not change, so that any number of threads may
 * run it at once.
 *
 * Return: 0. The explanation of a wrong statement begins with its place. It can fail with:
 * * -E2BIG - the program has more than PSMU_MAX_STATEMENTS, or its code or predictions are too
 *   large
 * * -E2BIG - a constant is above PSMU_MAX_STATE_SIZE, or a parallel statement exits too many traps
 * * -EINVAL - the options, a declaration or a statement had a wrong argument
 * * -EINVAL - @body is NULL, is another program's or can only be a branch; or this is a second call
 * * -EINVAL - a declared variable or a trap is used outside its scope, an unlinked body needs a
 *   variable or the clock, or a loop can never pause or exit
 * * -ENOMEM - @program is NULL, or memory ran out while it was built or compiled
 * * -EOPNOTSUPP - a PSMU_BORROW() names a method that cannot be borrowed
 */
int psmu_program_compile(struct psmu_program *program, struct psmu_stmt *body);

/* ---- Running ---- */

/**
 * DOC: program errors
 *
 * A function that needs a compiled program can fail with:
 * * -E2BIG, -EINVAL, -EOPNOTSUPP - psmu_program_compile() has refused the program with this error
 * * -EINVAL - the program has not been compiled
 * * -ENOMEM - the program is NULL, or memory ran out while it was built
 */

/**
 * psmu_program_run() - run a program in a direct-style thread
 * @self: the thread; the variables that the program does not declare must exist
 *	and be in its scope
 * @program: a compiled program
 * @state: the state of the program's outermost thread, which is changed in place; or NULL for
 *	zeros. It must be NULL if the program has no state_size.
 *
 * Unless it owns the variables, @self must hold what the program may call in its
 * first tick. It gives up all else. After the program it holds nothing until
 * its next pause, where its own predictions apply again.
 *
 * A deadline or psmu_interrupt() cuts no action or delay short.
 *
 * Return: 0 when the program has finished. Its own PSMU_KILL() gives -ECANCELED, and an error of
 * its calls or C code fails the domain. It can fail with the program and pause errors, and with:
 * * -EACCES - a variable that the program uses is not in the thread's scope
 * * -EINVAL - @state is given, and the program has no state_size
 * * -EPERM - the thread has no booking for a method that the program may call in its first tick
 * * -EPERM - the thread is an observer
 */
int psmu_program_run(struct psmu_thread *self, const struct psmu_program *program, void *state);

/**
 * psmu_fork_book_program() - let the child added last to a fork start a program
 * @fork: the fork
 * @program: a compiled program; its mistake becomes the fork's
 *
 * This is psmu_fork_book() for all that the program may call in its first tick.
 *
 * It can fail with the fork and program errors, and with:
 * * -EACCES - a variable that it may call in its first tick is not in the parent's scope
 * * -EINVAL - the fork has no child yet
 */
void psmu_fork_book_program(struct psmu_fork *fork, const struct psmu_program *program);

/**
 * psmu_predict_program() - let a thread start a program after its next pause
 * @self: the thread
 * @program: a compiled program
 *
 * This is psmu_predict() for all that the program may call in its first tick.
 *
 * Return: 0. It can fail with the program and state errors, and with:
 * * -EACCES - a variable that the program uses is not in the thread's scope
 */
int psmu_predict_program(struct psmu_thread *self, const struct psmu_program *program);

/* ---- Checking ---- */

/**
 * enum psmu_finding - why a program is not proven safe
 * @PSMU_FOUND_SCOPE: a variable or trap is used outside its scope
 * @PSMU_FOUND_SPIN: a loop can go round without pausing
 * @PSMU_FOUND_CYCLE: calls may wait for each other
 * @PSMU_FOUND_CONFLICT: two calls of one method, such as writes, may wait for each other
 * @PSMU_FOUND_DATA: whether a call is admissible depends on data
 * @PSMU_FOUND_TOO_LARGE: the check gave up
 * @PSMU_FOUND_SPAWN: a loop can spawn threads without bound
 * @PSMU_FOUND_UNLINKED: a variable or the clock is used while unlinked
 * @PSMU_FOUND_DOMAIN: the variables belong to different domains
 */
enum psmu_finding {
	PSMU_FOUND_SCOPE,
	PSMU_FOUND_SPIN,
	PSMU_FOUND_CYCLE,
	PSMU_FOUND_CONFLICT,
	PSMU_FOUND_DATA,
	PSMU_FOUND_TOO_LARGE,
	PSMU_FOUND_SPAWN,
	PSMU_FOUND_UNLINKED,
	PSMU_FOUND_DOMAIN,
};

/* @text names the statements involved, and has no final newline. */
typedef void (*psmu_finding_fn)(enum psmu_finding finding, const char *text, void *context);

/**
 * psmu_program_check() - prove, without running it, that a program cannot hang
 * @program: one that psmu_program_compile() has accepted, or has refused for a
 *	scope, an unlinked body or a loop that can never pause
 * @report: gets each finding, or NULL
 * @context: for @report
 *
 * The variables that the program does not declare must still exist.
 *
 * The check sees the program alone, not other threads that use its variables.
 * It takes every condition as able to go both ways. A safe program may still
 * sleep or await for good.
 *
 * Return: 0 if the program is safe: it cannot deadlock within a tick, spin, or spawn without bound.
 * Otherwise the number of findings, with the first in psmu_last_error(). It can fail with the
 * program errors, and with:
 * * -ENOMEM - there is no memory for the check
 */
int psmu_program_check(const struct psmu_program *program, psmu_finding_fn report, void *context);

/* ---- Operands ---- */

enum psmu_operand_source {
	PSMU_OPERAND_FIELD = 1,
	PSMU_OPERAND_BYTES,
	PSMU_OPERAND_NUMBER,
};

/* Where a value comes from, or goes. Make one with the macros and functions below. */
struct psmu_operand {
	size_t size;
	size_t offset;
	const void *bytes;
	int64_t i64;
	double f64;
	enum psmu_operand_source source;
	enum psmu_kind kind;
};

static inline struct psmu_operand psmu__field(size_t offset, size_t size, enum psmu_kind kind)
{
	struct psmu_operand operand = { size, offset, NULL, 0, 0, PSMU_OPERAND_FIELD, kind };

	return operand;
}

/**
 * psmu_field() - part of the running thread's state; see also PSMU_FIELD()
 * @offset: where it starts
 * @size: its bytes
 *
 * Return: the operand.
 */
static inline struct psmu_operand psmu_field(size_t offset, size_t size)
{
	return psmu__field(offset, size, PSMU_BYTES);
}

/**
 * psmu_bytes() - a constant of any size; PSMU_NONE is one of no size
 * @bytes: the value
 * @size: its bytes
 *
 * Return: the operand.
 */
static inline struct psmu_operand psmu_bytes(const void *bytes, size_t size)
{
	struct psmu_operand operand = { size, 0, bytes, 0, 0, PSMU_OPERAND_BYTES, PSMU_BYTES };

	return operand;
}

/**
 * psmu_i64() - a constant integer
 * @value: the value
 *
 * Return: the operand.
 */
static inline struct psmu_operand psmu_i64(int64_t value)
{
	struct psmu_operand operand = { sizeof(value),	     0,	      NULL, value, 0,
					PSMU_OPERAND_NUMBER, PSMU_I64 };

	return operand;
}

/**
 * psmu_f64() - a constant double
 * @value: the value
 *
 * Return: the operand.
 */
static inline struct psmu_operand psmu_f64(double value)
{
	struct psmu_operand operand = { sizeof(value),	     0,	      NULL, 0, value,
					PSMU_OPERAND_NUMBER, PSMU_F64 };

	return operand;
}

/**
 * psmu_ticks() - a constant count of ticks
 * @count: the count, PSMU_FOREVER or PSMU_WHEN_READY
 *
 * Return: the operand.
 */
static inline struct psmu_operand psmu_ticks(uint64_t count)
{
	return psmu_i64((int64_t)count);
}

#define PSMU_NONE psmu_bytes(NULL, 0)

#ifdef __cplusplus
#define PSMU__IS(lvalue, number) (std::is_same<decltype(&(lvalue)), number *>::value)
#else
#define PSMU__IS(lvalue, number) __builtin_types_compatible_p(__typeof__(lvalue), number)
#endif
#define PSMU__KIND(lvalue)                                                    \
	(PSMU__IS(lvalue, double)				 ? PSMU_F64 : \
	 PSMU__IS(lvalue, float)				 ? PSMU_F32 : \
	 PSMU__IS(lvalue, int64_t) || PSMU__IS(lvalue, uint64_t) ? PSMU_I64 : \
	 PSMU__IS(lvalue, int32_t) || PSMU__IS(lvalue, uint32_t) ? PSMU_I32 : \
								   PSMU_BYTES)

/**
 * PSMU_FIELD() - a member of the running thread's state, as an operand
 * @type: the state's type
 * @member: the member's name
 *
 * If the member is a double, a float, or an integer of 32 or 64 bits, a statement refuses it where
 * another kind of number belongs.
 *
 * Return: the operand.
 */
#define PSMU_FIELD(type, member)                                         \
	psmu__field(offsetof(type, member), sizeof(((type *)0)->member), \
		    PSMU__KIND(((type *)0)->member))

/* ---- Statements ---- */

/*
 * The user's C in a program. It may change @state, print and fail, but not call
 * a method or wait. A negative errno fails the domain.
 */
typedef int (*psmu_code_fn)(struct psmu_thread *self, void *state, void *arg);

#define PSMU__QUOTE(text) #text
#define PSMU__EXPAND_AND_QUOTE(text) PSMU__QUOTE(text)
#define PSMU_HERE __FILE__ ":" PSMU__EXPAND_AND_QUOTE(__LINE__)

/* As a count of statements: all before PSMU_END. PSMU_LIST() gives both arguments. */
#define PSMU_TO_END ((size_t)-1)
#define PSMU_END ((struct psmu_stmt *)-1)
#define PSMU__ARGUMENTS(...) __VA_ARGS__

#ifdef __cplusplus
#define PSMU_LIST(...)                                                                        \
	PSMU__ARGUMENTS(                                                                      \
		(std::initializer_list<struct psmu_stmt *>{ __VA_ARGS__, PSMU_END }.begin()), \
		PSMU_TO_END)
#else
#define PSMU_LIST(...) \
	PSMU__ARGUMENTS(((struct psmu_stmt *const[]){ __VA_ARGS__, PSMU_END }), PSMU_TO_END)
#endif

/**
 * DOC: statement errors
 *
 * Return: NULL needs no check: the program keeps its first error, and psmu_program_compile()
 * returns it. The result is also NULL if the program is NULL, has an error already, or has been
 * compiled. Adding to a program can fail with:
 * * -ENOMEM - there is no memory
 */

/**
 * DOC: nesting errors
 *
 * A statement that contains others can fail with the statement errors, and with:
 * * -E2BIG - the statement expands to more than PSMU_MAX_STATEMENTS
 * * -EINVAL - an inner statement, or the list of them, is NULL; or one is another program's
 * * -EINVAL - an inner statement is from PSMU_PLACE() or PSMU_RESULT(), and is not used as a branch
 */

/**
 * DOC: operand errors
 *
 * A statement with operands can fail with the statement errors, and with:
 * * -EINVAL - a field lies outside the state_size, or a constant is given where a field is needed
 */

/**
 * DOC: signal errors
 *
 * A statement that tests a signal can fail with the statement errors, and with:
 * * -EINVAL - the signal is NULL, has no method PSMU_PRESENT, or is declared in another program
 */

/**
 * psmu_program_declare() - describe a variable, for PSMU_LOCAL() or PSMU_BIND()
 * @program: the program
 * @where: its place in the source, for messages
 * @name: the variable's name, for messages
 * @type: PSMU_SIGNAL or another
 * @opts: its size, kind and other options; or NULL for a variable without a value
 *
 * Return: a variable that only this program's statements can use, or NULL. It can fail with the
 * statement and description errors.
 */
struct psmu_var *psmu_program_declare(struct psmu_program *program, const char *where,
				      const char *name, const struct psmu_type *type,
				      const struct psmu_var_opts *opts);
#define PSMU_DECLARE(p, name, type, opts) psmu_program_declare(p, PSMU_HERE, name, type, opts)

/**
 * psmu_stmt_nothing() - finish at once
 * @program: the program
 * @where: its place in the source, for messages
 *
 * Return: the statement, or NULL. It can fail with the statement errors.
 */
struct psmu_stmt *psmu_stmt_nothing(struct psmu_program *program, const char *where);
#define PSMU_NOTHING(p) psmu_stmt_nothing(p, PSMU_HERE)

/**
 * psmu_stmt_action() - run a C function
 * @program: the program
 * @where: its place in the source, for messages
 * @fn: the function
 * @arg: for @fn
 *
 * Return: the statement, or NULL. It can fail with the statement errors, and with:
 * * -EINVAL - @fn is NULL
 */
struct psmu_stmt *psmu_stmt_action(struct psmu_program *program, const char *where, psmu_code_fn fn,
				   void *arg);
#define PSMU_ACTION(p, fn, arg) psmu_stmt_action(p, PSMU_HERE, fn, arg)

/**
 * psmu_stmt_copy() - copy a value into the state, such as a sub-program's argument
 * @program: the program
 * @where: its place in the source, for messages
 * @to: a field
 * @from: a constant or a field, of the same size
 *
 * Return: the statement, or NULL. It can fail with the operand errors, and with:
 * * -E2BIG - @from is a constant of more than PSMU_MAX_STATE_SIZE bytes
 * * -EINVAL - @to and @from differ in size or kind, or @from is a constant at NULL
 */
struct psmu_stmt *psmu_stmt_copy(struct psmu_program *program, const char *where,
				 struct psmu_operand to, struct psmu_operand from);
#define PSMU_COPY(p, to, from) psmu_stmt_copy(p, PSMU_HERE, to, from)

/**
 * psmu_stmt_call() - wait until a method is enabled, and run it
 * @program: the program
 * @where: its place in the source, for messages
 * @var: a variable that exists already, or one that the program declares
 * @method: a method of the variable; if it returns an error, the domain fails
 * @arg: its argument, or PSMU_NONE
 * @result: the field that gets its result, or PSMU_NONE
 *
 * PSMU_CALL() has only the argument, and PSMU_GET() only the result.
 *
 * Return: the statement, or NULL. It can fail with the operand errors, and with:
 * * -E2BIG - @arg is a constant of more than PSMU_MAX_STATE_SIZE bytes
 * * -EINVAL - @var is NULL, has no such method, or is declared in another program
 * * -EINVAL - @arg or @result is not of the method's size and kind, or @arg is a constant at NULL
 */
struct psmu_stmt *psmu_stmt_call(struct psmu_program *program, const char *where,
				 struct psmu_var *var, int method, struct psmu_operand arg,
				 struct psmu_operand result);
#define PSMU_CALL(p, var, method, arg) psmu_stmt_call(p, PSMU_HERE, var, method, arg, PSMU_NONE)
#define PSMU_GET(p, var, method, result) \
	psmu_stmt_call(p, PSMU_HERE, var, method, PSMU_NONE, result)

/* Like a psmu_code_fn, with @size bytes of a variable's own memory at @data. */
typedef int (*psmu_borrow_fn)(struct psmu_thread *self, void *state, void *data, size_t size,
			      void *arg);

/**
 * psmu_stmt_borrow() - make a call in place: psmu_borrow(), a function, psmu_release()
 * @program: the program
 * @where: its place in the source, for messages
 * @var: a variable that exists already, or one that the program declares
 * @method: a method of the variable that can lend
 * @fn: the function
 * @arg: for @fn
 *
 * Return: the statement, or NULL. It can fail with the statement errors, and with:
 * * -EINVAL - @var is NULL, has no such method, or is declared in another program; or @fn is NULL
 * * -EOPNOTSUPP - the method cannot be borrowed
 */
struct psmu_stmt *psmu_stmt_borrow(struct psmu_program *program, const char *where,
				   struct psmu_var *var, int method, psmu_borrow_fn fn, void *arg);
#define PSMU_BORROW(p, var, method, fn, arg) psmu_stmt_borrow(p, PSMU_HERE, var, method, fn, arg)

/**
 * psmu_stmt_delay() - let real time pass, within the tick
 * @program: the program
 * @where: its place in the source, for messages
 * @nanoseconds: at least so much; other lightweight threads run meanwhile
 *
 * Return: the statement, or NULL. It can fail with the statement errors.
 */
struct psmu_stmt *psmu_stmt_delay(struct psmu_program *program, const char *where,
				  uint64_t nanoseconds);
#define PSMU_DELAY(p, nanoseconds) psmu_stmt_delay(p, PSMU_HERE, nanoseconds)

/**
 * psmu_stmt_pause() - go on in the next tick
 * @program: the program
 * @where: its place in the source, for messages
 *
 * Return: the statement, or NULL. It can fail with the statement errors.
 */
struct psmu_stmt *psmu_stmt_pause(struct psmu_program *program, const char *where);
#define PSMU_PAUSE(p) psmu_stmt_pause(p, PSMU_HERE)

/**
 * psmu_stmt_kill() - end the domain when every thread has finished this tick
 * @program: the program
 * @where: its place in the source, for messages
 *
 * Return: the statement, or NULL. It can fail with the statement errors.
 */
struct psmu_stmt *psmu_stmt_kill(struct psmu_program *program, const char *where);
#define PSMU_KILL(p) psmu_stmt_kill(p, PSMU_HERE)

/**
 * psmu_stmt_seq() - run statements one after another
 * @program: the program
 * @where: its place in the source, for messages
 * @stmts: the statements
 * @count: how many, or PSMU_TO_END
 *
 * Return: the statement, or NULL. It can fail with the nesting errors.
 */
struct psmu_stmt *psmu_stmt_seq(struct psmu_program *program, const char *where,
				struct psmu_stmt *const *stmts, size_t count);
#define PSMU_SEQ(p, ...) psmu_stmt_seq(p, PSMU_HERE, PSMU_LIST(__VA_ARGS__))

/**
 * psmu_stmt_par() - run statements as threads, until all have finished
 * @program: the program
 * @where: its place in the source, for messages
 * @branches: the statements; each is a lightweight thread unless PSMU_PLACE()
 *	says otherwise. psmu_index() tells a thread its place among them.
 * @count: how many, or PSMU_TO_END
 *
 * Return: the statement, or NULL. It can fail with the nesting errors.
 */
struct psmu_stmt *psmu_stmt_par(struct psmu_program *program, const char *where,
				struct psmu_stmt *const *branches, size_t count);
#define PSMU_PAR(p, ...) psmu_stmt_par(p, PSMU_HERE, PSMU_LIST(__VA_ARGS__))

/**
 * psmu_stmt_place() - name a branch of PSMU_PAR() or PSMU_SPAWN(), and say what carries it
 * @program: the program
 * @where: its place in the source, for messages
 * @name: the thread's, or NULL
 * @place: PSMU_LIGHT, PSMU_PTHREAD or PSMU_PROCESS
 * @branch: its statement
 *
 * Return: a statement that can only be a branch, or NULL. It can fail with the nesting errors, and
 * with:
 * * -EINVAL - @name is empty or longer than PSMU_NAME_MAX, @place is unknown, or @branch has one
 */
struct psmu_stmt *psmu_stmt_place(struct psmu_program *program, const char *where, const char *name,
				  enum psmu_place place, struct psmu_stmt *branch);
#define PSMU_PLACE(p, name, place, branch) psmu_stmt_place(p, PSMU_HERE, name, place, branch)

/**
 * psmu_stmt_result() - let a branch of PSMU_PAR() hand a value to its parent
 * @program: the program
 * @where: its place in the source, for messages
 * @to: a field of the parent's state
 * @from: a field of the branch's, as it stands when the branch ends in any way
 * @branch: its statement
 *
 * The values are copied at the join, in program order.
 *
 * Return: a statement that can only be a branch, or NULL. It can fail with the nesting and operand
 * errors, and with:
 * * -EINVAL - @to and @from differ in size or kind, or @branch has a result already
 */
struct psmu_stmt *psmu_stmt_result(struct psmu_program *program, const char *where,
				   struct psmu_operand to, struct psmu_operand from,
				   struct psmu_stmt *branch);
#define PSMU_RESULT(p, to, from, branch) psmu_stmt_result(p, PSMU_HERE, to, from, branch)

/**
 * psmu_stmt_if() - choose by a C function
 * @program: the program
 * @where: its place in the source, for messages
 * @test: the function
 * @arg: for @test
 * @then: runs if it returns more than 0
 * @otherwise: runs if it returns 0
 *
 * Return: the statement, or NULL. It can fail with the nesting errors, and with:
 * * -EINVAL - @test is NULL
 */
struct psmu_stmt *psmu_stmt_if(struct psmu_program *program, const char *where, psmu_code_fn test,
			       void *arg, struct psmu_stmt *then, struct psmu_stmt *otherwise);
#define PSMU_IF(p, test, arg, then, otherwise) \
	psmu_stmt_if(p, PSMU_HERE, test, arg, then, otherwise)

/**
 * psmu_stmt_if_present() - choose by a signal
 * @program: the program
 * @where: its place in the source, for messages
 * @signal: a variable with the method PSMU_PRESENT
 * @then: runs if it is present
 * @otherwise: runs if it is absent
 *
 * Return: the statement, or NULL. It can fail with the nesting and signal errors.
 */
struct psmu_stmt *psmu_stmt_if_present(struct psmu_program *program, const char *where,
				       struct psmu_var *signal, struct psmu_stmt *then,
				       struct psmu_stmt *otherwise);
#define PSMU_IF_PRESENT(p, signal, then, otherwise) \
	psmu_stmt_if_present(p, PSMU_HERE, signal, then, otherwise)

/**
 * psmu_stmt_switch() - choose one of several statements
 * @program: the program
 * @where: its place in the source, for messages
 * @choose: returns a place in @cases, counted from 0; any other fails the domain
 * @arg: for @choose
 * @cases: at least one statement
 * @count: how many, or PSMU_TO_END
 *
 * Return: the statement, or NULL. It can fail with the nesting errors, and with:
 * * -EINVAL - @choose is NULL, or there is no case
 */
struct psmu_stmt *psmu_stmt_switch(struct psmu_program *program, const char *where,
				   psmu_code_fn choose, void *arg, struct psmu_stmt *const *cases,
				   size_t count);
#define PSMU_SWITCH(p, choose, arg, ...) \
	psmu_stmt_switch(p, PSMU_HERE, choose, arg, PSMU_LIST(__VA_ARGS__))

/**
 * psmu_stmt_loop() - run a statement again and again
 * @program: the program
 * @where: its place in the source, for messages
 * @body: must be able to pause or exit
 *
 * Return: the statement, or NULL. It can fail with the nesting errors.
 */
struct psmu_stmt *psmu_stmt_loop(struct psmu_program *program, const char *where,
				 struct psmu_stmt *body);
#define PSMU_LOOP(p, body) psmu_stmt_loop(p, PSMU_HERE, body)

/**
 * psmu_stmt_repeat() - run a statement, and again until a C function says stop
 * @program: the program
 * @where: its place in the source, for messages
 * @body: need not pause
 * @until: runs after @body; more than 0 ends the loop
 * @arg: for @until
 *
 * Return: the statement, or NULL. It can fail with the nesting errors, and with:
 * * -EINVAL - @until is NULL
 */
struct psmu_stmt *psmu_stmt_repeat(struct psmu_program *program, const char *where,
				   struct psmu_stmt *body, psmu_code_fn until, void *arg);
#define PSMU_REPEAT(p, body, until, arg) psmu_stmt_repeat(p, PSMU_HERE, body, until, arg)

/**
 * psmu_stmt_local() - give a statement a variable, a fresh one each time
 * @program: the program
 * @where: its place in the source, for messages
 * @var: from PSMU_DECLARE()
 * @body: its scope. If it spawns, it runs as a lightweight thread that hands back
 *	its state, and so ends only with those that it has spawned.
 *
 * Return: the statement, or NULL. It can fail with the nesting errors, and with:
 * * -EINVAL - @var does not come from PSMU_DECLARE() in this program
 */
struct psmu_stmt *psmu_stmt_local(struct psmu_program *program, const char *where,
				  struct psmu_var *var, struct psmu_stmt *body);
#define PSMU_LOCAL(p, var, body) psmu_stmt_local(p, PSMU_HERE, var, body)

/**
 * psmu_stmt_bind() - give a sub-program a variable as an argument
 * @program: the program
 * @where: its place in the source, for messages
 * @parameter: from PSMU_DECLARE()
 * @var: what @parameter stands for; of the same type, kind and sizes
 * @body: the sub-program
 *
 * Return: the statement, or NULL. It can fail with the nesting errors, and with:
 * * -EINVAL - @parameter does not come from PSMU_DECLARE() in this program
 * * -EINVAL - @var is NULL, is declared in another program, or differs in type, kind or sizes
 */
struct psmu_stmt *psmu_stmt_bind(struct psmu_program *program, const char *where,
				 struct psmu_var *parameter, struct psmu_var *var,
				 struct psmu_stmt *body);
#define PSMU_BIND(p, parameter, var, body) psmu_stmt_bind(p, PSMU_HERE, parameter, var, body)

/**
 * psmu_stmt_trap() - run a statement that PSMU_EXIT() can leave
 * @program: the program
 * @where: its place in the source, for messages
 * @name: hides an outer trap of the same name
 * @body: the statement
 *
 * Return: the statement, or NULL. It can fail with the nesting errors, and with:
 * * -EINVAL - @name is NULL, empty or longer than PSMU_NAME_MAX
 */
struct psmu_stmt *psmu_stmt_trap(struct psmu_program *program, const char *where, const char *name,
				 struct psmu_stmt *body);
#define PSMU_TRAP(p, name, body) psmu_stmt_trap(p, PSMU_HERE, name, body)

/**
 * psmu_stmt_exit() - leave a trap, once its other threads have finished this tick
 * @program: the program
 * @where: its place in the source, for messages
 * @name: the trap's; of several left in one tick, the outermost wins
 *
 * Return: the statement, or NULL. It can fail with the statement errors, and with:
 * * -EINVAL - @name is NULL, empty or longer than PSMU_NAME_MAX
 */
struct psmu_stmt *psmu_stmt_exit(struct psmu_program *program, const char *where, const char *name);
#define PSMU_EXIT(p, name) psmu_stmt_exit(p, PSMU_HERE, name)

/**
 * psmu_stmt_await() - pause until a signal is present, which it may be already
 * @program: the program
 * @where: its place in the source, for messages
 * @signal: a variable with the method PSMU_PRESENT
 *
 * Return: the statement, or NULL. It can fail with the signal errors.
 */
struct psmu_stmt *psmu_stmt_await(struct psmu_program *program, const char *where,
				  struct psmu_var *signal);
#define PSMU_AWAIT(p, signal) psmu_stmt_await(p, PSMU_HERE, signal)

/**
 * psmu_stmt_abort() - end a statement before it acts in a tick with a signal
 * @program: the program
 * @where: its place in the source, for messages
 * @signal: a variable with the method PSMU_PRESENT; the first tick does not count
 * @body: the statement
 *
 * Return: the statement, or NULL. It can fail with the nesting and signal errors.
 */
struct psmu_stmt *psmu_stmt_abort(struct psmu_program *program, const char *where,
				  struct psmu_var *signal, struct psmu_stmt *body);
#define PSMU_ABORT(p, signal, body) psmu_stmt_abort(p, PSMU_HERE, signal, body)

/**
 * psmu_stmt_weak_abort() - end a statement after it has acted in a tick with a signal
 * @program: the program
 * @where: its place in the source, for messages
 * @signal: a variable with the method PSMU_PRESENT, which @body may emit; the first tick does
 *	not count
 * @body: runs as the first of two lightweight threads, and hands back its state
 *
 * Return: the statement, or NULL. It can fail with the nesting and signal errors.
 */
struct psmu_stmt *psmu_stmt_weak_abort(struct psmu_program *program, const char *where,
				       struct psmu_var *signal, struct psmu_stmt *body);
#define PSMU_WEAK_ABORT(p, signal, body) psmu_stmt_weak_abort(p, PSMU_HERE, signal, body)

/**
 * psmu_stmt_suspend() - let a statement sit out each tick with a signal
 * @program: the program
 * @where: its place in the source, for messages
 * @signal: a variable with the method PSMU_PRESENT; the first tick does not count
 * @body: the statement
 *
 * Return: the statement, or NULL. It can fail with the nesting and signal errors.
 */
struct psmu_stmt *psmu_stmt_suspend(struct psmu_program *program, const char *where,
				    struct psmu_var *signal, struct psmu_stmt *body);
#define PSMU_SUSPEND(p, signal, body) psmu_stmt_suspend(p, PSMU_HERE, signal, body)

/* ---- Sitting out ticks ---- */

/* A count of ticks is psmu_ticks(), or a field of 8 bytes. None may lead past tick 2^55. */

/**
 * DOC: count errors
 *
 * A statement that counts ticks can fail with the statement errors, and with:
 * * -EINVAL - the count is neither psmu_ticks() nor an integer field of 8 bytes within the
 *   state_size
 * * -EINVAL - the count is a constant above 2^55, and has no special meaning for this statement
 */

/**
 * psmu_stmt_sleep() - pause several times
 * @program: the program
 * @where: its place in the source, for messages
 * @ticks: 1 is PSMU_PAUSE(), and 0 does nothing; or PSMU_FOREVER
 *
 * Return: the statement, or NULL. It can fail with the count errors.
 */
struct psmu_stmt *psmu_stmt_sleep(struct psmu_program *program, const char *where,
				  struct psmu_operand ticks);
#define PSMU_SLEEP(p, ticks) psmu_stmt_sleep(p, PSMU_HERE, ticks)

/**
 * psmu_stmt_every() - start a statement in each tick whose number is a multiple of @ticks
 * @program: the program
 * @where: its place in the source, for messages
 * @ticks: at least 1
 * @body: need not pause; a start is left out if it ends in that tick or later
 *
 * Like PSMU_LOOP(), this never finishes.
 *
 * Return: the statement, or NULL. It can fail with the nesting and count errors, and with:
 * * -EINVAL - @ticks is the constant 0 or PSMU_FOREVER
 */
struct psmu_stmt *psmu_stmt_every(struct psmu_program *program, const char *where,
				  struct psmu_operand ticks, struct psmu_stmt *body);
#define PSMU_EVERY(p, ticks, body) psmu_stmt_every(p, PSMU_HERE, ticks, body)

/**
 * psmu_stmt_await_for() - PSMU_AWAIT() with a time-out
 * @program: the program
 * @where: its place in the source, for messages
 * @signal: a variable with the method PSMU_PRESENT
 * @ticks: give up so many ticks after this one, or PSMU_FOREVER
 * @then: runs in the first tick in which the signal is present
 * @otherwise: runs in the last tick, if the signal has not been present
 *
 * Return: the statement, or NULL. It can fail with the nesting, signal and count errors.
 */
struct psmu_stmt *psmu_stmt_await_for(struct psmu_program *program, const char *where,
				      struct psmu_var *signal, struct psmu_operand ticks,
				      struct psmu_stmt *then, struct psmu_stmt *otherwise);
#define PSMU_AWAIT_FOR(p, signal, ticks, then, otherwise) \
	psmu_stmt_await_for(p, PSMU_HERE, signal, ticks, then, otherwise)

/**
 * psmu_stmt_unlinked() - run a statement outside the clock, on a pthread of its own
 * @program: the program
 * @where: its place in the source, for messages
 * @ticks: this finishes exactly so many ticks later, and the clock waits for it
 *	there; or PSMU_WHEN_READY
 * @body: may work on the state, but not use variables, print, pause, start threads,
 *	kill, or exit a trap outside itself
 *
 * Once begun, @body runs to its end, and whatever aborts it waits for that.
 *
 * Return: the statement, or NULL. It can fail with the nesting and count errors, and with:
 * * -EINVAL - @ticks is the constant 0 or PSMU_FOREVER
 */
struct psmu_stmt *psmu_stmt_unlinked(struct psmu_program *program, const char *where,
				     struct psmu_operand ticks, struct psmu_stmt *body);
#define PSMU_UNLINKED(p, ticks, body) psmu_stmt_unlinked(p, PSMU_HERE, ticks, body)

/* ---- Spawned threads ---- */

/*
 * A handle is a field of 8 bytes. It is good only in the thread that has spawned,
 * and stays so after the spawned one has ended. Any other value fails the domain.
 */

/**
 * DOC: handle errors
 *
 * A statement with a handle can fail with the statement errors, and with:
 * * -EINVAL - the handle is neither PSMU_NONE nor a field of 8 bytes within the state_size
 */

/**
 * psmu_stmt_spawn() - start a thread in the next tick, and go on at once
 * @program: the program
 * @where: its place in the source, for messages
 * @handle: the field that gets its handle, or PSMU_NONE
 * @branch: what the thread runs, with a copy of the state from before the handle is stored;
 *	may have a PSMU_PLACE(). The traps, aborts and suspends around the spawn do not apply to it.
 *
 * A thread that finishes waits for those that it has spawned. If it ends in another
 * way, they are aborted once they have completed the tick.
 *
 * Return: the statement, or NULL. It can fail with the nesting and handle errors, and with:
 * * -EINVAL - @branch has a PSMU_RESULT()
 */
struct psmu_stmt *psmu_stmt_spawn(struct psmu_program *program, const char *where,
				  struct psmu_operand handle, struct psmu_stmt *branch);
#define PSMU_SPAWN(p, handle, branch) psmu_stmt_spawn(p, PSMU_HERE, handle, branch)

/**
 * psmu_stmt_join_thread() - pause until a spawned thread has ended in an earlier tick
 * @program: the program
 * @where: its place in the source, for messages
 * @handle: the field with its handle, or PSMU_NONE for all that this thread has spawned
 *
 * Return: the statement, or NULL. It can fail with the handle errors.
 */
struct psmu_stmt *psmu_stmt_join_thread(struct psmu_program *program, const char *where,
					struct psmu_operand handle);
#define PSMU_JOIN_THREAD(p, handle) psmu_stmt_join_thread(p, PSMU_HERE, handle)
#define PSMU_JOIN_ALL(p) psmu_stmt_join_thread(p, PSMU_HERE, PSMU_NONE)

/**
 * psmu_stmt_stop_thread() - end a spawned thread, and all below it, when this tick ends
 * @program: the program
 * @where: its place in the source, for messages
 * @handle: the field with its handle, or PSMU_NONE for all that this thread has spawned
 *
 * Return: the statement, or NULL. It can fail with the handle errors.
 */
struct psmu_stmt *psmu_stmt_stop_thread(struct psmu_program *program, const char *where,
					struct psmu_operand handle);
#define PSMU_STOP_THREAD(p, handle) psmu_stmt_stop_thread(p, PSMU_HERE, handle)

/**
 * psmu_stmt_suspend_thread() - let a spawned thread, and all below it, sit out the next ticks
 * @program: the program
 * @where: its place in the source, for messages
 * @handle: the field with its handle, or PSMU_NONE for all that this thread has spawned
 *
 * Of this and PSMU_RESUME_THREAD(), the last in a tick counts.
 *
 * Return: the statement, or NULL. It can fail with the handle errors.
 */
struct psmu_stmt *psmu_stmt_suspend_thread(struct psmu_program *program, const char *where,
					   struct psmu_operand handle);
#define PSMU_SUSPEND_THREAD(p, handle) psmu_stmt_suspend_thread(p, PSMU_HERE, handle)

/**
 * psmu_stmt_resume_thread() - let a suspended thread go on from the next tick
 * @program: the program
 * @where: its place in the source, for messages
 * @handle: the field with its handle, or PSMU_NONE for all that this thread has spawned
 *
 * Return: the statement, or NULL. It can fail with the handle errors.
 */
struct psmu_stmt *psmu_stmt_resume_thread(struct psmu_program *program, const char *where,
					  struct psmu_operand handle);
#define PSMU_RESUME_THREAD(p, handle) psmu_stmt_resume_thread(p, PSMU_HERE, handle)

struct psmu_evt;

/* Makes an event of <psmu/choice.h> or <psmu/services.h>, which may receive into @state. */
typedef struct psmu_evt *(*psmu_evt_fn)(struct psmu_thread *self, void *state, void *arg);

/**
 * psmu_stmt_sync() - psmu_sync() on the event that a C function makes
 * @program: the program
 * @where: its place in the source, for messages
 * @fn: makes the event. Like an action, the event's guards and wraps may not call a method or
 *	wait.
 * @arg: for @fn
 * @result: a field of type int that gets the event's result, or PSMU_NONE
 *
 * An abort around it withdraws the offer. A negative result fails the domain.
 *
 * Return: the statement, or NULL. It can fail with the operand errors, and with:
 * * -EINVAL - @fn is NULL, or @result is not an int
 */
struct psmu_stmt *psmu_stmt_sync(struct psmu_program *program, const char *where, psmu_evt_fn fn,
				 void *arg, struct psmu_operand result);
#define PSMU_SYNC(p, fn, arg, result) psmu_stmt_sync(p, PSMU_HERE, fn, arg, result)

#ifdef __cplusplus
}
#endif

#endif /* PSMU_PROGRAM_H */
