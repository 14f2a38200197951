// SPDX-License-Identifier: MIT
#include <psmu/rules.h>

#include "sample.h"

static int64_t gcd_of_15_and_6(struct psmu_thread *self)
{
	/* sample: gcd */
	struct psmu_module *m = psmu_module_create();
	struct psmu_register *x = PSMU_REGISTER_I64(m, "x", 15);
	struct psmu_register *y = PSMU_REGISTER_I64(m, "y", 6);
	int64_t gcd;

	PSMU_RULE(m, "swap",
		  PSMU_WHEN(m, PSMU_CALC(m, y, "&&", PSMU_CALC(m, x, ">", y)),
			    PSMU_AT_ONCE(m, PSMU_ASSIGN(m, x, y), PSMU_ASSIGN(m, y, x))));
	PSMU_RULE(m, "subtract",
		  PSMU_WHEN(m, PSMU_CALC(m, y, "&&", PSMU_CALC(m, x, "<=", y)),
			    PSMU_ASSIGN(m, y, PSMU_CALC(m, y, "-", x))));

	if (psmu_module_run(self, m, NULL) || psmu_register_get(m, x, &gcd, sizeof(gcd)))
		errx(1, "%s", psmu_last_error());
	psmu_module_destroy(m);
	/* end of sample */
	return gcd;
}

/* The greatest common divisor of two numbers from a fifo, on the parallel scheduler. */
static void serve(struct psmu_thread *self, struct psmu_var *jobs, struct psmu_var *answer)
{
	struct psmu_module *m = psmu_module_create();
	struct psmu_register *x = PSMU_REGISTER_I64(m, "x", 0);
	struct psmu_register *y = PSMU_REGISTER_I64(m, "y", 0);
	struct psmu_action *divide = PSMU_ASSIGN(m, y, PSMU_CALC(m, x, "%", y));

	PSMU_RULE(m, "divide", PSMU_WHEN(m, y, PSMU_AT_ONCE(m, PSMU_ASSIGN(m, x, y), divide)));

	/* sample: variables */
	PSMU_IMPORT(m, x, jobs, PSMU_POP);
	PSMU_IMPORT(m, y, jobs, PSMU_POP);
	PSMU_EXPORT(m, x, answer, PSMU_EMIT);
	/* end of sample */

	/* sample: parallel */
	psmu_module_run(self, m, PSMU_OPTS(psmu_module_opts, .workers = 4, .place = PSMU_PTHREAD));
	/* end of sample */
	EXPECT(psmu_module_firings(m) == 3);
	psmu_module_destroy(m);
}

int main(void)
{
	const struct psmu_var_opts *two = PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64, .capacity = 2);
	struct psmu_domain *domain = BEGIN();
	struct psmu_thread *self = psmu_domain_root(domain);
	struct psmu_var *jobs, *answer;
	int64_t gcd;

	EXPECT(gcd_of_15_and_6(self) == 3);

	EXPECT(psmu_var_create(self, "jobs", PSMU_FIFO, two, &jobs) == 0);
	EXPECT(psmu_var_create_i64(self, "answer", PSMU_SIGNAL, 0, &answer) == 0);
	EXPECT(psmu_push_i64(self, jobs, 1071) == 0 && psmu_push_i64(self, jobs, 462) == 0);
	serve(self, jobs, answer);
	EXPECT(psmu_read_i64(self, answer, &gcd) == 0 && gcd == 21);
	EXPECT(psmu_domain_destroy(domain) == 0);
	return 0;
}
