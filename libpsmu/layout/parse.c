// SPDX-License-Identifier: MIT
/*
 * Values as people type them: 2.5, true, [1, 2, 3], {kp: 1, name: "left"}.
 *
 * A text that is the whole value is taken as it is. Within brackets it is a word, or is in
 * single or double quotes, where a backslash escapes itself, a quote, n, r or t as in C. A list may
 * end with a comma.
 *
 * YAML's spellings are taken too: yes, off, .inf, .nan, 0o17, 0b101 and 1_000. The reader of a rig
 * file cannot translate them, since only the layout says that they are not text.
 */
#include <math.h>
#include <stdlib.h>
#include <strings.h>

#include "base/error.h"
#include "layout/c-locale.h"
#include "layout/layout.h"

#define DIGITS "0123456789"
#define SPACES " \t\r\n"
#define DELIMITERS SPACES ",:[]{}"

/* @at is the rest of the text. @word has room for all of it, and holds the last word. */
struct parser {
	const struct layout *layout;
	const char *at;
	char *word;
};

static bool take(struct parser *parser, char mark)
{
	parser->at += strspn(parser->at, SPACES);
	if (*parser->at != mark)
		return false;
	parser->at += !!mark;
	return true;
}

static int refuse_missing(const struct parser *parser, const char *what)
{
	if (!*parser->at)
		return set_error(-EINVAL, "%s is missing at the end", what);
	return set_error(-EINVAL, "%s is expected at '%.40s'", what, parser->at);
}

/* Takes the rest of a text that has begun with @quote. */
static int take_quoted(struct parser *parser, char quote)
{
	static const char escapes[] = "\\\"'nrt", meanings[] = "\\\"'\n\r\t";
	char *to;

	for (to = parser->word; *parser->at != quote; to++) {
		const char *escape;

		if (!*parser->at)
			return refuse_missing(parser, "a closing quote");
		*to = *parser->at++;
		if (*to != '\\' || !*parser->at)
			continue;
		escape = strchr(escapes, *parser->at);
		if (!escape)
			return set_error(-EINVAL,
					 "the escape '%.2s' is unknown; type the character itself",
					 parser->at - 1);
		*to = meanings[escape - escapes];
		parser->at++;
	}
	*to = '\0';
	parser->at++;
	return 0;
}

static int take_word(struct parser *parser, const char *what)
{
	size_t length;

	if (take(parser, '"') || take(parser, '\''))
		return take_quoted(parser, parser->at[-1]);
	length = strcspn(parser->at, DELIMITERS);
	*(char *)mempcpy(parser->word, parser->at, length) = '\0';
	parser->at += length;
	return length ? 0 : refuse_missing(parser, what);
}

static int refuse_range(const char *word, u32 type)
{
	return set_error(-EINVAL, "%.40s is out of range for %s", word, field_type_name(type));
}

static int parse_bool(const char *word, union leaf_value *leaf)
{
	static const char *const words[] = { "false", "true", "0", "1", "no", "yes", "off", "on" };

	for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
		leaf->u8 = i % 2;
		if (!strcasecmp(word, words[i]))
			return 0;
	}
	return set_error(-EINVAL, "'%.40s' is neither true nor false", word);
}

static int parse_real(const char *word, u32 type, union leaf_value *leaf)
{
	const char *magnitude = word + (*word == '-' || *word == '+');
	bool infinite;
	char *end;

	if (!strcasecmp(magnitude, ".inf"))
		word = *word == '-' ? "-inf" : "inf";
	else if (!strcasecmp(word, ".nan"))
		word = "nan";
	errno = 0;
	if (type == PSMU_FIELD_F32)
		leaf->f32 = strtof(word, &end);
	else
		leaf->f64 = strtod(word, &end);
	if (end == word || *end)
		return set_error(-EINVAL, "'%.40s' is not a number", word);
	infinite = type == PSMU_FIELD_F32 ? isinf(leaf->f32) : isinf(leaf->f64);
	return errno == ERANGE && infinite ? refuse_range(word, type) : 0;
}

/* Leading zeros alone leave a number decimal. */
static int base_of(const char *digits)
{
	if (!strncasecmp(digits, "0x", 2))
		return 16;
	if (!strncasecmp(digits, "0o", 2))
		return 8;
	return strncasecmp(digits, "0b", 2) ? 10 : 2;
}

static int parse_integer(const char *word, u32 type, union leaf_value *leaf)
{
	bool is_signed = type <= PSMU_FIELD_I64, negative = *word == '-';
	const char *digits = word + (negative || *word == '+');
	size_t size = field_type_size(type);
	u64 number, highest = UINT64_MAX >> (64 - 8 * size + is_signed);
	int base = base_of(digits);
	char *end;

	/* strtoull() knows only the prefix 0x. */
	digits += base < 10 ? 2 : 0;
	errno = 0;
	number = strtoull(digits, &end, base);
	if (*digits < '0' || *digits > '9' || *end)
		return set_error(-EINVAL, "'%.40s' is not a whole number", word);
	if (errno || number > (!negative ? highest : is_signed ? highest + 1 : 0))
		return refuse_range(word, type);
	number = negative ? -number : number;
	if (size == sizeof(u8))
		leaf->u8 = number;
	else if (size == sizeof(u16))
		leaf->u16 = number;
	else if (size == sizeof(u32))
		leaf->u32 = number;
	else
		leaf->u64 = number;
	return 0;
}

static int store_leaf(const struct layout_node *node, const char *word, char *to)
{
	union leaf_value leaf = {};
	int ret;

	if (node->type == PSMU_FIELD_TEXT) {
		if (strlen(word) > node->element_size)
			return set_error(-EINVAL,
					 "the text has %zu bytes, and there is room for %llu",
					 strlen(word), node->element_size);
		strncpy(to, word, node->element_size);
		return 0;
	}
	if (node->type == PSMU_FIELD_BOOL)
		ret = parse_bool(word, &leaf);
	else if (node->type >= PSMU_FIELD_F32)
		ret = parse_real(word, node->type, &leaf);
	else
		ret = parse_integer(word, node->type, &leaf);
	if (!ret)
		memcpy(to, &leaf, node->element_size);
	return ret;
}

/* Removes each underscore that stands between two digits. */
static void join_digits(char *word)
{
	const char *digits = strpbrk(word, "xX") ? DIGITS "abcdefABCDEF" : DIGITS;
	char *to = word;

	for (const char *at = word; *at; at++) {
		if (*at != '_' || to == word || !strchr(digits, to[-1]) || !strspn(at + 1, digits))
			*to++ = *at;
	}
	*to = '\0';
}

static int parse_leaf(struct parser *parser, const struct layout_node *node, char *to)
{
	if (take_word(parser, "a value"))
		return -EINVAL;
	if (node->type != PSMU_FIELD_TEXT)
		join_digits(parser->word);
	return store_leaf(node, parser->word, to);
}

static int parse_part(struct parser *parser, const struct layout_node *node, u32 nr_indices,
		      char *to);

/* NOLINTNEXTLINE(misc-no-recursion): once for each struct and dimension, which have limits. */
static int parse_array(struct parser *parser, const struct layout_node *node, u32 nr_indices,
		       char *to)
{
	u64 stride = node->element_size * node_count(parser->layout, node, nr_indices + 1);
	u64 count = 0, length = node_shape(parser->layout, node)[nr_indices];
	int ret;

	if (!take(parser, '['))
		return set_error(-EINVAL, "an array of %llu is expected, as in [1, 2]", length);
	while (!take(parser, ']')) {
		if (count && !take(parser, ','))
			return refuse_missing(parser, "',' or ']'");
		if (take(parser, ']'))
			break;
		if (count == length)
			return set_error(-EINVAL, "the array has %llu elements, not more", length);
		ret = parse_part(parser, node, nr_indices + 1, to + count++ * stride);
		if (ret)
			return ret;
	}
	if (count < length)
		return set_error(-EINVAL, "the array has %llu elements, not %llu", length, count);
	return 0;
}

/* @given has a flag for each node within @node, and none is set. */
/* NOLINTNEXTLINE(misc-no-recursion): see parse_array(). */
static int parse_fields(struct parser *parser, const struct layout_node *node, bool *given,
			char *to)
{
	const struct layout *layout = parser->layout;
	const struct layout_node *field = NULL;
	int ret;

	while (!take(parser, '}')) {
		if (field && !take(parser, ','))
			return refuse_missing(parser, "',' or '}'");
		if (take(parser, '}'))
			break;
		if (take_word(parser, "a field's name"))
			return -EINVAL;
		field = layout_field(layout, node, parser->word, strlen(parser->word));
		if (!field)
			return set_error(-EINVAL, "there is no field '%.200s'", parser->word);
		if (given[field - node])
			return set_error(-EINVAL, "field '%.200s' is given twice", parser->word);
		given[field - node] = true;
		if (!take(parser, ':'))
			return refuse_missing(parser, "':'");
		ret = parse_part(parser, field, 0, to + field->offset);
		if (ret)
			return ret;
	}
	for_each_field(field, layout, node) {
		if (!given[field - node])
			return set_error(-EINVAL, "field '%.200s' is missing",
					 node_name(layout, field));
	}
	return 0;
}

/* NOLINTNEXTLINE(misc-no-recursion): see parse_array(). */
static int parse_part(struct parser *parser, const struct layout_node *node, u32 nr_indices,
		      char *to)
{
	bool *given;
	int ret;

	if (nr_indices < node->rank)
		return parse_array(parser, node, nr_indices, to);
	if (node->type != PSMU_FIELD_STRUCT)
		return parse_leaf(parser, node, to);
	if (!take(parser, '{'))
		return set_error(-EINVAL, "a struct is expected, as in {%.200s: 1}",
				 node_name(parser->layout, node + 1));
	given = calloc(parser->layout->nodes + node->end - node, sizeof(*given));
	ret = given ? parse_fields(parser, node, given, to) : set_memory_error();
	free(given);
	return ret;
}

int layout_parse(const struct layout *layout, const struct layout_part *part, const char *text,
		 void *to)
{
	struct parser parser = { layout, text, NULL };
	locale_t previous;
	int ret;

	if (part->node->type == PSMU_FIELD_TEXT && part->nr_indices == part->node->rank)
		return store_leaf(part->node, text, to);
	parser.word = calloc(strlen(text) + 1, 1);
	if (!parser.word)
		return set_memory_error();
	previous = c_locale_enter();
	ret = parse_part(&parser, part->node, part->nr_indices, to);
	c_locale_leave(previous);
	free(parser.word);
	if (ret || take(&parser, '\0'))
		return ret;
	return set_error(-EINVAL, "'%.40s' is left over after the value%s", parser.at,
			 *parser.at == ',' ? "; numbers have a decimal point, and no comma" : "");
}
