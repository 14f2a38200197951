// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdlib.h>

#include "engine/rendezvous.h"
#include "inspect/snapshot.h"
#include "observe/values.h"
#include "psmctl/cli/domain-list.h"
#include "psmctl/format/describe.h"
#include "psmctl/psmctl.h"

static void add_domain(struct domain_list *domains, enum psmu_engine engine, uint64_t id)
{
	int ret = psmu_snapshot_open(engine, id, &domains->snapshots[domains->count]);

	if (!ret) {
		domains->count++;
	} else if (ret == -EACCES) {
		domains->nr_denied++;
	} else if (ret != -ENOENT) {
		char *problem = need_format("cannot read %s: %s", address_of(engine, id).text,
					    psmu_last_error());

		*need_append(&domains->problems) = problem;
	}
}

static void add_engine(struct domain_list *domains, enum psmu_engine engine)
{
	uint64_t *ids = NULL;
	int count = psmu_engine_list(engine, &ids);

	if (count < 0) {
		char *problem = need_format("cannot list the %s engine's domains: %s",
					    psmu_engine_name(engine), psmu_last_error());

		*need_append(&domains->problems) = problem;
		return;
	}
	if (count)
		domains->snapshots = need(reallocarray(domains->snapshots, domains->count + count,
						       sizeof(*domains->snapshots)));
	for (int i = 0; i < count; i++)
		add_domain(domains, engine, ids[i]);
	free(ids);
}

static int compare_addresses(const void *left, const void *right)
{
	const struct psmu_domain_info *a = &(*(struct psmu_snapshot *const *)left)->info;
	const struct psmu_domain_info *b = &(*(struct psmu_snapshot *const *)right)->info;

	return compare_u64(a->engine, b->engine) ?: compare_u64(a->id, b->id);
}

static void add_served(struct domain_list *domains, const char *folder, u64 hash)
{
	struct engine engine;
	int ret = rendezvous_observe(&engine, folder, hash);

	if (!ret) {
		ret = snapshot_take_with_values(&engine, &domains->snapshots[domains->count]);
		engine.ops->close(&engine);
	}
	if (!ret)
		domains->count++;
	else if (ret == -EACCES)
		domains->nr_denied++;
	else if (ret != -ENOENT)
		*need_append(&domains->problems) = need_format("%s", psmu_last_error());
}

static void add_folder(struct domain_list *domains, const char *folder)
{
	struct meet_list list;

	if (rendezvous_list_folder(folder, &list))
		*need_append(&domains->problems) = need_format("%s", psmu_last_error());
	domains->snapshots = need(calloc(list.hashes.count + 1, sizeof(*domains->snapshots)));
	for (size_t i = 0; i < list.hashes.count; i++)
		add_served(domains, folder, list.hashes.at[i]);
	qsort(domains->snapshots, domains->count, sizeof(*domains->snapshots), compare_addresses);
	free(list.hashes.at);
}

void domain_list_load(struct domain_list *domains)
{
	*domains = (struct domain_list){};
	if (meet_default_folder()) {
		add_folder(domains, meet_default_folder());
		return;
	}
	add_engine(domains, PSMU_ENGINE_KERNEL);
	add_engine(domains, PSMU_ENGINE_USER);
}

void domain_list_release(struct domain_list *domains)
{
	for (size_t i = 0; i < domains->count; i++)
		psmu_snapshot_destroy(domains->snapshots[i]);
	free(domains->snapshots);
	for (size_t i = 0; i < domains->problems.count; i++)
		free(domains->problems.at[i]);
	free(domains->problems.at);
}

bool domain_list_report(const struct domain_list *domains)
{
	for (size_t i = 0; i < domains->problems.count; i++)
		complain("%s", domains->problems.at[i]);
	return domains->problems.count;
}

void domain_list_mention_denied(const struct domain_list *domains)
{
	if (domains->nr_denied)
		complain("%zu more %s not yours to see", domains->nr_denied,
			 domains->nr_denied == 1 ? "domain is" : "domains are");
}
