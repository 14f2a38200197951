// SPDX-License-Identifier: MIT
/* Each limit of a rig file, and files on which a quadratic reader would pass the time-out. */
#include "rigfile/reading.h"

#define MAX_SIZE (4 << 20)

static char file[MAX_SIZE + 2];
static size_t length;

/* Adds @count copies of @text to the file, with each '?' as the copy's number and '^' as the next. */
static void add(unsigned int count, const char *text)
{
	for (unsigned int i = 0; i < count; i++) {
		for (const char *at = text; *at; at++) {
			if (length + 10 > sizeof(file) && (strchr("?^", *at) || length > MAX_SIZE))
				abort();
			if (*at == '?' || *at == '^')
				length += sprintf(file + length, "%u", i + (*at == '^'));
			else
				file[length++] = *at;
		}
	}
}

/* Reads the file, and begins another. */
static const char *finish(void)
{
	size_t size = length;

	length = 0;
	return read_bytes(file, size);
}

TEST(a_file_has_up_to_4_mib)
{
	for (unsigned int extra = 0; extra < 2; extra++) {
		add(1, MEMBERS);
		add(MAX_SIZE - length + extra, "#");
		CONTAINS(extra ? "f: a rig file has at most 4 MiB" : "a: <p>", finish());
	}
}

TEST(a_rig_has_up_to_4000_members)
{
	for (unsigned int extra = 0; extra < 2; extra++) {
		add(1, "x-a: &a {run: p, env: {A: 1, B: 2}}\nmembers:\n");
		add(4000 + extra, "  m?: {<<: *a, node: ?}\n");
		CONTAINS(extra ? "f:2:1: there are 4001 members; a rig has from 1 to 4000" :
				 "m3999: <p> env:A=<1> env:B=<2> node=3999",
			 finish());
	}
}

TEST(values_nest_up_to_64_deep)
{
	for (unsigned int extra = 0; extra < 2; extra++) {
		add(1, MEMBERS "parameters:\n  p: ");
		add(62 + extra, "[");
		add(62 + extra, "]");
		CONTAINS(extra ? "f:3:68: lists and mappings are nested more than 64 deep" : "[[]]",
			 finish());
	}
}

TEST(endless_nesting_is_refused)
{
	static const char *const openings[] = { "[", "{", "[\n", "{a: ", "- " };

	for (size_t i = 0; i < ARRAY_SIZE(openings); i++) {
		add(1000000, openings[i]);
		CONTAINS("nested more than 64 deep", finish());
	}
	add(1, "x-0: &a0 []\n");
	add(100, "x-^: &a^ [*a?]\n");
	CONTAINS("nested more than 64 deep", finish());
}

TEST(aliases_cannot_multiply_without_end)
{
	add(1, "x-0: &a0 a\n");
	add(9, "x-^: &a^ [*a?, *a?, *a?, *a?, *a?, *a?, *a?, *a?, *a?, *a?]\n");
	CONTAINS("more than 1000000 keys and values", finish());

	add(1, "x-0: &a0 {}\n");
	add(50000, "x-^: &a^ {<<: *a?, k?: 1}\n");
	CONTAINS("more than 1000000 keys and values", finish());

	add(1, "x-0: &a ");
	add(100000, "a");
	add(1, "\n");
	add(1000, "x-^: *a\n");
	CONTAINS("more than 16 MiB of text", finish());
}

TEST(many_keys_and_anchors_are_read)
{
	add(1, MEMBERS "parameters:\n");
	add(50000, "  p?: &a? ?\n  q?: *a?\n");
	CONTAINS("parameter:q49999=<49999>", finish());
}

TEST(many_ranges_of_cpus_are_read)
{
	add(1, "members:\n  a:\n    run: p\n    cpus: ");
	add(500000, "0-8191,");
	add(1, "0");
	CONTAINS("cpu=8191", finish());
}

TEST(many_tag_directives_are_refused)
{
	add(200000, "%TAG !t?! x\n");
	CONTAINS("a rig file has no tags", finish());
}

TEST(the_report_ends_after_20_mistakes)
{
	add(1, MEMBERS);
	add(20, "k?: 1\n");
	EXPECT_EQ(NULL, strstr(finish(), "more mistakes"));
	add(50000, "k?: 1\n");
	CONTAINS("or node_timeout\nf: there are more mistakes than these 20", finish());
}

TEST(a_message_has_only_the_start_of_a_long_text)
{
	add(1, MEMBERS "overrun: a");
	add(100000, "é");
	CONTAINS("éé...'; use", finish());
	MISTAKE("unknown value 'a...'", MEMBERS "overrun: \"a\\nb\"");
}

TEST_HARNESS_MAIN
