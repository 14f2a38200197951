/* SPDX-License-Identifier: MIT */
/* A YAML document as a tree, with its aliases and merge keys resolved. All scalars are text. */
#ifndef PSMCTL_RIGFILE_DOCUMENT_H
#define PSMCTL_RIGFILE_DOCUMENT_H

#include "psmctl/rigfile/report.h"

#define RIGFILE_MAX_DEPTH 64
/* These two count what an alias stands for each time, so they bound any walk of the tree. */
#define RIGFILE_MAX_NODES 1000000
#define RIGFILE_MAX_TEXT_MIB 16

enum doc_kind {
	/* Its mistake has been reported, and nothing more is to be said about it. */
	DOC_REFUSED,
	DOC_SCALAR,
	DOC_SEQUENCE,
	DOC_MAPPING,
};

/**
 * struct doc_node - a value; an alias is a copy of one, with a place of its own
 * @kind: which member of the union is valid
 * @place: where it begins
 * @plain: it is a scalar without quotes
 * @folded: it is a scalar in which YAML may have turned line breaks into spaces
 * @in_braces: it is within a mapping of the flow style
 * @height: the levels of sequences and mappings in it, with its own
 * @count: the length of @items or @entries
 * @text: a scalar's characters
 * @items: a sequence's values
 * @entries: a mapping's; each key is refused, or is a scalar that no other equals
 */
struct doc_node {
	enum doc_kind kind;
	struct place place;
	bool plain;
	bool folded;
	bool in_braces;
	u8 height;
	size_t count;
	union {
		const char *text;
		const struct doc_node *items;
		const struct doc_entry *entries;
	};
};

struct doc_entry {
	struct doc_node key;
	struct doc_node value;
};

/* @blocks is all the memory that the nodes point to. */
struct document {
	struct doc_node root;

	VECTOR(void *) blocks;
};

/* Nothing at all stands there, as after "key:". */
static inline bool doc_is_missing(const struct doc_node *node)
{
	return node->kind == DOC_SCALAR && node->plain && !*node->text;
}

/* document.c */

/* Returns @block, which is now freed with @document. */
void *document_keep(struct document *document, void *block);
void document_release(struct document *document);
/* Makes @mapping's entries of @count @nodes, which are keys and values by turns. */
void document_fill_mapping(struct document *document, struct rigfile_report *report,
			   struct doc_node *mapping, const struct doc_node *nodes, size_t count);

/* libyaml.c, which is all that needs libyaml. If there is no tree, the root stays refused. */
#ifdef HAVE_YAML
#define RIGFILE_HAS_YAML true
void document_load(struct document *document, struct rigfile_report *report, const char *text);
#else
#define RIGFILE_HAS_YAML false
static inline void document_load(struct document *document, struct rigfile_report *report,
				 const char *text)
{
}
#endif

/**
 * struct syntax_error - why a text is not YAML, as libyaml has it
 * @problem: what it has found
 * @place: where
 * @context: what it was doing, or NULL
 * @context_place: where it began that
 * @last_good: the start of the last value that it has delivered
 */
struct syntax_error {
	const char *problem;
	struct place place;
	const char *context;
	struct place context_place;
	struct place last_good;
};

/* syntax.c. @text is the whole file. */

/* Returns whether a plain @scalar is free of characters that only look like YAML's own. */
bool rigfile_check_plain(struct rigfile_report *report, const char *text,
			 const struct doc_node *scalar);
/* Reports @error, with its likely cause. */
void rigfile_explain_syntax(struct rigfile_report *report, const char *text,
			    const struct syntax_error *error);

#endif /* PSMCTL_RIGFILE_DOCUMENT_H */
