// SPDX-License-Identifier: MIT
/* psmctl doctor: try each engine as a program would, and say how to fix what fails. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "psmctl/doctor/fix.h"
#include "psmctl/format/json.h"
#include "psmctl/format/table.h"
#include "psmctl/psmctl.h"

enum {
	CHECK_MODULE,
	CHECK_DEVICE,
	CHECK_KERNEL,
	CHECK_USER,
	CHECK_CHOICE,
	NR_CHECKS
};

static const char *const check_names[NR_CHECKS] = { "module", "device", "kernel", "user",
						    "choice" };

struct check {
	bool ok;
	char detail[256];
};

struct diagnosis {
	struct check checks[NR_CHECKS];
	/* The engine that programs get, or NULL. */
	const char *engine;
	char *fix;
};

/* Runs a tick. Returns the engine that did, or a negative errno. */
static int try_engine(struct check *check, enum psmu_engine engine)
{
	struct psmu_domain *domain;
	int ret = psmu_domain_create(
		PSMU_OPTS(psmu_domain_opts, .name = "psmctl doctor", .engine = engine), &domain);

	if (!ret) {
		ret = psmu_pause(psmu_domain_root(domain)) ?: (int)psmu_domain_engine(domain);
		psmu_domain_destroy(domain);
	}
	check->ok = ret >= 0;
	snprintf(check->detail, sizeof(check->detail), "%s",
		 check->ok ? "the engine has run a tick" : psmu_last_error());
	return ret;
}

static void check_module(struct check *check)
{
	const char *obstacle = module_obstacle();

	check->ok = !access("/sys/class/misc/psm", F_OK);
	if (check->ok || !obstacle)
		snprintf(check->detail, sizeof(check->detail), "psm is %sloaded",
			 check->ok ? "" : "not ");
	else
		snprintf(check->detail, sizeof(check->detail), "psm is not loaded, and %s",
			 obstacle);
}

/* Returns 0 or an errno. */
static int check_device(struct check *check)
{
	int error = eaccess(PSM_DEVICE, R_OK | W_OK) ? errno : 0;

	check->ok = !error;
	snprintf(check->detail, sizeof(check->detail), PSM_DEVICE ": %s",
		 error ? strerror(error) : "you may read and write it");
	return error;
}

static void check_choice(struct diagnosis *diagnosis)
{
	struct check *check = &diagnosis->checks[CHECK_CHOICE];
	int engine = try_engine(check, PSMU_ENGINE_AUTO);
	const char *setting = getenv("PSM_ENGINE");

	if (engine < 0)
		return;
	diagnosis->engine = psmu_engine_name(engine);
	snprintf(check->detail, sizeof(check->detail),
		 "programs get the %s engine; PSM_ENGINE is %s", diagnosis->engine,
		 setting && *setting ? setting : "not set");
}

static void diagnose(struct diagnosis *diagnosis)
{
	struct check *checks = diagnosis->checks;
	int device = check_device(&checks[CHECK_DEVICE]);
	int kernel = try_engine(&checks[CHECK_KERNEL], PSMU_ENGINE_KERNEL);
	const char *setting = getenv("PSM_ENGINE");

	check_module(&checks[CHECK_MODULE]);
	try_engine(&checks[CHECK_USER], PSMU_ENGINE_USER);
	check_choice(diagnosis);
	/* The library's error has advice of its own, which the fix below replaces. */
	if (kernel < 0 && device)
		strcpy(checks[CHECK_KERNEL].detail, "the engine needs " PSM_DEVICE);

	if (setting && *setting && !diagnosis->engine && strcmp(setting, "kernel") &&
	    strcmp(setting, "user") && strcmp(setting, "auto"))
		diagnosis->fix = need(strdup("unset PSM_ENGINE"));
	else if (kernel == -ENODEV)
		diagnosis->fix = checks[CHECK_MODULE].ok ? fix_device() : fix_load();
	else if (kernel == -EACCES)
		diagnosis->fix = fix_access();
	else if (kernel == -EPROTONOSUPPORT)
		diagnosis->fix = fix_reload();
	if (!diagnosis->fix && !diagnosis->engine && checks[CHECK_USER].ok)
		diagnosis->fix = need(strdup("export PSM_ENGINE=user"));
}

static void report_text(const struct diagnosis *diagnosis)
{
	static const char *const titles[] = { "CHECK", "OK", "DETAIL", NULL };
	struct table *table = table_create(titles);

	for (size_t i = 0; i < NR_CHECKS; i++) {
		const struct check *check = &diagnosis->checks[i];

		table_cell(table, "%s", check_names[i]);
		table_cell(table, "%s", check->ok ? "yes" : "no");
		table_colour(table, check->ok ? COLOUR_GOOD : COLOUR_BAD);
		table_cell(table, "%s", check->detail);
	}
	table_finish(table);
	if (!diagnosis->fix)
		return;
	printf("\nTo %s:\n", diagnosis->engine ? "get the kernel engine" : "let programs run");
	colour_print(COLOUR_BOLD, "  %s", diagnosis->fix);
	putchar('\n');
}

static void report_json(const struct diagnosis *diagnosis)
{
	struct json json = {};

	json_begin_object(&json, NULL);
	json_string(&json, "engine", diagnosis->engine);
	json_string(&json, "fix", diagnosis->fix);
	json_begin_object(&json, "checks");
	for (size_t i = 0; i < NR_CHECKS; i++) {
		json_begin_object(&json, check_names[i]);
		json_bool(&json, "ok", diagnosis->checks[i].ok);
		json_string(&json, "detail", diagnosis->checks[i].detail);
		json_end_object(&json);
	}
	json_end_object(&json);
	json_end_object(&json);
}

static enum status run_doctor(const struct command *command, int argc, char **argv)
{
	bool json = parse_json_option(command, argc, argv);
	struct diagnosis diagnosis = {};

	if (optind < argc)
		usage_error(command, "unexpected argument '%s'", argv[optind]);

	diagnose(&diagnosis);
	if (json)
		report_json(&diagnosis);
	else
		report_text(&diagnosis);
	free(diagnosis.fix);
	return diagnosis.engine ? STATUS_OK : STATUS_TROUBLE;
}

const struct command doctor_command = {
	.name = "doctor",
	.synopsis = "[--json]",
	.summary = "check the module and the engines",
	.help = "Says whether the module is loaded and usable, which engine programs get,\n"
		"and which command mends what is wrong. It changes nothing. The exit status\n"
		"is 1 if programs would get no engine.\n"
		"\n"
		"  --json      print a JSON object\n"
		"  -h, --help  show this text\n",
	.run = run_doctor,
};
