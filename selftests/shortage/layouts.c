// SPDX-License-Identifier: MIT
/* Shortages in giving variables layouts and last values, and in what tools do with a layout. */
#include <psmu/array.h>
#include <psmu/member.h>
#include <psmu/program.h>

#include "layout/layout.h"

#include "layout/structs.h"
#include "shortage/sweep.h"

#define OPTS(...) PSMU_OPTS(psmu_var_opts, __VA_ARGS__)

/* A struct joint with another unit stated, and with two fields swapped. */
PSMU_LAYOUT(counted_joint_layout, struct joint, on, angle, (turns, "rev"));

struct swapped {
	bool on;
	int16_t turns;
	float angle;
};

PSMU_LAYOUT(swapped_layout, struct swapped, on, turns, angle);

static const struct joint first_joint = { .turns = 3 };

/* Without memory for its text, a mismatch is still one. */
static int expect_mismatch(int ret)
{
	MUST(ret);
	return ret == -EPROTOTYPE && strstr(psmu_last_error(), "layouts of 'j' differ") ? 0 : ret;
}

static int declare_joints(struct psmu_thread *self, void *arg)
{
	const struct psmu_var_opts *const declarations[] = {
		OPTS(.layout = &joint_layout, .initial = &first_joint),
		OPTS(.value_size = sizeof(struct joint), .initial = &first_joint),
		OPTS(.layout = &counted_joint_layout, .initial = &first_joint,
		     .flags = PSMU_KEEPS_LAST),
	};
	const struct psmu_var_opts *swapped = OPTS(.layout = &swapped_layout);
	struct psmu_var *var;
	struct joint joint;

	for (size_t i = 0; i < ARRAY_SIZE(declarations); i++)
		TRY(psmu_var_declare(self, "j", PSMU_VAR, declarations[i], &var));
	TRY(psmu_var_open(self, "j", PSMU_VAR, declarations[0], &var));
	TRY(expect_mismatch(psmu_var_declare(self, "j", PSMU_VAR, swapped, &var)));
	TRY(expect_mismatch(psmu_var_open(self, "j", PSMU_VAR, swapped, &var)));
	TRY(psmu_pause(self));
	TRY(psmu_last(self, var, &joint, sizeof(joint)));
	TRY(psmu_printf(self, "%d", joint.turns));
	return 0;
}

static void declarations(void)
{
	in_domain(declare_joints, NULL);
}

SWEEP(declarations, "3")

static int run_with_local(struct psmu_thread *self, const struct psmu_var_opts *opts)
{
	struct psmu_program *p = psmu_program_create(NULL);
	struct psmu_var *local = PSMU_DECLARE(p, "local", PSMU_VAR, opts);
	int ret = psmu_program_compile(p, PSMU_LOCAL(p, local, PSMU_PAUSE(p)));

	ret = ret ?: psmu_program_run(self, p, NULL);
	psmu_program_destroy(p);
	return ret;
}

static int create_joints(struct psmu_thread *self, void *arg)
{
	const struct psmu_var_opts *opts =
		OPTS(.layout = &joint_layout, .initial = &first_joint, .flags = PSMU_KEEPS_LAST);
	struct psmu_array *array;
	struct joint joints[2];
	struct psmu_var *var;

	TRY(psmu_var_create(self, "j", PSMU_VAR, OPTS(.layout = &joint_layout), &var));
	TRY(expect_mismatch(
		psmu_var_open(self, "j", PSMU_VAR, OPTS(.layout = &swapped_layout), &var)));
	TRY(psmu_predict(self, var, PSMU_LAST, 1));
	TRY(psmu_array_create(self, "array", PSMU_VAR, opts, 5, 2, &array));
	TRY(run_with_local(self, opts));
	TRY(psmu_last(self, psmu_array_part(array, 2), joints, sizeof(joints)));
	TRY(psmu_last(self, var, joints, sizeof(*joints)));
	TRY(psmu_printf(self, "%d %d", joints[0].turns, joints[1].turns));
	return 0;
}

static void creations(void)
{
	in_domain(create_joints, NULL);
}

SWEEP(creations, "0 3")

static int note_path(const char *path, const struct layout_part *leaf, void *context)
{
	note(path);
	return 0;
}

static int use_layout(const struct layout *layout)
{
	struct psmu_layout *exported = layout_export(layout);
	int ret = exported ? psmu_layout_check(exported) : -ENOMEM;
	struct joint joints[2] = {};
	struct layout_part part;
	char *path;

	free(exported);
	MUST(layout_find(layout, "", &part));
	ret = ret   ?:
		      layout_parse(layout, &part,
				   "[{on: 1, angle: 2, turns: 3}, {on: 0, angle: 4, turns: 5}]",
				   joints);
	if (ret)
		return ret;
	MUST(joints[1].turns == 5);
	path = layout_path_at(layout, "at ", sizeof(struct joint), &part);
	if (!path)
		return -ENOMEM;
	note(path);
	free(path);
	return layout_walk(layout, " ", note_path, NULL);
}

static void tools(void)
{
	struct layout *one = NULL, *two = NULL;

	if (!SEEN(layout_build(&joint_layout, NULL, &one)) && !SEEN(layout_repeat(one, 2, &two)))
		SEEN(use_layout(two));
	free(one);
	free(two);
}

SWEEP(tools, "at [1].on [0].on [0].angle [0].turns [1].on [1].angle [1].turns")

TEST_HARNESS_MAIN
