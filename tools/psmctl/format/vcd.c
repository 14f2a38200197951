// SPDX-License-Identifier: MIT
#include <ctype.h>
#include <stdlib.h>

#include "psmctl/format/vcd.h"
#include "psmctl/psmctl.h"

#define TICK_CODE "t"

enum group_form {
	/* A signal for each leaf, in scopes. */
	BY_LEAVES,
	/* Numbers without a layout: name, name@1 and so on. */
	AS_NUMBERS,
	/* One signal with all the bytes. */
	AS_BYTES,
};

/**
 * struct group - the signals for a variable's value; it gets another if it gets another layout
 * @next: the variable's next group
 * @form: how they are made and named
 * @leaves: the signals of one item; an item is a value, or with AS_NUMBERS one number
 * @is_list: it may have more than one item
 * @nr_leaves: the number of @leaves
 * @codes: for each item that there has ever been, the code of its first signal
 * @width: with AS_BYTES, the most bytes that there have been
 * @last: what the signals show
 */
struct group {
	struct group *next;
	enum group_form form;
	struct leaf_set leaves;
	bool is_list;
	u64 nr_leaves;

	VECTOR(u64) codes;
	u64 width;
	struct last_value last;
};

/* A signal that is 1 while its variable is in a state. */
struct state {
	const char *name;
	u64 code;
	bool level;
};

struct variable {
	char *name;
	size_t ordinal;
	struct group *groups;

	VECTOR(struct state) states;
};

/* @numbers has the layouts for AS_NUMBERS. */
struct vcd {
	FILE *changes;

	VECTOR(struct variable *) variables;
	struct layout_cache numbers;
	u64 nr_codes;
	u64 period_ns;
	u64 next_tick;
};

/**
 * struct pass - one walk over a group's signals
 * @out: where it writes
 * @variable: the group's
 * @group: the group
 * @code: that of the next signal
 * @data: the variable's new value
 * @size: the bytes at @data
 * @scopes: the steps whose scopes are open in the header
 * @nr_scopes: how many those are
 */
struct pass {
	FILE *out;
	const struct variable *variable;
	const struct group *group;
	u64 code;
	const void *data;
	u64 size;
	struct leaf_step scopes[PSMU_MAX_NESTING];
	unsigned int nr_scopes;
};

struct vcd *vcd_create(u64 period_ns)
{
	FILE *changes = temporary_file();
	struct vcd *vcd;

	if (!changes)
		return NULL;
	vcd = need(malloc(sizeof(*vcd)));
	*vcd = (struct vcd){ .changes = changes, .period_ns = period_ns };
	return vcd;
}

static bool is_real(const struct layout_node *node)
{
	return node->type == PSMU_FIELD_F32 || node->type == PSMU_FIELD_F64;
}

static void put_bits(FILE *out, u64 bits, unsigned int count)
{
	char digits[64];

	for (unsigned int i = 0; i < count; i++)
		digits[i] = (char)('0' + (bits >> (count - 1 - i) & 1));
	fwrite(digits, 1, count, out);
}

/* The first byte is the highest, as in a string of Verilog's. */
static void put_bytes(FILE *out, const char *bytes, size_t count)
{
	fputs(count ? "b" : "b0", out);
	for (size_t i = 0; i < count; i++)
		put_bits(out, (unsigned char)bytes[i], 8);
}

static u64 bits_of(const char *element, size_t size)
{
	union leaf_value leaf = {};

	memcpy(&leaf, element, size);
	if (size <= sizeof(u16))
		return size == sizeof(u8) ? leaf.u8 : leaf.u16;
	return size == sizeof(u32) ? leaf.u32 : leaf.u64;
}

/* Without an @element, the level of a signal whose variable does not exist or holds nothing. */
static void put_level(FILE *out, const struct layout_node *node, const char *element, u64 code)
{
	if (node->type == PSMU_FIELD_BOOL) {
		fprintf(out, "%cs%llu\n", element ? '0' + !!*element : 'x', code);
		return;
	}
	if (!element) {
		fputs(is_real(node) ? "rnan" : "bx", out);
	} else if (is_real(node)) {
		putc('r', out);
		leaf_print(out, node, element);
	} else if (node->type == PSMU_FIELD_TEXT) {
		put_bytes(out, element, strnlen(element, node->element_size));
	} else {
		putc('b', out);
		put_bits(out, bits_of(element, node->element_size), 8 * node->element_size);
	}
	fprintf(out, " s%llu\n", code);
}

static bool put_change(const struct leaf *leaf, void *context)
{
	struct pass *pass = context;
	const char *element = leaf_in(leaf, pass->data, pass->size);

	if (leaf_has_changed(leaf, &pass->group->last, element))
		put_level(pass->out, leaf->node, element, pass->code);
	pass->code++;
	return true;
}

static void walk_item(struct pass *pass, size_t item, leaf_fn fn)
{
	const struct group *group = pass->group;

	pass->code = group->codes.at[item];
	leaf_set_walk(&group->leaves, group->is_list ? item : NO_ITEM, fn, pass);
}

static void add_items(struct vcd *vcd, struct group *group, u64 count)
{
	while (group->codes.count < count) {
		*need_append(&group->codes) = vcd->nr_codes;
		vcd->nr_codes += group->nr_leaves;
	}
}

static void update_bytes(struct vcd *vcd, struct group *group, const void *data, u64 size)
{
	if (size == group->last.size && (!size || !memcmp(data, group->last.data, size)))
		return;
	add_items(vcd, group, 1);
	group->width = max_u64(group->width, size);
	if (size)
		put_bytes(vcd->changes, data, size);
	fprintf(vcd->changes, "%s s%llu\n", size ? "" : "bx", group->codes.at[0]);
}

static void update_leaves(struct vcd *vcd, struct group *group, const void *data, u64 size)
{
	struct pass pass = { .out = vcd->changes, .group = group, .data = data, .size = size };
	u64 item_size = group->leaves.layout->value_size;

	add_items(vcd, group, group->is_list ? (size + item_size - 1) / item_size : 1);
	for (size_t i = 0; i < group->codes.count; i++) {
		if (i * item_size >= max_u64(size, group->last.size))
			break;
		walk_item(&pass, i, put_change);
	}
}

static enum group_form form_of(const struct shown_var *var)
{
	const struct layout *layout = var->selection.leaves.layout;

	if (shown_by_leaves(var) || (layout && !layout->nodes->rank && !var->value.is_list))
		return BY_LEAVES;
	return var->value.info.kind == PSMU_BYTES ? AS_BYTES : AS_NUMBERS;
}

static bool fits(const struct group *group, const struct shown_var *var)
{
	if (group->form != form_of(var))
		return false;
	if (group->form == AS_NUMBERS)
		return group->leaves.layout->nodes->type ==
		       node_of_kind(var->value.info.kind)->type;
	return group->form == AS_BYTES || (group->is_list == var->value.is_list &&
					   leaf_sets_agree(&group->leaves, &var->selection.leaves));
}

static struct group *create_group(struct vcd *vcd, const struct shown_var *var)
{
	struct group *group = need(calloc(1, sizeof(*group)));
	struct layout *number = NULL;

	group->form = form_of(var);
	group->is_list = var->value.is_list || group->form == AS_NUMBERS;
	if (group->form == BY_LEAVES)
		group->leaves = leaf_set_copy(&var->selection.leaves);
	if (group->form == AS_NUMBERS) {
		layout_of_kind(var->value.info.kind,
			       node_of_kind(var->value.info.kind)->element_size, &number);
		group->leaves.layout = need((void *)layout_cache_add(&vcd->numbers, need(number)));
		need_append(&group->leaves.ranges)->end = group->leaves.layout->value_size;
	}
	group->nr_leaves = leaf_set_count(&group->leaves) ?: 1;
	return group;
}

static void update_groups(struct vcd *vcd, struct variable *variable, const struct shown_var *var)
{
	bool placed = var->gone || !var->selection.extent;

	for (struct group **link = &variable->groups; *link || !placed; link = &(*link)->next) {
		struct group *group = *link ?: create_group(vcd, var);
		u64 size = 0;

		*link = group;
		if (!placed && fits(group, var)) {
			placed = true;
			size = shown_size(var);
		}
		/* Some of the bytes would pass for a smaller number. */
		if (group->form == AS_BYTES)
			update_bytes(vcd, group, var->value.info.value,
				     size = shown_is_lost(var) ? 0 : size);
		else
			update_leaves(vcd, group, var->value.info.value, size);
		last_value_set(&group->last, var->value.info.value, size);
	}
}

/* @now is the state that the variable is in, or "" for none. */
static void update_states(struct vcd *vcd, struct variable *variable, const char *now)
{
	bool known = !*now;

	for (size_t i = 0; i < variable->states.count || !known; i++) {
		struct state *state;

		if (i == variable->states.count)
			*need_append(&variable->states) =
				(struct state){ .name = now, .code = vcd->nr_codes++ };
		state = &variable->states.at[i];
		if (state->level != !strcmp(state->name, now)) {
			state->level = !state->level;
			fprintf(vcd->changes, "%ds%llu\n", state->level, state->code);
		}
		known |= state->level;
	}
}

void vcd_update(struct vcd *vcd, struct shown_var *var)
{
	struct variable *variable = var->output;

	if (!variable && !var->selection.extent)
		return;
	if (!variable) {
		variable = need(calloc(1, sizeof(*variable)));
		variable->name = need(strdup(var->value.info.name));
		variable->ordinal = var->ordinal;
		*need_append(&vcd->variables) = variable;
		var->output = variable;
	}
	update_groups(vcd, variable, var);
	update_states(vcd, variable, var->gone ? "" : var->value.info.state);
}

static void put_time(const struct vcd *vcd, u64 tick)
{
	u64 time;

	if (__builtin_mul_overflow(tick, vcd->period_ns ?: 1, &time))
		time = UINT64_MAX;
	fprintf(vcd->changes, "#%llu\n", time);
}

bool vcd_begin_tick(struct vcd *vcd, u64 tick)
{
	/* After a gap, the tick that the log starts again from may have been written. */
	if (tick >= vcd->next_tick)
		put_time(vcd, tick);
	vcd->next_tick = tick + 1;
	putc('b', vcd->changes);
	put_bits(vcd->changes, tick, fls64(tick | 1));
	fputs(" " TICK_CODE "\n", vcd->changes);
	return !ferror(vcd->changes);
}

/* A space would end a name, and viewers give a meaning to dots, brackets and more. */
static void put_word(FILE *out, const char *name)
{
	for (const unsigned char *at = (const unsigned char *)name; *at; at++) {
		if (isascii(*at) && (isalnum(*at) || *at == '_' || *at == '-'))
			putc(*at, out);
		else
			fprintf(out, "%%%02X", *at);
	}
}

static void put_variable_name(FILE *out, const struct variable *variable)
{
	put_word(out, variable->name);
	if (variable->ordinal)
		fprintf(out, "~%zu", variable->ordinal);
}

static void put_step_name(const struct pass *pass, const struct leaf *leaf, unsigned int depth)
{
	if (depth)
		put_word(pass->out, node_name(leaf->layout, leaf->steps[depth].node));
	else
		put_variable_name(pass->out, pass->variable);
	if (pass->group->form == BY_LEAVES)
		leaf_print_indices(pass->out, leaf, depth);
	else if (leaf->item)
		fprintf(pass->out, "@%llu", leaf->item);
}

static void close_scopes(struct pass *pass, unsigned int kept)
{
	for (; pass->nr_scopes > kept; pass->nr_scopes--)
		fputs("$upscope $end\n", pass->out);
}

/* Each struct around the leaf is a scope. */
static void enter_scopes(struct pass *pass, const struct leaf *leaf)
{
	unsigned int depth = 0;

	while (depth < min_u64(pass->nr_scopes, leaf->depth) &&
	       pass->scopes[depth].node == leaf->steps[depth].node &&
	       pass->scopes[depth].index == leaf->steps[depth].index)
		depth++;
	close_scopes(pass, depth);
	for (; depth < leaf->depth; depth++) {
		pass->scopes[pass->nr_scopes++] = leaf->steps[depth];
		fputs("$scope module ", pass->out);
		put_step_name(pass, leaf, depth);
		fputs(" $end\n", pass->out);
	}
}

static bool declare_leaf(const struct leaf *leaf, void *context)
{
	const struct layout_node *node = leaf->node;
	bool is_signed = node->type >= PSMU_FIELD_I8 && node->type <= PSMU_FIELD_I64;
	u64 width = 8 * node->element_size;
	struct pass *pass = context;

	enter_scopes(pass, leaf);
	if (node->type == PSMU_FIELD_BOOL)
		fputs("$var wire 1", pass->out);
	else if (is_real(node))
		fputs("$var real 64", pass->out);
	else
		fprintf(pass->out, "$var %s %llu", is_signed ? "integer" : "reg", width);
	fprintf(pass->out, " s%llu ", pass->code++);
	put_step_name(pass, leaf, leaf->depth);
	/* Or a viewer would take the last index for that of one bit. */
	if (pass->group->form == BY_LEAVES && node->type != PSMU_FIELD_BOOL && !is_real(node) &&
	    (node->rank || (!leaf->depth && leaf->item != NO_ITEM)))
		fprintf(pass->out, " [%llu:0]", width - 1);
	fputs(" $end\n", pass->out);
	return true;
}

static void declare(FILE *out, const struct variable *variable)
{
	struct pass pass = { .out = out, .variable = variable };

	for (pass.group = variable->groups; pass.group; pass.group = pass.group->next) {
		const struct group *group = pass.group;

		for (size_t i = 0; i < group->codes.count; i++) {
			walk_item(&pass, i, declare_leaf);
			close_scopes(&pass, 0);
		}
		if (!group->width)
			continue;
		fprintf(out, "$var reg %llu s%llu ", 8 * group->width, group->codes.at[0]);
		put_variable_name(out, variable);
		fputs(" $end\n", out);
	}
	for (size_t i = 0; i < variable->states.count; i++) {
		fprintf(out, "$var wire 1 s%llu ", variable->states.at[i].code);
		put_variable_name(out, variable);
		putc(':', out);
		put_word(out, variable->states.at[i].name);
		fputs(" $end\n", out);
	}
}

static bool put_default_level(const struct leaf *leaf, void *context)
{
	struct pass *pass = context;

	put_level(pass->out, leaf->node, NULL, pass->code++);
	return true;
}

static void put_default_levels(FILE *out, const struct variable *variable)
{
	struct pass pass = { .out = out };

	for (pass.group = variable->groups; pass.group; pass.group = pass.group->next) {
		for (size_t i = 0; i < pass.group->codes.count; i++)
			walk_item(&pass, i, put_default_level);
		if (pass.group->width)
			fprintf(out, "bx s%llu\n", pass.group->codes.at[0]);
	}
	for (size_t i = 0; i < variable->states.count; i++)
		fprintf(out, "0s%llu\n", variable->states.at[i].code);
}

static void put_header(const struct vcd *vcd, const char *label, FILE *out)
{
	fputs("$version psmctl " PSMU_VERSION " $end\n$timescale 1 ns $end\n$scope module ", out);
	put_word(out, *label ? label : "domain");
	fputs(" $end\n$var integer 64 " TICK_CODE " @tick $end\n", out);
	for (size_t i = 0; i < vcd->variables.count; i++)
		declare(out, vcd->variables.at[i]);
	fputs("$upscope $end\n$enddefinitions $end\n", out);
}

/* Writes the first timestamp, every signal's default level, and then the other changes. */
static bool put_changes(const struct vcd *vcd, FILE *out)
{
	char block[BUFSIZ];
	size_t size;

	put_time(vcd, vcd->next_tick);
	if (fflush(vcd->changes) || ferror(vcd->changes) || fseek(vcd->changes, 0, SEEK_SET) ||
	    !fgets(block, sizeof(block), vcd->changes))
		return false;
	fprintf(out, "%s$dumpvars\n", block);
	for (size_t i = 0; i < vcd->variables.count; i++)
		put_default_levels(out, vcd->variables.at[i]);
	fputs("$end\n", out);
	while ((size = fread(block, 1, sizeof(block), vcd->changes)))
		fwrite(block, 1, size, out);
	return !ferror(vcd->changes);
}

static void free_variable(struct variable *variable)
{
	for (struct group *group = variable->groups, *next; group; group = next) {
		next = group->next;
		free(group->leaves.ranges.at);
		free(group->codes.at);
		free(group->last.data);
		free(group);
	}
	free(variable->states.at);
	free(variable->name);
	free(variable);
}

bool vcd_finish(struct vcd *vcd, const char *label, FILE *out)
{
	bool written;

	put_header(vcd, label, out);
	written = put_changes(vcd, out);
	if (!written)
		complain("cannot use the temporary file: %s", strerror(errno));
	fclose(vcd->changes);
	for (size_t i = 0; i < vcd->variables.count; i++)
		free_variable(vcd->variables.at[i]);
	free(vcd->variables.at);
	layout_cache_destroy(&vcd->numbers);
	free(vcd);
	return written;
}
