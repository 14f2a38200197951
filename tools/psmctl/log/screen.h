/* SPDX-License-Identifier: MIT */
/* The full-screen view of psmctl top. This is all that needs ncurses. */
#ifndef PSMCTL_LOG_SCREEN_H
#define PSMCTL_LOG_SCREEN_H

#include "psmctl/log/top.h"

struct screen;

#ifdef HAVE_NCURSES

/* NULL unless standard input and output are a terminal that can move its cursor. */
struct screen *screen_open(enum top_order order);
void screen_close(struct screen *screen);
void screen_show(struct screen *screen, const struct top_report *report);
/* Obeys the keys that have been pressed. Returns false if the user has quit. */
bool screen_handle_keys(struct screen *screen);

#else

static inline struct screen *screen_open(enum top_order order)
{
	return NULL;
}

static inline void screen_close(struct screen *screen)
{
}

static inline void screen_show(struct screen *screen, const struct top_report *report)
{
}

static inline bool screen_handle_keys(struct screen *screen)
{
	return true;
}

#endif

#endif /* PSMCTL_LOG_SCREEN_H */
