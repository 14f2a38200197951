/* SPDX-License-Identifier: MIT */
/* Numbers are read and written with a decimal point, whatever locale the program has set. */
#ifndef PSMU_LAYOUT_C_LOCALE_H
#define PSMU_LAYOUT_C_LOCALE_H

#include <locale.h>

/* Returns the calling OS thread's locale, for c_locale_leave(). "C" takes no memory. */
static inline locale_t c_locale_enter(void)
{
	return uselocale(newlocale(LC_ALL_MASK, "C", (locale_t)0));
}

static inline void c_locale_leave(locale_t previous)
{
	locale_t ours = uselocale(previous);

	if (ours != previous)
		freelocale(ours);
}

#endif /* PSMU_LAYOUT_C_LOCALE_H */
