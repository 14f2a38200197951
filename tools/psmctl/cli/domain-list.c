// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdlib.h>

#include "psmctl/format/describe.h"
#include "psmctl/psmctl.h"
#include "psmctl/cli/domain-list.h"

static void add_domain(struct survey *survey, enum psmu_engine engine, uint64_t id)
{
	int ret = psmu_snapshot_open(engine, id, &survey->snapshots[survey->count]);

	if (!ret) {
		survey->count++;
	} else if (ret == -EACCES) {
		survey->nr_denied++;
	} else if (ret != -ENOENT) {
		complain("cannot read %s: %s", address_of(engine, id).text, psmu_last_error());
		survey->incomplete = true;
	}
}

static void add_engine(struct survey *survey, enum psmu_engine engine)
{
	uint64_t *ids = NULL;
	int count = psmu_engine_list(engine, &ids);

	if (count < 0) {
		complain("cannot list the %s engine's domains: %s", psmu_engine_name(engine),
			 psmu_last_error());
		survey->incomplete = true;
		return;
	}
	if (count)
		survey->snapshots = need(reallocarray(survey->snapshots, survey->count + count,
						      sizeof(*survey->snapshots)));
	for (int i = 0; i < count; i++)
		add_domain(survey, engine, ids[i]);
	free(ids);
}

void survey_take(struct survey *survey)
{
	*survey = (struct survey){};
	add_engine(survey, PSMU_ENGINE_KERNEL);
	add_engine(survey, PSMU_ENGINE_USER);
}

void survey_release(struct survey *survey)
{
	for (size_t i = 0; i < survey->count; i++)
		psmu_snapshot_destroy(survey->snapshots[i]);
	free(survey->snapshots);
}

void survey_mention_denied(const struct survey *survey)
{
	if (survey->nr_denied)
		complain("%zu more %s not yours to see", survey->nr_denied,
			 survey->nr_denied == 1 ? "domain is" : "domains are");
}
