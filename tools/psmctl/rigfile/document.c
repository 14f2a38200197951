// SPDX-License-Identifier: MIT
/* A document's memory, and the rules for its mappings: unique keys, and merging by "<<". */
#include <search.h>
#include <stdlib.h>

#include "psmctl/rigfile/document.h"

/* @keys is a tree for tsearch(), of the key that counts for each text. */
struct mapping_builder {
	struct rigfile_report *report;
	void *keys;

	VECTOR(struct doc_entry) entries;
};

void *document_keep(struct document *document, void *block)
{
	*need_append(&document->blocks) = block;
	return block;
}

void document_release(struct document *document)
{
	for (size_t i = 0; i < document->blocks.count; i++)
		free(document->blocks.at[i]);
	free(document->blocks.at);
}

static int compare_keys(const void *a, const void *b)
{
	return strcmp(((const struct doc_node *)a)->text, ((const struct doc_node *)b)->text);
}

static void keep_key(void *key)
{
}

/* Returns the key that has the text of @key already, or NULL if it is the first. */
static const struct doc_node *claim(struct mapping_builder *builder, const struct doc_node *key)
{
	const struct doc_node **found = tfind(key, &builder->keys, compare_keys);

	if (found)
		return *found;
	need(tsearch(key, &builder->keys, compare_keys));
	return NULL;
}

static bool is_merge_key(const struct doc_node *key)
{
	return key->kind == DOC_SCALAR && key->plain && !strcmp(key->text, "<<");
}

/* Returns whether @key is one that a mapping can have. */
static bool claim_own(struct mapping_builder *builder, const struct doc_node *key)
{
	const struct doc_node *first;

	if (key->kind != DOC_SCALAR) {
		if (key->kind != DOC_REFUSED)
			rigfile_refuse(builder->report, key->place,
				       "a key must be a word, not a list or a mapping");
		return false;
	}
	first = claim(builder, key);
	if (first)
		rigfile_refuse(builder->report, key->place,
			       "the key '%s' is repeated; the first is at line %u, column %u%s",
			       EXCERPT(key->text), first->place.line, first->place.column,
			       is_merge_key(key) ? "; to merge several, write <<: [*a, *b]" : "");
	return !first;
}

static void add(struct mapping_builder *builder, const struct doc_node *key,
		const struct doc_node *value)
{
	*need_append(&builder->entries) = (struct doc_entry){ *key, *value };
}

/* This tells the mapping's reader that a key which it misses may have been meant here. */
static void add_refused(struct mapping_builder *builder)
{
	need_append(&builder->entries);
}

static void merge_one(struct mapping_builder *builder, const struct doc_node *source)
{
	if (source->kind != DOC_MAPPING) {
		if (source->kind != DOC_REFUSED)
			rigfile_refuse(builder->report, source->place,
				       "'<<' takes a mapping or a list of them, as in <<: *name");
		add_refused(builder);
		return;
	}
	for (size_t i = 0; i < source->count; i++) {
		const struct doc_entry *entry = &source->entries[i];

		if (entry->key.kind == DOC_REFUSED || !claim(builder, &entry->key))
			add(builder, &entry->key, &entry->value);
	}
}

static void merge(struct mapping_builder *builder, const struct doc_node *value)
{
	if (value->kind != DOC_SEQUENCE) {
		merge_one(builder, value);
		return;
	}
	for (size_t i = 0; i < value->count; i++)
		merge_one(builder, &value->items[i]);
}

void document_fill_mapping(struct document *document, struct rigfile_report *report,
			   struct doc_node *mapping, const struct doc_node *nodes, size_t count)
{
	struct mapping_builder builder = { .report = report };
	bool *valid = need(calloc(count + 1, sizeof(*valid)));

	/* A mapping's own keys win over merged ones, also those that come after the "<<". */
	for (size_t i = 0; i < count && !report->full; i += 2)
		valid[i] = claim_own(&builder, &nodes[i]);
	for (size_t i = 0; i < count; i += 2) {
		if (!valid[i])
			add_refused(&builder);
		else if (is_merge_key(&nodes[i]))
			merge(&builder, &nodes[i + 1]);
		else
			add(&builder, &nodes[i], &nodes[i + 1]);
	}
	tdestroy(builder.keys, keep_key);
	free(valid);
	mapping->entries = document_keep(document, builder.entries.at);
	mapping->count = builder.entries.count;
}
