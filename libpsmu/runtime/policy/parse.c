// SPDX-License-Identifier: MIT
/*
 * The text of a policy:
 *
 *	policy = rule { "." rule } [ "." ]
 *	rule   = names [ "(" names ")" ] ":" ( "none" | names )
 *	names  = name { "," name }
 *
 * A rule gives methods, the states in which they are admissible (by default
 * all), and what blocks them there.
 */
#include <stdarg.h>
#include <stdio.h>

#include "base/error.h"
#include "runtime/policy/policy.h"

/* @what is the word for @text in messages. */
struct parser {
	struct psm_policy *table;
	const char *what;
	const char *text;
	const char *at;
};

static PSMU__PRINTF(2, 3) int refuse(const struct parser *parser, const char *fmt, ...)
{
	char reason[256];
	va_list args;

	va_start(args, fmt);
	vsnprintf(reason, sizeof(reason), fmt, args);
	va_end(args);
	return set_error(-EINVAL, "type '%s', at byte %td of its %s: %s", parser->table->name,
			 parser->at - parser->text + 1, parser->what, reason);
}

static char peek(struct parser *parser)
{
	parser->at += strspn(parser->at, " \t\r\n");
	return *parser->at;
}

static bool take(struct parser *parser, char mark)
{
	if (peek(parser) != mark)
		return false;
	parser->at++;
	return true;
}

/* Copies the next word and leaves the parser at its start. Returns its length. */
static int peek_word(struct parser *parser, const char *kind, char word[PSM_WORD_SIZE])
{
	size_t length;

	peek(parser);
	length = strspn(parser->at, WORD_LETTERS);
	if (length >= PSM_WORD_SIZE)
		return refuse(parser, "a name has at most %d letters", PSM_WORD_SIZE - 1);
	memcpy(word, parser->at, length);
	word[length] = '\0';
	return length ? (int)length : refuse(parser, "expected the name of a %s", kind);
}

static int find_word(char names[][PSM_WORD_SIZE], unsigned int count, const char *word)
{
	unsigned int i;

	for (i = 0; i < count; i++) {
		if (!strcmp(names[i], word))
			return (int)i;
	}
	return -1;
}

/* Returns a mask of indexes in @names, or -EINVAL. */
static int parse_names(struct parser *parser, const char *kind, char names[][PSM_WORD_SIZE],
		       unsigned int count)
{
	char word[PSM_WORD_SIZE];
	int mask = 0;

	do {
		int length = peek_word(parser, kind, word), index;

		if (length < 0)
			return length;
		index = find_word(names, count, word);
		if (index < 0)
			return refuse(parser, "there is no %s '%s'", kind, word);
		if (mask >> index & 1)
			return refuse(parser, "'%s' is in this list twice", word);
		mask |= 1 << index;
		parser->at += length;
	} while (take(parser, ','));
	return mask;
}

static int parse_methods(struct parser *parser)
{
	return parse_names(parser, "method", parser->table->method_names,
			   parser->table->nr_methods);
}

static int parse_condition(struct parser *parser)
{
	struct psm_policy *table = parser->table;
	int states;

	if (!take(parser, '('))
		return (1 << table->nr_states) - 1;
	states = parse_names(parser, "state", table->state_names, table->nr_states);
	if (states >= 0 && !take(parser, ')'))
		return refuse(parser, "expected ',' or ')'");
	return states;
}

static int parse_blockers(struct parser *parser)
{
	char word[PSM_WORD_SIZE];
	int length;

	if (!take(parser, ':'))
		return refuse(parser, "expected ':'");
	length = peek_word(parser, "method, or 'none'", word);
	if (length < 0)
		return length;
	if (strcmp(word, "none") != 0)
		return parse_methods(parser);
	parser->at += length;
	return 0;
}

static int parse_rule(struct parser *parser)
{
	struct psm_policy *table = parser->table;
	int methods, states, blockers, state, method;
	const char *start;

	peek(parser);
	start = parser->at;
	methods = parse_methods(parser);
	states = methods < 0 ? methods : parse_condition(parser);
	blockers = states < 0 ? states : parse_blockers(parser);
	if (blockers < 0)
		return blockers;

	for (state = 0; state < table->nr_states; state++) {
		if (!(states >> state & 1))
			continue;
		if (table->admissible[state] & methods) {
			parser->at = start;
			return refuse(
				parser,
				"an earlier rule already covers '%s' in a state of this one",
				table->method_names[__ffs64(table->admissible[state] & methods)]);
		}
		table->admissible[state] |= methods;
		for (method = 0; method < table->nr_methods; method++) {
			if (methods >> method & 1)
				table->blockers[state][method] = blockers;
		}
	}
	return 0;
}

static int parse_states(struct psm_policy *table, const char *text)
{
	struct parser parser = { .table = table, .what = "states", .text = text, .at = text };
	char word[PSM_WORD_SIZE];

	do {
		int length = peek_word(&parser, "state", word);

		if (length < 0)
			return length;
		if (find_word(table->state_names, table->nr_states, word) >= 0)
			return refuse(&parser, "'%s' is in this list twice", word);
		if (table->nr_states == PSM_MAX_STATES)
			return refuse(&parser, "a type has at most %d states", PSM_MAX_STATES);
		memcpy(table->state_names[table->nr_states++], word, length);
		parser.at += length;
	} while (take(&parser, ','));
	return peek(&parser) ? refuse(&parser, "expected ','") : 0;
}

int policy_parse(struct psm_policy *table, const char *states, const char *text)
{
	struct parser parser = { .table = table, .what = "policy", .text = text, .at = text };
	unsigned int i, ruled = 0;

	if (!text)
		return set_error(-EINVAL, "type '%s': it has no policy", table->name);
	if (!states)
		table->nr_states = 1;
	else if (parse_states(table, states))
		return -EINVAL;

	do {
		if (parse_rule(&parser))
			return -EINVAL;
	} while (take(&parser, '.') && peek(&parser));
	if (peek(&parser))
		return refuse(&parser, "expected '.' after a rule");

	for (i = 0; i < table->nr_states; i++)
		ruled |= table->admissible[i];
	if (ruled + 1 != 1U << table->nr_methods)
		return set_error(-EINVAL, "type '%s': its policy has no rule for '%s'", table->name,
				 table->method_names[__ffs64(~(u64)ruled)]);
	return 0;
}
