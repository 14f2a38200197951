/* SPDX-License-Identifier: MIT */
/*
 * A case as a tree. Its nodes are one array in the order of the text, so a walk
 * forwards meets parents first, one backwards children first, and no depth of
 * nesting needs recursion.
 */
#ifndef RUN_CASE_TREE_H
#define RUN_CASE_TREE_H

#include <psmu/program.h>

#include "util.h"

/* What a node means. parse.c gives the first three, and resolve.c the rest. */
enum form {
	FORM_LIST,
	FORM_NAME,
	FORM_INTEGER,
	FORM_SLOT,
	FORM_DECLARATION,
	FORM_ADD,
	FORM_SUBTRACT,
	FORM_LESS,
	FORM_EQUAL,
	FORM_ODD,
	FORM_NOTHING,
	FORM_PAUSE,
	FORM_SEQ,
	FORM_PAR,
	FORM_SET,
	FORM_CALL,
	FORM_GET,
	FORM_LOG,
	FORM_IF,
	FORM_PRESENT,
	FORM_LOOP,
	FORM_REPEAT,
	FORM_LOCAL,
	FORM_TRAP,
	FORM_EXIT,
	FORM_KILL,
	FORM_AWAIT,
	FORM_ABORT,
	FORM_SUSPEND,
};

/**
 * struct symbol - all atoms of one spelling
 * @text: that spelling
 * @variable: the declaration that it stands for, where resolve.c has got to
 * @last_variable: the last of this name so far, in scope or not
 * @traps: how many traps of this name are around that place
 * @names_trap: there is one somewhere
 * @alias: the library's name for it, once it has one
 * @home: as a slot: the innermost branch with all its uses
 * @is_slot: it is used as one
 * @slot: its place in a thread's slots
 */
struct symbol {
	char *text;
	struct node *variable;
	struct node *last_variable;
	size_t traps;
	bool names_trap;
	char *alias;
	size_t home;
	bool is_slot;
	size_t slot;
};

enum result {
	RESULT_NONE,
	RESULT_INTEGER,
	RESULT_BOOL
};

struct method {
	const char *name;
	int id;
	bool takes_value;
	enum result result;
};

/* @number says what follows the type in a declaration, if anything. */
struct type {
	const char *name;
	const struct psmu_type *(*get)(void);
	const char *number;
	struct method methods[6];
};

/**
 * struct node - a list or an atom
 * @symbol: an atom's spelling; NULL for a list
 * @span: how many nodes it covers, itself included
 * @length: a list's items
 * @line: where it starts, from 1
 * @column: its place in that line, in bytes
 * @form: what it means
 * @role: what its parent wants it to be; see struct syntax
 * @value: an integer's
 * @type: a declaration's
 * @method: that of a call or a get
 * @declaration: that of a variable's name
 * @where: its place, once the library has been told
 * @var: what a declaration has become
 * @stmt: what a statement has become
 */
struct node {
	struct symbol *symbol;
	uint32_t span;
	uint32_t length;
	uint32_t line;
	uint32_t column;
	enum form form;
	char role;
	union {
		int64_t value;
		const struct type *type;
		const struct method *method;
		struct node *declaration;
	};
	char *where;
	union {
		struct psmu_var *var;
		struct psmu_stmt *stmt;
	};
};

/**
 * struct tree - a case
 * @path: its file
 * @nodes: the first is the whole program
 * @nr_nodes: how many
 * @symbols: in the order of their first use
 * @nr_symbols: how many
 * @ticks: the most to run
 * @vars: the list of the outermost declarations
 * @body: the outermost statement
 * @nr_slots: the most that one thread needs
 * @fifo_values: how many all fifos hold together
 */
struct tree {
	const char *path;
	struct node *nodes;
	size_t nr_nodes;
	struct symbol **symbols;
	size_t nr_symbols;
	uint64_t ticks;
	struct node *vars;
	struct node *body;
	size_t nr_slots;
	uint64_t fifo_values;
};

/* Each step ends the program with a message if the file is malformed. */
void tree_parse(struct tree *tree, const char *path);
void tree_resolve(struct tree *tree, bool allow_strays);
void tree_place_slots(struct tree *tree);

/* Returns what psmu_program_compile() does. *@program must be destroyed in any case. */
int tree_compile(struct tree *tree, enum psmu_place place, struct psmu_program **program);
void tree_run(const struct tree *tree, const struct psmu_program *program);
void tree_destroy(struct tree *tree);

_Noreturn void malformed(const struct tree *tree, const struct node *node, const char *fmt, ...)
	PSMU__PRINTF(3, 4);
const char *name_of_alias(const struct tree *tree, const char *alias);

static inline struct node *after(const struct node *node)
{
	return (struct node *)node + node->span;
}

/* The list's keyword is item 0. */
static inline struct node *item(const struct node *list, size_t index)
{
	struct node *node = (struct node *)list + 1;

	while (index--)
		node = after(node);
	return node;
}

#define for_each_argument(node, list) \
	for ((node) = item(list, 1); (node) < after(list); (node) = after(node))

#endif /* RUN_CASE_TREE_H */
