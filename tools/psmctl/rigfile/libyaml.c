// SPDX-License-Identifier: MIT
/*
 * Builds a document from libyaml's events. libyaml's own loader has no limits, and its scanner takes
 * time for each open bracket at every token; so this stops asking for events once a limit is passed.
 */
#include <search.h>
#include <stdlib.h>
#include <yaml.h>

#include "base/nearest.h"
#include "psmctl/rigfile/characters.h"
#include "psmctl/rigfile/document.h"

/* How much there is once all aliases are written out. */
struct extent {
	size_t nodes;
	size_t bytes;
};

/* @node and @extent are valid once it is @complete. */
struct anchor {
	char *name;
	bool complete;
	struct doc_node node;
	struct extent extent;
};

/**
 * struct loader - the state of document_load()
 * @document: what is being built
 * @report: where mistakes go
 * @text: the whole file
 * @parser: libyaml's
 * @event: the last one that it has given
 * @extent: of all nodes so far
 * @anchors_by_name: a tree for tsearch(), with the latest anchor of each name
 * @anchors: all of them
 */
struct loader {
	struct document *document;
	struct rigfile_report *report;
	const char *text;
	yaml_parser_t parser;
	yaml_event_t event;
	struct extent extent;
	void *anchors_by_name;

	VECTOR(struct anchor *) anchors;
};

/* The functions that return a bool give false after a mistake which ends the loading. */

static struct place place_of(yaml_mark_t mark)
{
	return (struct place){ mark.line + 1, mark.column + 1 };
}

static bool next_event(struct loader *loader)
{
	const yaml_parser_t *parser = &loader->parser;
	struct place last_good = place_of(loader->event.start_mark);

	yaml_event_delete(&loader->event);
	if (yaml_parser_parse(&loader->parser, &loader->event))
		return !loader->report->full;
	/* Only for want of memory does it name no problem. */
	rigfile_explain_syntax(loader->report, loader->text,
			       &(struct syntax_error){
				       .problem = need((char *)parser->problem),
				       .place = place_of(parser->problem_mark),
				       .context = parser->context,
				       .context_place = place_of(parser->context_mark),
				       .last_good = last_good,
			       });
	return false;
}

static bool give_up(struct loader *loader, char *reason)
{
	return rigfile_check(loader->report, place_of(loader->event.start_mark), reason);
}

static bool grow(struct loader *loader, struct extent by)
{
	loader->extent.nodes += by.nodes;
	loader->extent.bytes += by.bytes;
	if (loader->extent.nodes > RIGFILE_MAX_NODES)
		return give_up(loader, need_format("there are more than %d keys and values, %s",
						   RIGFILE_MAX_NODES, "with aliases written out"));
	if (loader->extent.bytes > RIGFILE_MAX_TEXT_MIB << 20)
		return give_up(loader,
			       need_format("there is more than %d MiB of text, %s",
					   RIGFILE_MAX_TEXT_MIB, "with aliases written out"));
	return true;
}

static bool check_depth(struct loader *loader, unsigned int depth)
{
	if (depth <= RIGFILE_MAX_DEPTH)
		return true;
	return give_up(loader, need_format("lists and mappings are nested more than %d deep",
					   RIGFILE_MAX_DEPTH));
}

static int compare_anchors(const void *a, const void *b)
{
	return strcmp(((const struct anchor *)a)->name, ((const struct anchor *)b)->name);
}

static struct anchor *add_anchor(struct loader *loader, const char *name)
{
	struct anchor *anchor = need(calloc(1, sizeof(*anchor))), **latest;

	anchor->name = need(strdup(name));
	*need_append(&loader->anchors) = anchor;
	latest = need(tsearch(anchor, &loader->anchors_by_name, compare_anchors));
	*latest = anchor;
	return anchor;
}

static void release_anchors(struct loader *loader)
{
	for (size_t i = 0; i < loader->anchors.count; i++) {
		struct anchor *anchor = loader->anchors.at[i];

		tdelete(anchor, &loader->anchors_by_name, compare_anchors);
		free(anchor->name);
		free(anchor);
	}
	free(loader->anchors.at);
}

static char *unknown_anchor(const struct loader *loader, const char *name)
{
	struct nearest nearest = { .word = name };

	for (size_t i = 0; i < loader->anchors.count; i++)
		nearest_offer(&nearest, loader->anchors.at[i]->name);
	if (!nearest.best)
		return need_format("there is no anchor '&%s' above; %s", EXCERPT(name),
				   "put text that begins with '*' in quotes");
	return need_format("there is no anchor '&%s' above; the nearest is '&%s'", EXCERPT(name),
			   EXCERPT(nearest.best));
}

static bool load_alias(struct loader *loader, unsigned int depth, struct doc_node *node)
{
	const struct anchor wanted = { .name = (char *)loader->event.data.alias.anchor };
	struct anchor **found = tfind(&wanted, &loader->anchors_by_name, compare_anchors);

	if (!found)
		return give_up(loader, unknown_anchor(loader, wanted.name));
	if (!(*found)->complete)
		return give_up(loader, need_format("the alias '*%s' is within what it stands for",
						   EXCERPT(wanted.name)));
	*node = (*found)->node;
	node->place = place_of(loader->event.start_mark);
	return check_depth(loader, depth + node->height) && grow(loader, (*found)->extent);
}

static bool load_scalar(struct loader *loader, struct doc_node *node)
{
	const yaml_event_t *event = &loader->event;
	const char *text = (const char *)event->data.scalar.value;
	size_t length = event->data.scalar.length;

	node->plain = event->data.scalar.style == YAML_PLAIN_SCALAR_STYLE;
	node->folded = event->data.scalar.style != YAML_LITERAL_SCALAR_STYLE &&
		       event->end_mark.line > event->start_mark.line;
	node->text = document_keep(loader->document, need(strdup(text)));
	if (strlen(text) < length)
		rigfile_refuse(loader->report, node->place, "a text cannot hold a NUL byte");
	else if (!node->plain || rigfile_check_plain(loader->report, loader->text, node))
		node->kind = DOC_SCALAR;
	return grow(loader, (struct extent){ .bytes = length });
}

static void measure_height(struct doc_node *node)
{
	u8 highest = 0;

	for (size_t i = 0; i < node->count; i++) {
		const struct doc_node *child = node->kind == DOC_MAPPING ? &node->entries[i].value :
									   &node->items[i];

		highest = max_u64(highest, child->height);
	}
	node->height = highest + 1;
}

static bool load_node(struct loader *loader, unsigned int depth, struct doc_node *node);

/* NOLINTNEXTLINE(misc-no-recursion): at most RIGFILE_MAX_DEPTH times. */
static bool load_collection(struct loader *loader, unsigned int depth, struct doc_node *node)
{
	const yaml_event_t *event = &loader->event;
	bool is_mapping = event->type == YAML_MAPPING_START_EVENT;
	bool has_braces = is_mapping && event->data.mapping_start.style == YAML_FLOW_MAPPING_STYLE;
	yaml_event_type_t end = is_mapping ? YAML_MAPPING_END_EVENT : YAML_SEQUENCE_END_EVENT;
	bool going = check_depth(loader, depth + 1) && next_event(loader);

	VECTOR(struct doc_node) children = {};

	while (going && event->type != end) {
		struct doc_node *child = need_append(&children);

		going = load_node(loader, depth + 1, child) && next_event(loader);
		child->in_braces = has_braces;
	}
	node->kind = is_mapping ? DOC_MAPPING : DOC_SEQUENCE;
	if (!is_mapping) {
		node->items = document_keep(loader->document, children.at);
		node->count = children.count;
	} else {
		if (going)
			document_fill_mapping(loader->document, loader->report, node, children.at,
					      children.count);
		free(children.at);
	}
	measure_height(node);
	return going;
}

/* Gives the anchor's name, or NULL, for the node that @event begins. Returns whether it has a tag. */
static bool get_properties(const yaml_event_t *event, const char **anchor)
{
	switch (event->type) {
	case YAML_SCALAR_EVENT:
		*anchor = (const char *)event->data.scalar.anchor;
		return event->data.scalar.tag;
	case YAML_SEQUENCE_START_EVENT:
		*anchor = (const char *)event->data.sequence_start.anchor;
		return event->data.sequence_start.tag;
	default:
		*anchor = (const char *)event->data.mapping_start.anchor;
		return event->data.mapping_start.tag;
	}
}

/* Loads the node that the present event begins, within @depth others, up to its last event. */
/* NOLINTNEXTLINE(misc-no-recursion): see load_collection(). */
static bool load_node(struct loader *loader, unsigned int depth, struct doc_node *node)
{
	const struct extent before = loader->extent;
	struct anchor *anchor = NULL;
	const char *name;
	bool has_tag;

	if (loader->event.type == YAML_ALIAS_EVENT)
		return load_alias(loader, depth, node);
	node->place = place_of(loader->event.start_mark);
	has_tag = get_properties(&loader->event, &name);
	if (name)
		anchor = add_anchor(loader, name);
	if (has_tag)
		rigfile_refuse(loader->report, node->place,
			       "a rig file has no tags; put text that begins with '!' in quotes");

	if (!grow(loader, (struct extent){ .nodes = 1 }))
		return false;
	if (loader->event.type == YAML_SCALAR_EVENT ? !load_scalar(loader, node) :
						      !load_collection(loader, depth, node))
		return false;
	if (has_tag)
		node->kind = DOC_REFUSED;
	if (anchor) {
		anchor->complete = true;
		anchor->node = *node;
		anchor->extent.nodes = loader->extent.nodes - before.nodes;
		anchor->extent.bytes = loader->extent.bytes - before.bytes;
	}
	return true;
}

/* The start of the stream, and the end of a document, are events that tell nothing. */
static bool next_event_but_one(struct loader *loader)
{
	if (!next_event(loader))
		return false;
	return next_event(loader);
}

static void load_stream(struct loader *loader)
{
	static const struct doc_node nothing = {
		.kind = DOC_SCALAR, .place = { 1, 1 }, .plain = true, .text = ""
	};
	struct doc_node root = {};

	if (!next_event_but_one(loader))
		return;
	if (loader->event.type == YAML_STREAM_END_EVENT)
		root = nothing;
	else if (!next_event(loader) || !load_node(loader, 0, &root) || !next_event_but_one(loader))
		return;
	if (loader->event.type == YAML_STREAM_END_EVENT)
		loader->document->root = root;
	else
		give_up(loader, need_format("a second document begins here; a rig file has one"));
}

/* libyaml compares each %TAG with all before it, and gives no event until it has seen the last. */
static bool check_directives(struct rigfile_report *report, const char *text)
{
	for (struct place place = { 1, 1 }; *text; rigfile_next_character(&text, &place)) {
		if (place.column == 1 && !strncmp(text, "%TAG", strlen("%TAG"))) {
			rigfile_refuse(report, place, "a rig file has no tags, and so no %%TAG");
			return false;
		}
	}
	return true;
}

void document_load(struct document *document, struct rigfile_report *report, const char *text)
{
	struct loader loader = { .document = document, .report = report, .text = text };

	if (!check_directives(report, text))
		return;
	need(yaml_parser_initialize(&loader.parser) ? &loader : NULL);
	/* The text is decoded already, so there is no byte order mark to look for. */
	yaml_parser_set_encoding(&loader.parser, YAML_UTF8_ENCODING);
	yaml_parser_set_input_string(&loader.parser, (const unsigned char *)text, strlen(text));
	load_stream(&loader);
	yaml_event_delete(&loader.event);
	yaml_parser_delete(&loader.parser);
	release_anchors(&loader);
}
