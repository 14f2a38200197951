// SPDX-License-Identifier: MIT
/*
 * Conway's Game of Life on a torus, with a lightweight thread and a signal for
 * each cell. In each tick a live cell adds 1 to the signals of its neighbours,
 * and every cell reads its own. The cells print the board, each its character.
 */
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <psmu/program.h>
#include <stdio.h>

enum {
	WIDTH = 24,
	HEIGHT = 10,
	CELLS = WIDTH * HEIGHT,
	GENERATIONS = 13,
	SHOW_EVERY = 4,
};

/* Each thread has its own. */
struct cell {
	int64_t neighbours;
	bool alive;
};

/* A glider, and an R-pentomino. */
static const char start[HEIGHT][WIDTH + 1] = {
	[1] = "  #",
	[2] = "   #",
	[3] = " ###            ##",
	[4] = "               ##",
	[5] = "                #",
};

static int be_born(struct psmu_thread *self, void *state, void *arg)
{
	struct cell *cell = state;

	cell->alive = start[psmu_index(self) / WIDTH][psmu_index(self) % WIDTH] == '#';
	return 0;
}

static int is_alive(struct psmu_thread *self, void *state, void *arg)
{
	return ((const struct cell *)state)->alive;
}

static int show_and_age(struct psmu_thread *self, void *state, void *arg)
{
	unsigned int index = psmu_index(self);
	struct cell *cell = state;

	if (psmu_tick(self) % SHOW_EVERY == 0) {
		if (!index)
			psmu_printf(self, "generation %" PRIu64 "\n", psmu_tick(self));
		psmu_printf(self, "%c%s", cell->alive ? '#' : '.', (index + 1) % WIDTH ? "" : "\n");
	}
	cell->alive = cell->neighbours == 3 || (cell->alive && cell->neighbours == 2);
	return 0;
}

static struct psmu_stmt *cell_at(struct psmu_program *p, struct psmu_var *counts[][WIDTH], int x,
				 int y)
{
	struct psmu_stmt *emits[8], *generation;
	int i, count = 0;

	for (i = 0; i < 9; i++) {
		struct psmu_var *other =
			counts[(y + i / 3 + HEIGHT - 1) % HEIGHT][(x + i % 3 + WIDTH - 1) % WIDTH];

		if (other != counts[y][x])
			emits[count++] = PSMU_CALL(p, other, PSMU_EMIT, psmu_i64(1));
	}
	generation = PSMU_SEQ(
		p,
		PSMU_IF(p, is_alive, NULL, psmu_stmt_seq(p, PSMU_HERE, emits, 8), PSMU_NOTHING(p)),
		PSMU_GET(p, counts[y][x], PSMU_READ, PSMU_FIELD(struct cell, neighbours)),
		PSMU_ACTION(p, show_and_age, NULL), PSMU_PAUSE(p));
	return PSMU_SEQ(p, PSMU_ACTION(p, be_born, NULL), PSMU_LOOP(p, generation));
}

int main(void)
{
	struct psmu_var *counts[HEIGHT][WIDTH];
	struct psmu_stmt *cells[CELLS];
	struct psmu_program *program;
	struct psmu_domain *domain;
	char name[32];
	int i;

	if (psmu_domain_create(PSMU_OPTS(psmu_domain_opts, .ticks = GENERATIONS,
					 .flags = PSMU_DOMAIN_STRICT),
			       &domain))
		errx(1, "%s", psmu_last_error());
	for (i = 0; i < CELLS; i++) {
		snprintf(name, sizeof(name), "count %d,%d", i % WIDTH, i / WIDTH);
		if (psmu_var_create_i64(psmu_domain_root(domain), name, PSMU_SIGNAL, 0,
					&counts[i / WIDTH][i % WIDTH]))
			errx(1, "%s", psmu_last_error());
	}

	program = psmu_program_create(
		PSMU_OPTS(psmu_program_opts, .state_size = sizeof(struct cell), .workers = 2));
	for (i = 0; i < CELLS; i++)
		cells[i] = cell_at(program, counts, i % WIDTH, i / WIDTH);

	if (psmu_program_compile(program, psmu_stmt_par(program, PSMU_HERE, cells, CELLS)) ||
	    psmu_program_run(psmu_domain_root(domain), program, NULL) != -ECANCELED ||
	    psmu_domain_destroy(domain))
		errx(1, "%s", psmu_last_error());
	psmu_program_destroy(program);
	return 0;
}
