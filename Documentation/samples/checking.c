// SPDX-License-Identifier: MIT
#include <psmu/coherence.h>
#include <psmu/program.h>
#include <sys/mman.h>
#include <unistd.h>

#include "sample.h"

/* sample: program */
static void print(enum psmu_finding finding, const char *text, void *context)
{
	fprintf(stderr, "%s\n", text);
}

static bool is_safe(struct psmu_program *program, struct psmu_stmt *body)
{
	/* If compiling fails, so does the check. */
	psmu_program_compile(program, body);
	return psmu_program_check(program, print, NULL) == 0;
}

/* end of sample */

static struct psmu_type my_type;

static int check_type(void)
{
	/* sample: type */
	if (psmu_coherence_check(&my_type, PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64), NULL,
				 NULL)) {
		fprintf(stderr, "%s\n", psmu_last_error());
		return 1;
	}
	/* end of sample */
	return 0;
}

/* sample: arguments */
static bool amounts(struct psmu_sample *sample, void *context)
{
	static const int64_t values[] = { 500, -7 };

	if (sample->method != PSMU_UPDATE || sample->index == 2)
		return false;
	memcpy(sample->arg, &values[sample->index], sample->arg_size);
	return true;
}

static int check_amounts(const struct psmu_var_opts *var_opts, struct psmu_coherence **result)
{
	return psmu_coherence_check(&my_type, var_opts,
				    PSMU_OPTS(psmu_coherence_opts, .sample = amounts), result);
}

/* end of sample */

static char complaint[2048];
static int real_stderr;

static void divert_stderr(void)
{
	int fd = memfd_create("stderr", 0);

	real_stderr = dup(STDERR_FILENO);
	EXPECT(fd >= 0 && real_stderr >= 0 && dup2(fd, STDERR_FILENO) >= 0);
	close(fd);
}

/* Copies what was written since divert_stderr() into complaint. */
static void restore_stderr(void)
{
	ssize_t length = pread(STDERR_FILENO, complaint, sizeof(complaint) - 1, 0);

	dup2(real_stderr, STDERR_FILENO);
	close(real_stderr);
	EXPECT(length >= 0);
	complaint[length] = '\0';
}

static struct psmu_stmt *forward(struct psmu_program *p, struct psmu_var *from, struct psmu_var *to)
{
	return PSMU_IF_PRESENT(p, from, PSMU_CALL(p, to, PSMU_EMIT, psmu_i64(1)), PSMU_NOTHING(p));
}

static bool forwarders_are_safe(bool ring)
{
	const struct psmu_var_opts *opts = PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64);
	struct psmu_program *p = psmu_program_create(NULL);
	struct psmu_var *a = PSMU_DECLARE(p, "A", PSMU_SIGNAL, opts);
	struct psmu_var *b = PSMU_DECLARE(p, "B", PSMU_SIGNAL, opts);
	struct psmu_stmt *both =
		PSMU_PAR(p, forward(p, a, b), ring ? forward(p, b, a) : forward(p, a, b));
	bool safe;

	divert_stderr();
	safe = is_safe(p, PSMU_LOCAL(p, a, PSMU_LOCAL(p, b, both)));
	restore_stderr();
	psmu_program_destroy(p);
	return safe;
}

static void check_programs(void)
{
	struct psmu_program *p = psmu_program_create(NULL);

	EXPECT(forwarders_are_safe(false) && !complaint[0]);
	EXPECT(!forwarders_are_safe(true));
	EXPECT(strstr(complaint, ": A.present may wait for A.emit, which is held up by B.present"));
	EXPECT(strstr(complaint, ": B.present may wait for B.emit, which is held up by A.present"));

	EXPECT(!is_safe(p, PSMU_COPY(p, psmu_i64(1), psmu_i64(2))));
	psmu_program_destroy(p);
}

/* Notes the amounts in three bits, of which the last stands for all others. */
static void note_amount(void *sum, const void *value, size_t size, void *seen)
{
	int64_t amount;

	memcpy(&amount, value, sizeof(amount));
	*(int *)seen |= amount == 500 ? 1 : amount == -7 ? 2 : 4;
	memcpy(sum, value, size);
}

static void check_types(void)
{
	struct psmu_coherence *result;
	int seen = 0, ret;

	my_type = *PSMU_MVAR;
	EXPECT(check_type() == 0);

	ret = check_amounts(PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64, .combine = note_amount,
				      .context = &seen),
			    &result);
	EXPECT(ret == 0 && result->complete && seen == 3);
	psmu_coherence_destroy(result);

	my_type.policy = "put (empty): put. take (full): update. update (full): update";
	divert_stderr();
	ret = check_type();
	restore_stderr();
	EXPECT(ret == 1);
	EXPECT(strstr(complaint, "in either order, but one can stop the other."));
	EXPECT(strstr(complaint, "thread A: take() has to wait, as it is not admissible"));
}

int main(void)
{
	check_programs();
	check_types();
	return 0;
}
