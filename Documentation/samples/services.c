// SPDX-License-Identifier: MIT
#include <psmu/services.h>

#include "sample.h"

enum {
	WRITERS = 3
};

struct message {
	unsigned int from;
};

static int writer(struct psmu_thread *self, void *arg)
{
	struct message message = { psmu_index(self) };
	/* sample: services */
	struct psmu_semaphore lock = { psmu_chan_named("lock", 0), 1 };
	struct psmu_mailbox inbox = { psmu_chan_named("inbox", sizeof(struct message)) };

	psmu_down(self, lock);
	psmu_post(self, inbox, &message);
	psmu_up(self, lock);
	/* end of sample */
	return 0;
}

static int poll_event(struct psmu_thread *self, struct psmu_evt *event)
{
	return psmu_sync(self, PSMU_CHOOSE(psmu_evt_tag(event, 1), psmu_evt_timeout(0)));
}

int main(void)
{
	struct psmu_semaphore lock = { psmu_chan_named("lock", 0), 1 };
	struct psmu_mailbox inbox = { psmu_chan_named("inbox", sizeof(struct message)) };
	struct psmu_domain *domain = BEGIN();
	struct psmu_thread *self = psmu_domain_root(domain);
	struct psmu_fork *fork = psmu_fork_create(self);
	struct message message;

	for (int i = 0; i < WRITERS; i++)
		psmu_fork_add(fork, NULL, PSMU_PROCESS, writer, NULL);
	EXPECT(psmu_fork_run(fork) == 0);

	for (unsigned int i = 0; i < WRITERS; i++)
		EXPECT(psmu_pick_up(self, inbox, &message) == 0 && message.from == i);
	EXPECT(poll_event(self, psmu_evt_pick_up(inbox, NULL)) == 0);
	/* The count is 1 again. */
	EXPECT(poll_event(self, psmu_evt_down(lock)) == 1);
	EXPECT(poll_event(self, psmu_evt_down(lock)) == 0);
	EXPECT(psmu_domain_destroy(domain) == 0);
	return 0;
}
