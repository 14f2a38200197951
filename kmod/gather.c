// SPDX-License-Identifier: GPL-2.0
/*
 * One request for many carriers. A woken carrier that is not the last to answer may count the tally
 * down instead of entering, and the next to enter takes its operations along. That saves it a
 * system call.
 *
 * Members can write anything to the tally, so it only says how far to look. Operations
 * may be taken at any time, and a carrier that is overlooked enters by itself.
 */
#include "driver.h"

/*
 * Has the core take the operations of @count carriers, or of all that have any. Only those
 * found idle leave the list, so that a tick like the last one does not change it.
 */
static void psm_gather(struct psm_kcarrier *self, u32 count)
{
	struct psm_kdomain *kdom = self->kdom;
	struct psm_kcarrier *kc, *next;
	unsigned int visited = 0;

	list_for_each_entry_safe(kc, next, &kdom->woken, woken_link) {
		if (kc->unheard && psm_carrier_take_along(&kdom->core, &kc->core)) {
			psm_kcarrier_heard(kc);
			if (!--count)
				return;
		} else if (!kc->unheard && kc != self) {
			list_del_init(&kc->woken_link);
		}
		if (++visited > PSM_SHORT_LOOP)
			cond_resched();
	}
}

/* psm_domain_enter(), also for those who have counted down. */
int psm_gather_and_enter(struct psm_kcarrier *kc)
{
	struct psm_kdomain *kdom = kc->kdom;
	u32 *tally = &kdom->tally->unheard;
	/* Pairs with the release in count_down(). */
	u32 seen = smp_load_acquire(tally);
	int ret;

	psm_kcarrier_heard(kc);
	if (seen != kdom->announced_unheard)
		psm_gather(kc, kdom->announced_unheard - seen);
	ret = psm_domain_enter(&kdom->core, &kc->core);

	WRITE_ONCE(kdom->tally->entered, kc->core.id);
	/* Those who have counted down meanwhile are left to the next. */
	kdom->announced_unheard = kdom->nr_unheard;
	WRITE_ONCE(*tally, kdom->nr_unheard - (seen - READ_ONCE(*tally)));
	return ret;
}
