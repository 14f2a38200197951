// SPDX-License-Identifier: MIT
/*
 * A value change dump, as in IEEE 1364. Its header must declare every signal, and
 * variables may be made at any time, so the changes wait in a temporary file.
 */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "psmctl/log/var-table.h"
#include "psmctl/log/trace.h"
#include "psmctl/format/value.h"

#define TICK_CODE "t"
/* "b", a digit for each bit, and a space. */
#define LEVEL_SIZE (8 * PSMU_MAX_VIEW + 3)

/**
 * struct signal - one element of a variable's value, all its bytes, or one of its states
 * @next: of the same variable
 * @code: what stands for it among the changes
 * @state: the state's name, or NULL
 * @kind: of the element
 * @index: likewise
 * @width: in bits
 * @level: what was last written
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
	struct feed *feed;
	FILE *changes;
	size_t nr_signals;
	u64 period_ns;
	u64 next_tick;
};

static bool is_real(const struct signal *signal)
{
	return signal->kind == PSMU_F64 || signal->kind == PSMU_F32;
}

/* Before a variable exists, and when it holds nothing. */
static const char *rest_level(const struct signal *signal)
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

static size_t nr_elements(const struct account *account)
{
	const struct psmu_var_info *var = &account->info;

	if (!account->row.taken || value_is_absent(var))
		return 0;
	return var->kind == PSMU_BYTES ? !!value_count(var) : value_count(var);
}

static void update(struct dump *dump, const struct account *account, struct signal *signal)
{
	const struct psmu_var_info *var = &account->info;
	char buffer[LEVEL_SIZE];
	const char *level = buffer;

	if (signal->state)
		level = account->row.taken && !strcmp(signal->state, var->state) ? "1" : "0";
	else if (signal->kind != var->kind || signal->index >= nr_elements(account))
		level = rest_level(signal);
	else if (is_real(signal))
		snprintf(buffer, sizeof(buffer), "r%s ", value_element(var, signal->index).text);
	else
		describe_bits(buffer, signal, var);

	if (!strcmp(level, signal->level ?: rest_level(signal)))
		return;
	free(signal->level);
	signal->level = need(strdup(level));
	fprintf(dump->changes, "%ss%zu\n", level, signal->code);
}

static void want_signal(struct dump *dump, struct account *account, struct signal wanted)
{
	struct signal *last = NULL, *signal;

	for (signal = account->user; signal; last = signal, signal = signal->next)
		if (!strcmp(signal->state ?: "", wanted.state ?: "") &&
		    signal->kind == wanted.kind && signal->index == wanted.index)
			return;
	signal = need(malloc(sizeof(*signal)));
	*signal = wanted;
	signal->code = dump->nr_signals++;
	if (last)
		last->next = signal;
	else
		account->user = signal;
}

static void put_time(const struct dump *dump, u64 tick)
{
	u64 time;

	if (__builtin_mul_overflow(tick, dump->period_ns ?: 1, &time))
		time = UINT64_MAX;
	fprintf(dump->changes, "#%llu\n", time);
}

static void put_page(struct ledger *ledger, void *context)
{
	struct dump *dump = context;
	char bits[64 + 1];

	/* After a gap, the tick that the log starts again from may have been written. */
	if (ledger->tick >= dump->next_tick)
		put_time(dump, ledger->tick);
	dump->next_tick = ledger->tick + 1;
	*put_bits(bits, ledger->tick, fls64(ledger->tick | 1)) = '\0';
	fprintf(dump->changes, "b%s " TICK_CODE "\n", bits);

	for (size_t i = 0; i < ledger->changes.count; i++) {
		struct account *account = ledger->changes.at[i];
		const struct psmu_var_info *var = &account->info;

		for (size_t index = 0; index < nr_elements(account); index++)
			want_signal(dump, account,
				    (struct signal){ .kind = var->kind, .index = index });
		if (*var->state)
			want_signal(dump, account, (struct signal){ .state = var->state });
		for (struct signal *signal = account->user; signal; signal = signal->next)
			update(dump, account, signal);
	}
	if (!ledger->idle)
		feed_count_tick(dump->feed);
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

static void declare(const struct account *account, const struct signal *signal)
{
	if (signal->state)
		fputs("$var wire 1", stdout);
	else if (is_real(signal))
		fputs("$var real 64", stdout);
	else
		printf("$var %s %zu", signal->kind == PSMU_BYTES ? "reg" : "integer",
		       signal->width);
	printf(" s%zu ", signal->code);
	put_word(account->row.name);
	if (account->row.twin)
		printf("~%zu", account->row.twin);
	if (signal->index)
		printf("@%zu", signal->index);
	if (signal->state) {
		putchar(':');
		put_word(signal->state);
	}
	puts(" $end");
}

static void put_rest_level(const struct account *account, const struct signal *signal)
{
	printf("%ss%zu\n", rest_level(signal), signal->code);
}

static void visit_signals(const struct ledger *ledger,
			  void (*fn)(const struct account *account, const struct signal *signal))
{
	for (size_t i = 0; i < ledger->accounts.rows.count; i++) {
		const struct account *account = (struct account *)ledger->accounts.rows.at[i];

		for (const struct signal *signal = account->user; signal; signal = signal->next)
			fn(account, signal);
	}
}

static void put_header(const struct dump *dump, const struct ledger *ledger)
{
	const char *label = dump->feed->snapshot->info.name;

	puts("$version psmctl " PSMU_VERSION " $end\n$timescale 1 ns $end");
	fputs("$scope module ", stdout);
	put_word(*label ? label : "domain");
	puts(" $end\n$var integer 64 " TICK_CODE " @tick $end");
	visit_signals(ledger, declare);
	puts("$upscope $end\n$enddefinitions $end");
}

/* The first time, then every signal at rest, then the rest of the changes. */
static bool put_changes(const struct dump *dump, const struct ledger *ledger)
{
	char block[BUFSIZ];
	size_t size;

	put_time(dump, dump->next_tick);
	if (fflush(dump->changes) || ferror(dump->changes) || fseek(dump->changes, 0, SEEK_SET) ||
	    !fgets(block, sizeof(block), dump->changes))
		return false;
	printf("%s$dumpvars\n", block);
	visit_signals(ledger, put_rest_level);
	puts("$end");
	while ((size = fread(block, 1, sizeof(block), dump->changes)))
		fwrite(block, 1, size, stdout);
	return !ferror(dump->changes);
}

static void free_signals(struct account *account)
{
	for (struct signal *signal = account->user, *next; signal; signal = next) {
		next = signal->next;
		free(signal->level);
		free(signal);
	}
}

enum status trace_vcd(struct feed *feed)
{
	struct dump dump = { .feed = feed,
			     .changes = tmpfile(),
			     .period_ns = feed->snapshot->info.period_ns };
	enum status status = STATUS_OK;
	struct log_entry entry;
	struct ledger ledger;

	if (!dump.changes) {
		complain("cannot make a temporary file: %s", strerror(errno));
		return STATUS_TROUBLE;
	}
	ledger_init(&ledger);
	while (!ferror(dump.changes) && feed_next(feed, &entry, NO_DEADLINE) > 0)
		ledger_enter(&ledger, feed->log, &entry, put_page, &dump);

	put_header(&dump, &ledger);
	if (!put_changes(&dump, &ledger)) {
		complain("cannot use the temporary file: %s", strerror(errno));
		status = STATUS_TROUBLE;
	}
	fclose(dump.changes);
	for (size_t i = 0; i < ledger.accounts.rows.count; i++)
		free_signals((struct account *)ledger.accounts.rows.at[i]);
	ledger_release(&ledger);
	return status;
}
