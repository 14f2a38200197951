// SPDX-License-Identifier: MIT
/* Each key of a rig file, and what is said about wrong ones. */
#include "rigfile/reading.h"

/* A file whose one member has @keys, from line 4 and column 5. */
#define WITH(keys) "members:\n  a:\n    run: p\n    " keys "\n"
#define RUN(command) "members:\n  a:\n    run: " command "\n"
#define NAME_47 "n2345678901234567890123456789012345678901234567"

TEST(every_key_reaches_its_field)
{
	const char *all = read_text(
		"period: 1ms\nduration: 5s\nspeed: 0.5\noverrun: catch-up\n"
		"join_timeout: 1min\nexit_timeout: 2\nparameters: {gain: 2.5}\n"
		"members:\n  a:\n    run: ./a -v\n    inputs:\n      in: arm.q[3]\n"
		"    outputs: {out: force}\n    parameters: {mass: 40}\n    env: {B: 1, A: ''}\n"
		"    max_restarts: 7\n    on_failure: restart\n    cpus: 2\n    priority: 99\n"
		"    node: 3\n");

	CONTAINS("period=1000000 duration=5000000000 ticks=0 speed=0.5 overrun=catch-up ", all);
	CONTAINS(" join=60000000000 exit=2000000000 parameter:gain=<2.5>\n", all);
	CONTAINS("a: <./a> <-v> input:in=<arm.q[3]> output:out=<force> parameter:mass=<40> ", all);
	CONTAINS(" env:B=<1> env:A=<> restart=7 cpu=2 priority=99 node=3", all);
	CONTAINS("ticks=5000 speed=inf overrun=fail",
		 read_text("ticks: 5000\nspeed: max\noverrun: fail\n" MEMBERS));
	CONTAINS("overrun=slip", read_text("overrun: slip\n" MEMBERS));
	GIVES("a: <p> stop", WITH("on_failure: stop"));
	GIVES("a: <p> ignore", WITH("on_failure: ignore"));
	GIVES("a: <p> restart=3", WITH("on_failure: restart"));
}

#define IS_AT(place, its_line, its_column) \
	EXPECT_EQ(100 * (its_line) + (its_column), 100 * (place).line + (place).column)

TEST(places_count_lines_and_characters_from_1)
{
	static const char text[] = "\ufeffduration: 1\r\nspeed:  2\r\noverrun: slip\r\nmembers:\r\n"
				   "  é: {run: p, cpus: 1, priority: 2, node: 3, env: {X: y}}\r\n";
	const struct rig_member *member;
	struct rig rig;

	ASSERT_EQ(NULL, rig_parse(&rig, "f", text, strlen(text)));
	member = rig.members.at;
	EXPECT_STREQ("f", rig.path);
	IS_AT(rig.duration_place, 1, 11);
	IS_AT(rig.speed_place, 2, 9);
	IS_AT(rig.overrun_place, 3, 10);
	IS_AT(member->place, 5, 3);
	IS_AT(member->run_place, 5, 12);
	IS_AT(member->cpus_place, 5, 21);
	IS_AT(member->priority_place, 5, 34);
	IS_AT(member->node_place, 5, 43);
	IS_AT(member->env.all.at->key_place, 5, 52);
	IS_AT(member->env.all.at->value_place, 5, 55);
	rig_release(&rig);
}

TEST(scalars_are_text_and_members_are_sorted)
{
	GIVES("1: <true>\nZ: <~>\nno: <1.0>\nnull: <null>\non: <p> env:X=<010> env:Y=<~> env:no=<no>",
	      "members:\n  on: {run: p, env: {X: 010, Y: ~, no: no}}\n  no: {run: 1.0}\n"
	      "  null: {run: null}\n  1: {run: true}\n  Z: {run: ~}\n");
}

TEST(a_mapping_may_be_left_empty)
{
	GIVES("a: <p>", "parameters:\n" WITH("env: null\n    inputs: {}\n    outputs: ~"));
}

TEST(a_command_is_split_by_quotes_and_backslashes)
{
	GIVES("a: <p> <a b> <c d> <e f> <> <ghi>", RUN("p  'a b' \"c d\"\te\\ f '' g'h'\"i\""));
	GIVES("a: <p> <\"$\\\\n> <\\\"> <'>", RUN("p \"\\\"\\$\\\\\\n\" '\\\"' \\'"));
	GIVES("a: <./mon modèle> <l’été>", RUN("./mon\\ modèle l’été"));
	GIVES("a: <p> <-a> <bc>", RUN("|\n      p \\\n        -a\n      b\\\n      c"));
	GIVES("a: <p> <-a>", RUN(">\n      p\n      -a"));
	MISTAKE("f:3:10: the quote is not closed in 'a b", RUN("p 'a b"));
	MISTAKE("f:3:10: the command ends with a backslash", RUN("p \\"));
	MISTAKE("f:3:10: YAML joins these lines by itself", RUN("p \\\n      -a"));
}

TEST(nothing_in_a_command_is_expanded)
{
	GIVES("a: <p> <|> <>> <&&> <;> <$(x)> <*> <$HOME> <~> <`id`> <a;b>",
	      RUN("p | > && ; $(x) * $HOME ~ `id` a;b"));
}

TEST(the_items_of_a_list_are_taken_as_they_are)
{
	GIVES("a: <./a b> <'c'> <> <010> <d\\>", RUN("[./a b, \"'c'\", '', 010, d\\ ]"));
	MISTAKE("f:3:14: an item of 'run' is a mapping", RUN("[p, a: b]"));
	MISTAKE("an item of 'run' is missing", RUN("\n      - p\n      -"));
}

TEST(a_member_needs_a_program)
{
	MISTAKE("f:3:5: 'run' has no value", RUN(""));
	MISTAKE("f:3:10: the command is empty", RUN("' '"));
	MISTAKE("f:3:10: the command names no program", RUN("[]"));
	MISTAKE("f:3:10: the command names no program", RUN("['', a]"));
	MISTAKE("f:3:10: 'run' takes a command or a list", RUN("{a: b}"));
	MISTAKE("f:2:3: the member 'a' has no 'run'", "members:\n  a:\n");
	MISTAKE("f:2:6: 'a' takes a mapping, such as {run: ./program}", "members:\n  a: ./a\n");
}

TEST(a_file_needs_a_member)
{
	MISTAKE("f:1:1: the file has no 'members'", "period: 1ms\n");
	MISTAKE("f:1:1: there are 0 members", "members:\n");
	MISTAKE("f:2:3: 'members' takes a mapping", "members:\n  - run: p\n");
	MISTAKE("f:1:1: this is no mapping", "- a\n");
}

TEST(cpus_are_a_number_ranges_or_a_list)
{
	static const char *const wrong[] = {
		WITH("cpus: 3-1"), WITH("cpus: -1"),  WITH("cpus: 8192"), WITH("cpus: 1,"),
		WITH("cpus: 1 2"), WITH("cpus: all"), WITH("cpus: ''"),	  WITH("cpus: 0-"),
	};

	GIVES("a: <p> cpu=0 cpu=1 cpu=2 cpu=3 cpu=6", WITH("cpus: \"0-3,6\""));
	GIVES("a: <p> cpu=0 cpu=1", WITH("cpus: [0, 1]"));
	GIVES("a: <p> cpu=1 cpu=2 cpu=3 cpu=8191", WITH("cpus: [8191, '1-3, 2', 1]"));
	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++)
		MISTAKE("is not a list of CPUs from 0 to 8191", wrong[i]);
	MISTAKE("f:4:11: 'cpus' takes one or more CPUs", WITH("cpus: []"));
}

TEST(numbers_keep_to_their_ranges)
{
	MISTAKE("f:4:15: '0' is not a whole number from 1 to 99", WITH("priority: 0"));
	MISTAKE("f:4:15: '100' is not a whole number from 1 to 99", WITH("priority: 100"));
	MISTAKE("f:4:11: '-1' is not a whole number from 0", WITH("node: -1"));
	MISTAKE("f:4:11: 'node' takes one value, not a list", WITH("node: [1]"));
	GIVES("a: <p> restart=0", WITH("on_failure: restart\n    max_restarts: 0"));
}

TEST(keys_that_exclude_or_need_another_are_refused)
{
	MISTAKE("f:2:1: give 'duration' or 'ticks', not both", "ticks: 1\nduration: 1\n" MEMBERS);
	MISTAKE("f:4:5: 'max_restarts' needs 'on_failure: restart'", WITH("max_restarts: 1"));
	MISTAKE("'max_restarts' needs", WITH("max_restarts: 1\n    on_failure: ignore"));
	MISTAKE("the nearest is 'restart'", WITH("max_restarts: 1\n    on_failure: restrat"));
}

TEST(names_obey_the_rule_of_the_library)
{
	GIVES(NAME_47 ": <p>", "members: {" NAME_47 ": {run: p}}");
	GIVES("a: <p> input:i=<" NAME_47 ".q[3]>", WITH("inputs: {i: '" NAME_47 ".q[3]'}"));
	MISTAKE("f:1:11: the member name 'n2", "members: {" NAME_47 "8: {run: p}}");
	MISTAKE("f:4:14: the port name 'n2", WITH("inputs: {" NAME_47 "8: x}"));
	MISTAKE("f:4:15: the port name 'n2", WITH("outputs: {" NAME_47 "8: x}"));
	MISTAKE("8' is longer than 47 bytes", WITH("outputs: {x: " NAME_47 "8}"));
	MISTAKE("a member needs a name", "members: {'': {run: p}}");
	MISTAKE("a port needs a name", WITH("inputs: {x: ''}"));
	MISTAKE("a parameter needs a name", WITH("parameters: {'': 1}"));
	MISTAKE("f:1:11: a member's name cannot begin with '~'", "members: {~a: {run: p}}");
	MISTAKE("'A=1' cannot name an environment variable", WITH("env: {A=1}"));
}

TEST(an_unknown_word_gets_the_nearest_or_all)
{
	GIVES("f:1:1: unknown key 'peroid'; the nearest is 'period'", "peroid: 1\n" MEMBERS);
	GIVES("f:1:1: unknown key 'Members'; the nearest is 'members'", "Members: {}");
	GIVES("f:1:15: unknown key 'rnu'; the nearest is 'run'", "members: {a: {rnu: p}}");
	GIVES("f:4:5: unknown key 'fmu'; use run, inputs, outputs, parameters, on_failure, max_restarts, env, cpus, priority or node",
	      WITH("fmu: Wheel.fmu"));
	GIVES("f:1:10: unknown value 'catchup'; the nearest is 'catch-up'",
	      "overrun: catchup\n" MEMBERS);
	GIVES("f:4:17: unknown value 'continue'; use stop, restart or ignore",
	      WITH("on_failure: continue"));
	MISTAKE("this one belongs at the top level", WITH("period: 1ms"));
	MISTAKE("this one belongs under a member", "env: {}\n" MEMBERS);
	MISTAKE("unknown key 'x-note'", WITH("x-note: 1"));
}

TEST(a_repeated_key_gets_both_places)
{
	GIVES("f:2:1: the key 'period' is repeated; the first is at line 1, column 1",
	      "period: 1\n\"period\": 2\n" MEMBERS);
	MISTAKE("f:3:3: the key 'a' is repeated", "members:\n  a: {run: p}\n  a: {run: q}\n");
	MISTAKE("f:4:17: the key 'X' is repeated", WITH("env: {X: 1, X: 2}"));
	MISTAKE("f:4:28: the key 'k' is repeated", WITH("parameters: {p: {k: 1, k: 2}}"));
}

TEST(a_slip_of_punctuation_within_braces_is_explained)
{
	MISTAKE("f:4:26: '5' has no value; within braces a comma", WITH("parameters: {gain: 2,5}"));
	MISTAKE("within braces a comma ends a value", "members: {a: {run: p, cpus: 0-3,6}}");
	MISTAKE("'X:1' has no value; put a space after the colon", WITH("env: {X:1}"));
	MISTAKE("put text such as 'arm.q[3]' in quotes", WITH("inputs: {q: arm.q[3]}"));
}

TEST(all_mistakes_come_at_once_in_the_order_of_the_file)
{
	GIVES("f:1:1: unknown key 'sped'; the nearest is 'speed'\n"
	      "f:2:8: 'many' is not a whole number from 1 to 36028797018963968\n"
	      "f:4:3: the member 'b' has no 'run'\n"
	      "f:5:15: the key 'run' is repeated; the first is at line 5, column 7",
	      "sped: 1\nticks: many\nmembers:\n  b: {}\n  a: {run: p, run: q}\n");
}

TEST_HARNESS_MAIN
