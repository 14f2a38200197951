// SPDX-License-Identifier: MIT
/*
 * The names by which programs share things without ports. Only outputs and parameters cross between
 * nodes, and any other name on two of them would silently stand for two things. And an input whose
 * name no other member has would silently stay as it began.
 */
#include <search.h>
#include <stdlib.h>

#include "psmctl/run/nodes.h"

/**
 * struct share - one name, in the launcher's tree of them
 * @kind: SHARE_VARIABLE also stands for ports of that name
 * @name: the name
 * @without_port: the first member to use it other than through a port, or NULL
 * @users: the first member to use it, and the first one on another node or NULL
 * @has_several: more than one member uses it
 */
struct share {
	enum share_kind kind;
	char name[PSM_NAME_SIZE];
	const struct run_member *without_port;
	const struct run_member *users[2];
	bool has_several;
};

static int compare_shares(const void *a, const void *b)
{
	const struct share *first = a, *second = b;

	return compare_u64(first->kind, second->kind) ?: strcmp(first->name, second->name);
}

static struct share share_of(enum share_kind kind, const char *name)
{
	struct share share = { .kind = kind == SHARE_PORT ? SHARE_VARIABLE : kind };

	snprintf(share.name, sizeof(share.name), "%.*s", PSMU_NAME_MAX, name);
	return share;
}

static struct share *find(const struct launcher *launcher, const struct share *wanted)
{
	struct share **found = tfind(wanted, &launcher->shares, compare_shares);

	return found ? *found : NULL;
}

/* All nodes find this, so the text must not depend on who was heard first. */
static void refuse(struct launcher *launcher, const struct share *share)
{
	static const char *const words[] = {
		[SHARE_VARIABLE] = "variable",
		[SHARE_CHANNEL] = "channel",
		[SHARE_DOMAIN] = "domain",
	};
	const struct run_member *one = share->without_port;
	const struct run_member *other = share->users[share->users[0]->node == one->node];
	const struct run_member *first = one < other ? one : other;
	const struct run_member *second = one < other ? other : one;

	run_fail(
		launcher, STATUS_USAGE,
		"member '%s' on node %u and member '%s' on node %u share the %s '%s'; only outputs and parameters of members with ports can cross nodes",
		first->spec->name, first->node, second->spec->name, second->node,
		words[share->kind], share->name);
}

/* Notes that a member on any node uses a name. Returns whether that is news for the other nodes. */
bool shares_add(struct launcher *launcher, const struct run_member *member, enum share_kind kind,
		const char *name)
{
	struct share wanted = share_of(kind, name), *share = find(launcher, &wanted);
	bool is_news = !share || !share->without_port || share->without_port->node != member->node;

	if (!share) {
		share = memcpy(need(malloc(sizeof(*share))), &wanted, sizeof(wanted));
		share->users[0] = member;
		need(tsearch(share, &launcher->shares, compare_shares));
	}
	share->has_several |= share->users[0] != member;
	if (!share->without_port && kind != SHARE_PORT)
		share->without_port = member;
	if (!share->users[1] && share->users[0]->node != member->node)
		share->users[1] = member;
	if (share->without_port && share->users[1])
		refuse(launcher, share);
	return is_news;
}

/* Once all ports are bound. */
void shares_add_ports(struct launcher *launcher)
{
	const struct run_member *member;

	for_each_member(member, launcher)
		for (u32 i = 0; member->ports && i < member->ports->nr_ports; i++)
			shares_add(launcher, member, SHARE_PORT, member->bindings[i].name);
}

/* Whether any but @member has a variable or a port of that name. */
bool shares_have_other(const struct launcher *launcher, const struct run_member *member,
		       const char *name)
{
	const struct share wanted = share_of(SHARE_VARIABLE, name),
			   *share = find(launcher, &wanted);

	return share && !strcmp(share->name, name) &&
	       (share->has_several || share->users[0] != member);
}

/* For a local member. */
void shares_announce(struct launcher *launcher, const struct run_member *member,
		     enum share_kind kind, const char *name)
{
	if (shares_add(launcher, member, kind, name) && launcher->nodes)
		nodes_send_share(launcher, member, kind, name);
}

/* The member that has joined a domain of that name beside the rig's, or NULL. */
const struct run_member *shares_find_domain(const struct launcher *launcher, const char *name)
{
	const struct share wanted = share_of(SHARE_DOMAIN, name), *share = find(launcher, &wanted);

	return share ? share->without_port : NULL;
}

void shares_release(struct launcher *launcher)
{
	tdestroy(launcher->shares, free);
}
