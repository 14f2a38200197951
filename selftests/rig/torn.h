/* SPDX-License-Identifier: MIT */
/* Values of many pages whose numbers are all the same, and ways to die half way through one. */
#ifndef SELFTESTS_RIG_TORN_H
#define SELFTESTS_RIG_TORN_H

#include <psmu/borrow.h>
#include <sys/mman.h>

#include "cast.h"

#define NR_CELLS 32768
#define CARRIES_ON .flags = PSMU_DOMAIN_CARRIES_ON
/* What a writer is writing when it dies. */
#define SPOILT 999

/* A double has the bits of a small int64_t if it is that multiple of the least, so both add alike. */
struct table {
	int64_t cells[NR_CELLS];
};

PSMU_ARRAY_LAYOUT(integers_layout, int64_t[NR_CELLS]);
PSMU_ARRAY_LAYOUT(doubles_layout, double[NR_CELLS]);

static inline void fill_cells(void *table, size_t count, int64_t number)
{
	for (size_t i = 0; i < count; i++)
		((struct table *)table)->cells[i] = number;
}

/* Lasts until the next call. */
static inline struct table *table_of(int64_t number)
{
	static struct table table;

	fill_cells(&table, NR_CELLS, number);
	return &table;
}

/* The number that all its cells must have. */
static inline int64_t number_in(const void *table)
{
	const int64_t *cells = table;

	MUST(!memcmp(cells, cells + 1, sizeof(struct table) - sizeof(*cells)));
	return *cells;
}

static inline int64_t read_table(struct psmu_port *port)
{
	static struct table table;

	OK(psmu_port_read(port, &table, sizeof(table)));
	return number_in(&table);
}

static inline int64_t view_table(struct psmu_port *port)
{
	const void *table;
	int64_t number;

	OK(psmu_port_borrow_read(port, &table));
	number = number_in(table);
	OK(psmu_port_release(port));
	return number;
}

static inline void write_table(struct psmu_port *port, int64_t number)
{
	OK(psmu_port_write(port, table_of(number), sizeof(struct table)));
}

static inline void die_now(int signal)
{
	raise(SIGKILL);
}

/* The process dies when it uses the middle of @table in a way that @allowed does not have. */
static inline void set_trap(const void *table, int allowed)
{
	char *middle = (char *)table + sizeof(struct table) / 2;
	size_t page = sysconf(_SC_PAGESIZE);

	MUST(signal(SIGSEGV, die_now) != SIG_ERR);
	OK(mprotect(middle - (uintptr_t)middle % page, page, allowed));
}

/* Whoever copies this dies half way. */
static inline const struct table *fatal_table(void)
{
	const struct table *table = table_of(SPOILT);

	set_trap(table, PROT_NONE);
	return table;
}

static inline void die_in_copy(struct psmu_port *port)
{
	psmu_port_write(port, fatal_table(), sizeof(struct table));
	abort();
}

static inline void die_in_borrow(struct psmu_port *port)
{
	void *table;

	OK(psmu_port_borrow_write(port, &table));
	fill_cells(table, NR_CELLS / 2, SPOILT);
	raise(SIGKILL);
}

/* ---- The same by hand ---- */

static inline struct psmu_var *declare_table(struct psmu_thread *self, const struct psmu_type *type,
					     enum psmu_op op)
{
	struct psmu_var *var;

	OK(psmu_var_declare(self, "table", type,
			    PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64,
				      .value_size = sizeof(struct table), .op = op),
			    &var));
	return var;
}

/* Returns the number, or an error. */
static inline int64_t call_table(struct psmu_thread *self, struct psmu_var *var, int method)
{
	static struct table table;

	return psmu_call(self, var, method, NULL, 0, &table, sizeof(table)) ?: number_in(&table);
}

/* Writes 1 to 3 with @method in the first three ticks, and dies in a borrow in the fourth. */
static inline void write_thrice_by_hand(struct psmu_thread *self, struct psmu_var *var, int method)
{
	void *table;

	OK(psmu_predict(self, var, method, 1));
	MUST(link_by_hand(self));
	for (int number = 1; number <= 3; number++) {
		OK(psmu_call(self, var, method, table_of(number), sizeof(struct table), NULL, 0));
		OK(psmu_pause(self));
	}
	OK(psmu_borrow(self, var, method, &table, NULL));
	fill_cells(table, NR_CELLS / 2, SPOILT);
	raise(SIGKILL);
}

static inline bool is_killed(const struct actor *actor)
{
	return reap(actor->pid) == -SIGKILL;
}

#endif /* SELFTESTS_RIG_TORN_H */
