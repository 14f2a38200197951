// SPDX-License-Identifier: MIT
#include <curses.h>
#include <stdlib.h>
#include <unistd.h>
#include <wchar.h>

#include "psmctl/format/colour.h"
#include "psmctl/format/utf8.h"
#include "psmctl/log/screen.h"
#include "psmctl/psmctl.h"

#define PAIR_BAR 1
/* The summary, the titles and the line of keys. */
#define FIXED_LINES (TOP_SUMMARY_LINES + 2)

struct screen {
	SCREEN *terminal;
	enum top_order order;
	/* The last report in each order, so that a key takes effect at once. */
	char *texts[TOP_NR_ORDERS];
	long first_row;
	attr_t bar;
};

static const char *next_line(const char *text)
{
	text = strchrnul(text, '\n');
	return text + !!*text;
}

/* As much of the line as fits, since ncurses would go on in the next. */
static void draw_line(int y, const char *text, attr_t attributes)
{
	const char *end = text, *next = text;
	int width = 0;

	while (*next && *next != '\n' && (width += wcwidth(utf8_next(&next))) <= COLS)
		end = next;
	attrset(attributes);
	mvhline(y, 0, ' ' | attributes, COLS);
	mvaddnstr(y, 0, text, end - text);
}

static long page_rows(void)
{
	return (long)max_u64(LINES, FIXED_LINES + 1) - FIXED_LINES;
}

static void draw_report(struct screen *screen, const char *text)
{
	long nr_rows = 0;
	int y;

	for (y = 0; y <= TOP_SUMMARY_LINES; y++, text = next_line(text))
		draw_line(y, text, y == TOP_SUMMARY_LINES ? screen->bar : y ? A_NORMAL : A_BOLD);

	for (const char *at = text; *at; at = next_line(at))
		nr_rows++;
	if (screen->first_row > nr_rows - page_rows())
		screen->first_row = nr_rows - page_rows();
	if (screen->first_row < 0)
		screen->first_row = 0;
	for (long row = 0; *text && y < LINES - 1; row++, text = next_line(text))
		if (row >= screen->first_row)
			draw_line(y++, text, A_NORMAL);
}

static void draw(struct screen *screen)
{
	char keys[80];

	erase();
	if (screen->texts[screen->order])
		draw_report(screen, screen->texts[screen->order]);
	else
		draw_line(0, "Measuring...", A_NORMAL);
	snprintf(keys, sizeof(keys), "q: quit   s: sort (by %s)   arrows, page keys: scroll",
		 top_order_name(screen->order));
	draw_line(LINES - 1, keys, screen->bar);
	refresh();
}

struct screen *screen_open(enum top_order order)
{
	SCREEN *terminal;
	struct screen *screen;

	if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO))
		return NULL;
	terminal = newterm(NULL, stdout, stdin);
	if (!terminal)
		return NULL;
	screen = need(calloc(1, sizeof(*screen)));
	*screen = (struct screen){ .terminal = terminal, .order = order, .bar = A_REVERSE };
	/* The terminal cannot move its cursor. */
	if (!tigetstr("cup")) {
		screen_close(screen);
		return NULL;
	}
	if (colour_is_wanted() && has_colors() && start_color() == OK) {
		use_default_colors();
		init_pair(PAIR_BAR, COLOR_BLACK, COLOR_CYAN);
		screen->bar = COLOR_PAIR(PAIR_BAR);
	}
	cbreak();
	noecho();
	curs_set(0);
	keypad(stdscr, TRUE);
	nodelay(stdscr, TRUE);
	draw(screen);
	return screen;
}

void screen_close(struct screen *screen)
{
	endwin();
	delscreen(screen->terminal);
	for (size_t i = 0; i < TOP_NR_ORDERS; i++)
		free(screen->texts[i]);
	free(screen);
}

void screen_show(struct screen *screen, const struct top_report *report)
{
	for (enum top_order order = 0; order < TOP_NR_ORDERS; order++) {
		size_t size;
		FILE *out;

		free(screen->texts[order]);
		out = need(open_memstream(&screen->texts[order], &size));
		top_text(out, report, order);
		need(fclose(out) ? NULL : screen->texts[order]);
	}
	draw(screen);
}

bool screen_handle_keys(struct screen *screen)
{
	int key;

	while ((key = getch()) != ERR) {
		if (key == 'q')
			return false;
		if (key == 's')
			screen->order = (screen->order + 1) % TOP_NR_ORDERS;
		else if (key == KEY_DOWN || key == KEY_UP)
			screen->first_row += key == KEY_DOWN ? 1 : -1;
		else if (key == KEY_NPAGE || key == KEY_PPAGE)
			screen->first_row += key == KEY_NPAGE ? page_rows() : -page_rows();
		/* Also for KEY_RESIZE. */
		draw(screen);
	}
	return true;
}
