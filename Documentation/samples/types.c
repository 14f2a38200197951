// SPDX-License-Identifier: MIT
#include <psmu/containers.h>

#include "sample.h"

/* sample: event */
static int sensor(struct psmu_thread *self, void *faults)
{
	return psmu_emit_i64(self, faults, 100 + psmu_index(self));
}

/* Returns 3, and the codes are 100, 101 and 102, whichever process was first. */
static int collect_faults(struct psmu_thread *self, int64_t *codes, size_t size)
{
	struct psmu_fork *fork = psmu_fork_create(self);
	struct psmu_var *faults;

	if (psmu_var_create(self, "faults", PSMU_EVENT, PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64),
			    &faults))
		errx(1, "%s", psmu_last_error());
	for (int i = 0; i < 3; i++) {
		psmu_fork_add(fork, NULL, PSMU_PROCESS, sensor, faults);
		psmu_fork_book(fork, faults, PSMU_EMIT, 1);
	}
	psmu_fork_run(fork);
	return psmu_read(self, faults, codes, size);
}

/* end of sample */

int main(void)
{
	struct psmu_domain *domain = BEGIN();
	int64_t codes[4];

	EXPECT(collect_faults(psmu_domain_root(domain), codes, sizeof(codes)) == 3);
	EXPECT(codes[0] == 100 && codes[1] == 101 && codes[2] == 102);
	EXPECT(psmu_domain_destroy(domain) == 0);
	return 0;
}
