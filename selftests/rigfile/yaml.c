// SPDX-License-Identifier: MIT
/* A rig file as editors save it, and the parts of YAML that it may and may not use. */
#include <fcntl.h>
#include <sys/stat.h>
#include <uchar.h>

#include "rigfile/reading.h"

#define SAMPLE(prefix) prefix##"members:\n  é:\n    run: |\n      './a b' \\\n        😀\n"
#define SAMPLE_MEMBERS "é: <./a b> <😀>"

TEST(line_ends_and_markers_do_not_matter)
{
	GIVES(SAMPLE_MEMBERS, SAMPLE());
	GIVES(SAMPLE_MEMBERS, "\xef\xbb\xbf" SAMPLE());
	GIVES(SAMPLE_MEMBERS, "%YAML 1.2\n---\n" SAMPLE() "...\n# “end”\n");
	GIVES(SAMPLE_MEMBERS,
	      "members:\r\n  é:\r\n    run: |\r\n      './a b' \\\r\n        😀\r\n");
	GIVES(SAMPLE_MEMBERS, "members:  \r  é:\r    run:\t./a\\ b 😀");
	GIVES(SAMPLE_MEMBERS, "{\n\t\"members\":{\"\\u00e9\":{\"run\":[\".\\/a b\",\"😀\"]}}\n}");
}

TEST(utf16_is_read_in_both_byte_orders)
{
	char16_t units[] = u"\ufeff" SAMPLE(u);
	size_t size = sizeof(units) - sizeof(*units);

	EXPECT_STREQ(DEFAULTS "\n" SAMPLE_MEMBERS, read_bytes((char *)units, size));
	CONTAINS("f:1:2: there is a NUL byte", read_bytes((char *)(units + 1), 8));
	for (size_t i = 0; i < ARRAY_SIZE(units); i++)
		units[i] = __builtin_bswap16(units[i]);
	EXPECT_STREQ(DEFAULTS "\n" SAMPLE_MEMBERS, read_bytes((char *)units, size));
	CONTAINS("f:5:10: this character is not valid", read_bytes((char *)units, size - 1));
}

TEST(what_is_not_text_is_refused_with_its_place)
{
	CONTAINS("f:2:2: there is a NUL byte", read_bytes("\r\na\0b", 5));
	MISTAKE("f:2:6: this character is not valid; save the file as UTF-8", "\n# caf\xe9\n");
	MISTAKE("f:1:4: there is a control character (U+001B)", "a: \33[0m");
	MISTAKE("f:1:20: a text cannot hold a NUL byte", "members: {a: {run: \"p\\0q\"}}");
}

TEST(an_empty_file_is_refused)
{
	MISTAKE("f:1:1: the file is empty", "");
	MISTAKE("f:1:1: the file is empty", "\xef\xbb\xbf# nothing\n\n");
	MISTAKE("the file is empty", "---\n");
}

TEST(tabs_for_indentation_are_named)
{
	MISTAKE("f:2:1: there is a tab", "members:\n\ta: {run: p}\n");
	MISTAKE("f:4:3: there is a tab", "members:\n  a:\n    run: p\n  \tnode: 1\n");
}

TEST(characters_from_word_processors_are_named)
{
	MISTAKE("f:1:20: there is a typographic quote (U+201C)", "members: {a: {run: “./a b”}}");
	MISTAKE("a typographic quote (U+2018)", "members: {a: {run: \"p ‘a b’\"}}");
	MISTAKE("a typographic quote (U+201E)", "members: {a: {run: p, env: {X: „x“}}}");
	MISTAKE("f:1:21: there is a no-break space (U+00A0)", "members: {a: {run: p\u00a0-v}}");
	MISTAKE("f:1:8: there is a no-break space", "period:\u00a01ms\n" MEMBERS);
	MISTAKE("f:2:8: there is a no-break space", "#\u00a0\nperiod:\u00a01ms\n" MEMBERS);
	MISTAKE("an invisible character (U+200B)", "members: {a\u200b: {run: p}}");
	CONTAINS("f:2:1: there is a no-break space",
		 read_text("members:\n\u00a0\u00a0a: {run: p}\n"));
	GIVES("a: <p> <“x”\u00a0> env:X=<‘y’>",
	      "members: {a: {run: \"p '“x”\u00a0'\", env: {X: '‘y’'}}}");
}

TEST(mistakes_of_syntax_get_a_place_and_advice)
{
	MISTAKE("f:2:1: this is not YAML", "members: {a: {run: p}\n");
	MISTAKE("from line 1; is a comma or a closing bracket missing?", "members: {a: {run: p}\n");
	MISTAKE("is a closing quote missing?", "members: {a: {run: 'p}}\n");
	MISTAKE("that quotes enclose a whole value", "members:\n  a:\n    run: './a b' -v\n");
	MISTAKE("that each key ends with ': '", "period:1ms\n" MEMBERS);
	MISTAKE("put text that begins with a sign in quotes", "members: {a: {run: [ls, *.c]}}");
	MISTAKE("within single quotes a backslash is itself", "members: {a: {run: \"a\\.b\"}}");
	MISTAKE("remove Markdown's line of backticks", "```yaml\n" MEMBERS "```\n");
	MISTAKE("f:1:11: a key must be a word", "members: {{name}: {run: p}}");
}

TEST(tags_and_further_documents_are_refused)
{
	MISTAKE("f:1:9: a rig file has no tags", "period: !!float 1\n" MEMBERS);
	MISTAKE("f:1:10: a rig file has no tags", "members: !include {a: {run: p}}");
	MISTAKE("f:1:1: a rig file has no tags", "%TAG ! x\n---\n" MEMBERS);
	MISTAKE("f:2:1: a second document begins here", MEMBERS "---\n" MEMBERS);
}

TEST(aliases_stand_for_the_latest_anchor_of_their_name)
{
	GIVES("a: <p> <1>\nb: <p> <1>\nc: <q>",
	      "x-old: &n q\nmembers:\n  c: {run: *n}\n  a: &m {run: [&n p, 1]}\n  b: *m\n");
	GIVES("a: <q>", "x-a: [&n p, &n q]\nmembers: {a: {run: *n}}");
	MISTAKE("f:2:14: there is no anchor '&whel' above; the nearest is '&wheel'",
		"x-a: &wheel {run: p}\nmembers: {a: *whel}");
	MISTAKE("f:1:17: the alias '*m' is within what it stands for", "members: &m {a: *m}");
	MISTAKE("f:2:9: 'soon' is not a time", "x-a: &t soon\nperiod: *t\n" MEMBERS);
}

#define BASES "x-a: &a {run: a, node: 1}\nx-b: &b {run: b, priority: 2}\nx-c: &c {<<: *b}\n"

TEST(own_keys_win_over_merged_ones_and_earlier_merges_over_later)
{
	GIVES("m: <own> node=1", BASES "members: {m: {<<: *a, run: own}}");
	GIVES("m: <own> node=1", BASES "members: {m: {run: own, <<: *a}}");
	GIVES("m: <a> priority=2 node=1", BASES "members: {m: {<<: [*a, *c]}}");
	GIVES("<<: <p>", "members: {'<<': {run: p}}");
	MISTAKE("to merge several, write <<: [*a, *b]", BASES "members: {m: {<<: *a, <<: *b}}");
	MISTAKE("f:1:19: '<<' takes a mapping", "members: {m: {<<: a}}");
}

TEST(a_mistake_under_an_anchor_is_reported_once)
{
	MISTAKE("f:1:18: unknown key 'nod'", "x-a: &a {run: p, nod: 1}\nmembers: {a: *a, b: *a}");
}

static const char *read_path(const char *path)
{
	struct rig rig;

	return outcome(rig_read(&rig, path), &rig);
}

TEST(only_a_regular_file_is_read)
{
	char folder[] = "/tmp/rigfile-XXXXXX";
	int fd;

	ASSERT_NE(NULL, mkdtemp(folder));
	ASSERT_EQ(0, chdir(folder));
	fd = open("mon modèle.yaml", O_WRONLY | O_CREAT, 0600);
	EXPECT_LT(0, dprintf(fd, "%s", SAMPLE()));
	EXPECT_STREQ(DEFAULTS "\n" SAMPLE_MEMBERS, read_path("mon modèle.yaml"));
	EXPECT_EQ(0, ftruncate(fd, 1ULL << 36));
	EXPECT_STREQ("mon modèle.yaml: a rig file has at most 4 MiB", read_path("mon modèle.yaml"));
	EXPECT_EQ(0, close(fd) || unlink("mon modèle.yaml"));

	EXPECT_EQ(0, mkfifo("pipe", 0600));
	CONTAINS("pipe: this is a pipe", read_path("pipe"));
	CONTAINS(".: this is a folder", read_path("."));
	CONTAINS("/dev/zero: this is a device", read_path("/dev/zero"));
	CONTAINS("none: cannot read it: No such file", read_path("none"));
	EXPECT_EQ(0, unlink("pipe") || rmdir(folder));
}

TEST_HARNESS_MAIN
