// SPDX-License-Identifier: MIT
#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "inspect/snapshot.h"
#include "psmctl/cli/argument.h"
#include "psmctl/cli/domain-list.h"
#include "psmctl/cli/lookup.h"

struct query {
	/* As it was given, or NULL for any domain. */
	const char *word;
	/* @word after argument_trim(). */
	char *trimmed;
	bool is_id;
	uint64_t id;
	/* PSMU_ENGINE_AUTO unless the word is ENGINE:ID. */
	enum psmu_engine engine;
};

static bool parse_id(const char *text, uint64_t *id)
{
	char *end;

	errno = 0;
	*id = strtoull(text, &end, 10);
	return isdigit((unsigned char)*text) && !*end && !errno;
}

static bool parse_address(struct query *query, enum psmu_engine engine)
{
	const char *name = psmu_engine_name(engine), *text = query->trimmed;
	size_t length = strlen(name);

	if (strncasecmp(text, name, length) || text[length] != ':' ||
	    !parse_id(text + length + 1, &query->id))
		return false;
	query->engine = engine;
	return true;
}

enum status lookup_failed(struct address address, int error)
{
	switch (error) {
	case -ENOENT:
		complain("there is no domain %s; try 'psmctl list'", address.text);
		return STATUS_NOT_FOUND;
	case -EACCES:
		complain("domain %s is not yours to see; ask as its owner", address.text);
		return STATUS_DENIED;
	default:
		complain("cannot read %s: %s", address.text, psmu_last_error());
		return STATUS_TROUBLE;
	}
}

enum status lookup_ended(const struct psmu_domain_info *domain)
{
	struct address address = address_of(domain->engine, domain->id);

	complain("%s has ended (%s); try 'psmctl why %s'", address.text,
		 outcome_name(domain->outcome), address.text);
	return STATUS_ENDED;
}

static enum status open_address(const struct query *query, struct psmu_snapshot **snapshot)
{
	int ret = psmu_snapshot_open(query->engine, query->id, snapshot);

	return ret ? lookup_failed(address_of(query->engine, query->id), ret) : STATUS_OK;
}

static bool fits(const struct query *query, const struct psmu_snapshot *snapshot)
{
	const struct psmu_domain_info *domain = psmu_snapshot_domain(snapshot);

	return !query->word || (query->is_id && query->id == domain->id) ||
	       !strcmp(query->word, domain->name) || !strcmp(query->trimmed, domain->name);
}

static enum status none_fits(const struct query *query, const struct domain_list *domains)
{
	if (query->word)
		complain("no domain has the id or label '%s'; %s", query->word,
			 strchr(query->word, ':') ? "an address is kernel:NUMBER or user:NUMBER" :
						    "try 'psmctl list'");
	else
		complain("there is no domain");
	domain_list_mention_denied(domains);
	return STATUS_NOT_FOUND;
}

static enum status several_fit(const struct query *query, const struct domain_list *domains)
{
	if (query->word)
		complain("'%s' fits more than one domain; name one of these:", query->word);
	else
		complain("there is more than one domain; name one of these:");

	for (size_t i = 0; i < domains->count; i++) {
		const struct psmu_domain_info *domain = psmu_snapshot_domain(domains->snapshots[i]);

		if (fits(query, domains->snapshots[i]))
			complain("  %s  %s", address_of(domain->engine, domain->id).text,
				 domain->name);
	}
	return STATUS_AMBIGUOUS;
}

/* Members meet by their domain's name, so none of the caller's others has it, of whatever build. */
static bool is_named_by(const struct query *query, const struct psmu_snapshot *snapshot)
{
	return query->word && !query->is_id && snapshot->raw->config.flags & PSM_CREATE_OPEN &&
	       snapshot->info.outcome == PSMU_RUNNING;
}

static enum status choose(const struct query *query, struct domain_list *domains,
			  struct psmu_snapshot **snapshot)
{
	struct psmu_snapshot **found = NULL;

	for (size_t i = 0; i < domains->count; i++) {
		if (!fits(query, domains->snapshots[i]))
			continue;
		if (found)
			return several_fit(query, domains);
		found = &domains->snapshots[i];
	}
	/* A domain that could not be read may be the one that was meant. */
	if (!(found && is_named_by(query, *found)) && domain_list_report(domains)) {
		complain("cannot tell which domain is meant; name it as kernel:ID or user:ID");
		return STATUS_TROUBLE;
	}
	if (!found)
		return none_fits(query, domains);

	*snapshot = *found;
	*found = NULL;
	return STATUS_OK;
}

enum status lookup_domain(const char *word, struct psmu_snapshot **snapshot)
{
	struct query query = { .word = word, .trimmed = argument_trim(word ? word : "") };
	struct domain_list domains;
	enum status status;

	if (parse_address(&query, PSMU_ENGINE_KERNEL) || parse_address(&query, PSMU_ENGINE_USER)) {
		status = open_address(&query, snapshot);
	} else {
		query.is_id = parse_id(query.trimmed, &query.id);
		domain_list_load(&domains);
		status = choose(&query, &domains, snapshot);
		domain_list_release(&domains);
	}
	free(query.trimmed);
	return status;
}
