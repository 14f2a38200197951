// SPDX-License-Identifier: MIT
/* psmctl top: where a domain's time goes, interval by interval. */
#include <stdlib.h>
#include <strings.h>

#include "psmctl/cli/argument.h"
#include "psmctl/cli/lookup.h"
#include "psmctl/log/screen.h"
#include "psmctl/log/source.h"

#define KEY_PERIOD_NS (50 * NSEC_PER_MSEC)
#define MIN_DELAY_NS (10 * NSEC_PER_MSEC)

struct top {
	struct source source;
	struct profile profile;
	/* NULL if the reports are printed one after another. */
	struct screen *screen;
	enum top_order order;
	u64 delay_ns;
	u64 count;
	bool json;
	bool plain;
};

static enum top_order parse_order(const char *word)
{
	char *name = argument_trim(word);
	enum top_order order = 0;

	while (order < TOP_NR_ORDERS && strcasecmp(name, top_order_name(order)))
		order++;
	free(name);
	if (order == TOP_NR_ORDERS)
		usage_error(&top_command, "'%s' is none of critical, running, blocked and name",
			    word);
	return order;
}

static void parse(struct top *top, int argc, char **argv)
{
	static const struct option options[] = { { "count", required_argument, NULL, 'n' },
						 { "delay", required_argument, NULL, 'd' },
						 { "sort", required_argument, NULL, 's' },
						 { "plain", no_argument, NULL, 'p' },
						 { OPTION_JSON },
						 { OPTION_HELP },
						 {} };
	int option;

	while ((option = next_option(&top_command, argc, argv, options)) >= 0) {
		if (option == 'n')
			top->count = argument_count(&top_command, optarg, "reports", UINT32_MAX);
		else if (option == 'd')
			top->delay_ns = argument_seconds(&top_command, optarg);
		else if (option == 's')
			top->order = parse_order(optarg);
		top->json |= option == 'j';
		top->plain |= option == 'p';
	}
	if (top->delay_ns < MIN_DELAY_NS)
		usage_error(&top_command, "the delay must be at least 0.01 seconds");
	top->source.domain = argument_domain(&top_command, argc, argv);
}

/* Returns false if there will be no other interval. */
static bool measure(struct top *top)
{
	u64 end_ns = now_ns() + top->delay_ns;
	struct log_entry entry;
	int ret;

	do {
		u64 deadline = min_u64(end_ns, now_ns() + KEY_PERIOD_NS);

		while ((ret = source_next(&top->source, &entry, deadline)) > 0)
			profile_update(&top->profile, &entry);
		if (top->screen && !screen_handle_keys(top->screen))
			return false;
	} while (!ret && now_ns() < end_ns);
	return !ret;
}

static void report(struct top *top, bool first)
{
	uint64_t overruns = top->source.snapshot->info.total_overruns;
	struct top_report report = { .profile = &top->profile };

	timeline_cut(&top->profile.timeline, top->source.caught_up_ns);
	source_take_snapshot(&top->source);
	report.domain = &top->source.snapshot->info;
	report.length_ns = max_u64(top->profile.timeline.now_ns - top->profile.start_ns, 1);
	/* Not from the snapshot, which may be far ahead of the log. */
	report.ticks = top->profile.tick - top->profile.start_tick;
	report.overruns = report.domain->total_overruns - overruns;

	if (top->screen) {
		screen_show(top->screen, &report);
	} else if (top->json) {
		top_json(&report, top->order);
	} else {
		fputs(first ? "" : "\n", stdout);
		top_text(stdout, &report, top->order);
	}
	profile_restart(&top->profile);
}

static enum status run_top(const struct command *command, int argc, char **argv)
{
	/* Without PSM_LOG_BRAKE, since measuring a program must not slow it down. */
	struct top top = { .source.flags = PSM_LOG_THREADS, .delay_ns = NSEC_PER_SEC };
	enum status status;
	bool more = true;

	parse(&top, argc, argv);
	status = source_open(&top.source);
	if (status)
		return status;
	profile_init(&top.profile);
	/* With a count, the last report would vanish with the screen. */
	if (!top.json && !top.plain && !top.count)
		top.screen = screen_open(top.order);

	for (u64 done = 0; more && (!top.count || done < top.count); done++) {
		more = measure(&top);
		report(&top, !done);
	}
	if (top.screen)
		screen_close(top.screen);
	profile_release(&top.profile);
	return source_close(&top.source);
}

const struct command top_command = {
	.name = "top",
	.synopsis = "[OPTION...] [DOMAIN]",
	.summary = "show where a domain's time goes, live",
	.help = "Shows the rate of ticks, how long they take, the critical path of the slowest,\n"
		"and each thread's share. On a terminal it fills the screen until q is pressed.\n"
		"\n" LOOKUP_HELP "\n"
		"  -d, --delay SECONDS  between two reports; by default 1\n"
		"  -n, --count N        print N reports, and stop\n"
		"  --sort COLUMN        critical (the default), running, blocked or name\n"
		"  --plain              print one report after another, on a terminal too\n"
		"  --json               print each report as a line of JSON\n"
		"  -h, --help           show this text\n",
	.letters = "d:n:",
	.run = run_top,
};
