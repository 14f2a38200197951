// SPDX-License-Identifier: MIT
/*
 * A value change dump, as in IEEE 1364. Its header must declare every signal, and
 * variables may be made at any time, so the changes wait in a temporary file.
 */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "psmctl/format/value.h"
#include "psmctl/log/trace.h"
#include "psmctl/log/var-table.h"

#define TICK_CODE "t"
/* "b", a digit for each bit, and a space. */
#define LEVEL_SIZE (8 * PSMU_MAX_VIEW + 3)

/**
 * struct signal - a VCD signal: one element of a variable's value, all its bytes, or one state
 * @next: the variable's next signal
 * @code: the number in its VCD identifier
 * @state: the state's name, or NULL for a value
 * @kind: the element's type
 * @index: the element's place in the value
 * @width: in bits
 * @level: the VCD value that was last written, or NULL
 */
struct signal {
	struct signal *next;
	size_t code;
	const char *state;
	enum psmu_kind kind;
	size_t index;
	size_t width;
	char *level;
};

struct dump {
	struct source *source;
	FILE *changes;
	size_t nr_signals;
	u64 period_ns;
	u64 next_tick;
};

static bool is_real(const struct signal *signal)
{
	return signal->kind == PSMU_F64 || signal->kind == PSMU_F32;
}

/* The level before a variable exists, and while it holds nothing. */
static const char *default_level(const struct signal *signal)
{
	if (signal->state)
		return "0";
	return is_real(signal) ? "rnan " : "bx ";
}

static char *put_bits(char *to, u64 bits, size_t count)
{
	while (count--)
		*to++ = '0' + (bits >> count & 1);
	return to;
}

static void describe_bits(char *level, struct signal *signal, const struct psmu_var_info *var)
{
	size_t size = value_element_size(var->kind);
	const unsigned char *bytes = (const unsigned char *)var->value + signal->index * size;
	char *end = level + 1;
	u64 wide;
	u32 narrow;

	if (var->kind == PSMU_I64) {
		memcpy(&wide, bytes, size);
		end = put_bits(end, wide, 64);
	} else if (var->kind == PSMU_I32) {
		memcpy(&narrow, bytes, size);
		end = put_bits(end, narrow, 32);
	} else {
		for (size_t i = 0; i < value_count(var); i++)
			end = put_bits(end, bytes[i], 8);
	}
	signal->width = max_u64(signal->width, end - level - 1);
	level[0] = 'b';
	end[0] = ' ';
	end[1] = '\0';
}

static size_t nr_elements(const struct var_row *slot)
{
	const struct psmu_var_info *var = &slot->info;

	if (!slot->row.taken || value_is_absent(var))
		return 0;
	return var->kind == PSMU_BYTES ? !!value_count(var) : value_count(var);
}

static void update(struct dump *dump, const struct var_row *slot, struct signal *signal)
{
	const struct psmu_var_info *var = &slot->info;
	char buffer[LEVEL_SIZE];
	const char *level = buffer;

	if (signal->state)
		level = slot->row.taken && !strcmp(signal->state, var->state) ? "1" : "0";
	else if (signal->kind != var->kind || signal->index >= nr_elements(slot))
		level = default_level(signal);
	else if (is_real(signal))
		snprintf(buffer, sizeof(buffer), "r%s ", value_element(var, signal->index).text);
	else
		describe_bits(buffer, signal, var);

	if (!strcmp(level, signal->level ?: default_level(signal)))
		return;
	free(signal->level);
	signal->level = need(strdup(level));
	fprintf(dump->changes, "%ss%zu\n", level, signal->code);
}

static void want_signal(struct dump *dump, struct var_row *slot, struct signal wanted)
{
	struct signal *last = NULL, *signal;

	for (signal = slot->user; signal; last = signal, signal = signal->next)
		if (!strcmp(signal->state ?: "", wanted.state ?: "") &&
		    signal->kind == wanted.kind && signal->index == wanted.index)
			return;
	signal = need(malloc(sizeof(*signal)));
	*signal = wanted;
	signal->code = dump->nr_signals++;
	if (last)
		last->next = signal;
	else
		slot->user = signal;
}

static void put_time(const struct dump *dump, u64 tick)
{
	u64 time;

	if (__builtin_mul_overflow(tick, dump->period_ns ?: 1, &time))
		time = UINT64_MAX;
	fprintf(dump->changes, "#%llu\n", time);
}

static void put_tick(struct var_table *table, void *context)
{
	struct dump *dump = context;
	char bits[64 + 1];

	/* After a gap, the tick that the log starts again from may have been written. */
	if (table->tick >= dump->next_tick)
		put_time(dump, table->tick);
	dump->next_tick = table->tick + 1;
	*put_bits(bits, table->tick, fls64(table->tick | 1)) = '\0';
	fprintf(dump->changes, "b%s " TICK_CODE "\n", bits);

	for (size_t i = 0; i < table->changes.count; i++) {
		struct var_row *slot = table->changes.at[i];
		const struct psmu_var_info *var = &slot->info;

		for (size_t index = 0; index < nr_elements(slot); index++)
			want_signal(dump, slot,
				    (struct signal){ .kind = var->kind, .index = index });
		if (*var->state)
			want_signal(dump, slot, (struct signal){ .state = var->state });
		for (struct signal *signal = slot->user; signal; signal = signal->next)
			update(dump, slot, signal);
	}
	if (!table->idle)
		source_count_tick(dump->source);
}

/* A space would end a name, and viewers give a meaning to dots, brackets and more. */
static void put_word(const char *name)
{
	for (const unsigned char *at = (const unsigned char *)name; *at; at++) {
		if (isascii(*at) && (isalnum(*at) || *at == '_' || *at == '-'))
			putchar(*at);
		else
			printf("%%%02X", *at);
	}
}

static void declare(const struct var_row *slot, const struct signal *signal)
{
	if (signal->state)
		fputs("$var wire 1", stdout);
	else if (is_real(signal))
		fputs("$var real 64", stdout);
	else
		printf("$var %s %zu", signal->kind == PSMU_BYTES ? "reg" : "integer",
		       signal->width);
	printf(" s%zu ", signal->code);
	put_word(slot->row.name);
	if (slot->row.ordinal)
		printf("~%zu", slot->row.ordinal);
	if (signal->index)
		printf("@%zu", signal->index);
	if (signal->state) {
		putchar(':');
		put_word(signal->state);
	}
	puts(" $end");
}

static void put_default_level(const struct var_row *slot, const struct signal *signal)
{
	printf("%ss%zu\n", default_level(signal), signal->code);
}

static void visit_signals(const struct var_table *table,
			  void (*fn)(const struct var_row *slot, const struct signal *signal))
{
	for (size_t i = 0; i < table->vars.rows.count; i++) {
		const struct var_row *slot = (struct var_row *)table->vars.rows.at[i];

		for (const struct signal *signal = slot->user; signal; signal = signal->next)
			fn(slot, signal);
	}
}

static void put_header(const struct dump *dump, const struct var_table *table)
{
	const char *label = dump->source->snapshot->info.name;

	puts("$version psmctl " PSMU_VERSION " $end\n$timescale 1 ns $end");
	fputs("$scope module ", stdout);
	put_word(*label ? label : "domain");
	puts(" $end\n$var integer 64 " TICK_CODE " @tick $end");
	visit_signals(table, declare);
	puts("$upscope $end\n$enddefinitions $end");
}

/* Writes the first timestamp, every signal's default level, and then the other changes. */
static bool put_changes(const struct dump *dump, const struct var_table *table)
{
	char block[BUFSIZ];
	size_t size;

	put_time(dump, dump->next_tick);
	if (fflush(dump->changes) || ferror(dump->changes) || fseek(dump->changes, 0, SEEK_SET) ||
	    !fgets(block, sizeof(block), dump->changes))
		return false;
	printf("%s$dumpvars\n", block);
	visit_signals(table, put_default_level);
	puts("$end");
	while ((size = fread(block, 1, sizeof(block), dump->changes)))
		fwrite(block, 1, size, stdout);
	return !ferror(dump->changes);
}

static void free_signals(struct var_row *slot)
{
	for (struct signal *signal = slot->user, *next; signal; signal = next) {
		next = signal->next;
		free(signal->level);
		free(signal);
	}
}

enum status trace_vcd(struct source *source)
{
	struct dump dump = { .source = source,
			     .changes = temporary_file(),
			     .period_ns = source->snapshot->info.period_ns };
	enum status status = STATUS_OK;
	struct log_entry entry;
	struct var_table table;

	if (!dump.changes)
		return STATUS_TROUBLE;
	var_table_init(&table);
	while (!ferror(dump.changes) && source_next(source, &entry, NO_DEADLINE) > 0)
		var_table_update(&table, source->log, &entry, put_tick, &dump);

	put_header(&dump, &table);
	if (!put_changes(&dump, &table)) {
		complain("cannot use the temporary file: %s", strerror(errno));
		status = STATUS_TROUBLE;
	}
	fclose(dump.changes);
	for (size_t i = 0; i < table.vars.rows.count; i++)
		free_signals((struct var_row *)table.vars.rows.at[i]);
	var_table_release(&table);
	return status;
}
