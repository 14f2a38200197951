// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Who has booked what, and the counters that sum it up. */
#include "steps.h"

#define PSM_CLAIM_MIN_BITS 4
#define PSM_CLAIM_MAX_BITS 24

/* An entry of a continuation: @methods are held while one of @codes may come. */
struct psm_kept {
	u64 codes;
	struct psm_ref next;
	u16 methods;
};

static struct psm_ref *psm_bucket(struct psm_ref *buckets, u32 bits,
				  const struct psm_thread *thread, const struct psm_var *var)
{
	u64 key = (u64)thread->id << 32 | var->id;

	return &buckets[key * 0x9e3779b97f4a7c15ULL >> (64 - bits)];
}

static struct psm_ref *psm_claim_bucket(struct psm_ref *buckets, u32 bits,
					const struct psm_claim *claim)
{
	return psm_bucket(buckets, bits, psm_ref_get(&claim->thread), psm_ref_get(&claim->var));
}

static void psm_claim_insert(struct psm_ref *buckets, u32 bits, struct psm_claim *claim)
{
	struct psm_ref *bucket = psm_claim_bucket(buckets, bits, claim);

	psm_ref_set(&claim->hash_next, psm_ref_get(bucket));
	psm_ref_set(bucket, claim);
}

static size_t psm_nr_buckets(u32 bits)
{
	return bits ? (size_t)1 << bits : 0;
}

static int psm_claims_grow(struct psm_domain *dom)
{
	u32 bits = dom->claim_bits ? dom->claim_bits + 1 : PSM_CLAIM_MIN_BITS;
	size_t i, nr_old = psm_nr_buckets(dom->claim_bits);
	struct psm_ref *old = psm_ref_get(&dom->claim_buckets);
	struct psm_claim *claim, *next;
	struct psm_ref *buckets;

	if (bits > PSM_CLAIM_MAX_BITS)
		return -ENOMEM;
	buckets = psm_host_alloc(dom, psm_nr_buckets(bits) * sizeof(*buckets));
	if (!buckets)
		return -ENOMEM;

	for (i = 0; i < nr_old; i++) {
		for (claim = psm_ref_get(&old[i]); claim; claim = next) {
			next = psm_ref_get(&claim->hash_next);
			psm_claim_insert(buckets, bits, claim);
			psm_host_relax();
		}
		psm_host_relax();
	}
	if (old)
		psm_host_free(dom, old, nr_old * sizeof(*old));
	psm_ref_set(&dom->claim_buckets, buckets);
	dom->claim_bits = bits;
	return 0;
}

struct psm_claim *psm_claim_look_up(const struct psm_domain *dom, const struct psm_thread *thread,
				    const struct psm_var *var)
{
	struct psm_claim *claim = psm_ref_get(
		psm_bucket(psm_ref_get(&dom->claim_buckets), dom->claim_bits, thread, var));

	/* User space can choose claims that share a bucket. */
	while (claim &&
	       (psm_ref_get(&claim->var) != var || psm_ref_get(&claim->thread) != thread)) {
		claim = psm_ref_get(&claim->hash_next);
		psm_host_relax();
	}
	return claim;
}

/* Finds the claim, or makes an empty one. */
struct psm_claim *psm_claim_get(struct psm_domain *dom, struct psm_thread *thread,
				struct psm_var *var)
{
	struct psm_claim *claim = psm_claim_find(dom, thread, var);

	if (claim)
		return claim;
	if (dom->nr_claims >= psm_nr_buckets(dom->claim_bits) && psm_claims_grow(dom))
		return NULL;
	claim = psm_host_alloc(dom, sizeof(*claim));
	if (!claim)
		return NULL;

	psm_ref_set(&claim->thread, thread);
	psm_ref_set(&claim->var, var);
	psm_claim_insert(psm_ref_get(&dom->claim_buckets), dom->claim_bits, claim);
	psm_list_add_tail(&claim->thread_link, &thread->claims);
	psm_list_add_tail(&claim->var_link, &var->claims);
	var->nr_claims++;
	dom->nr_claims++;
	return claim;
}

/* There is one entry for each method at most, which bounds the list. */
int psm_claim_keep(struct psm_domain *dom, struct psm_claim *claim, u16 methods, u64 codes)
{
	struct psm_var *var = psm_ref_get(&claim->var);
	struct psm_kept *kept;

	if (!methods || !codes || psm_claim_kept(claim, ~0ULL) & methods)
		return -EPROTO;
	kept = psm_host_alloc(dom, sizeof(*kept));
	if (!kept)
		return -ENOMEM;

	if (!psm_ref_get(&claim->kept))
		var->nr_kept++;
	kept->codes = codes;
	kept->methods = methods;
	psm_ref_set(&kept->next, psm_ref_get(&claim->kept));
	psm_ref_set(&claim->kept, kept);
	return 0;
}

/* The methods of the continuation that one of @codes reaches. */
u16 psm_claim_kept(const struct psm_claim *claim, u64 codes)
{
	const struct psm_kept *kept;
	u16 methods = 0;

	for (kept = psm_ref_get(&claim->kept); kept; kept = psm_ref_get(&kept->next)) {
		if (kept->codes & codes)
			methods |= kept->methods;
	}
	return methods;
}

void psm_claim_unkeep(struct psm_domain *dom, struct psm_claim *claim)
{
	struct psm_var *var = psm_ref_get(&claim->var);
	struct psm_kept *kept, *next;

	if (psm_ref_get(&claim->kept))
		var->nr_kept--;
	for (kept = psm_ref_get(&claim->kept); kept; kept = next) {
		next = psm_ref_get(&kept->next);
		psm_host_free(dom, kept, sizeof(*kept));
	}
	psm_ref_set(&claim->kept, NULL);
}

void psm_claim_free(struct psm_domain *dom, struct psm_claim *claim)
{
	struct psm_var *var = psm_ref_get(&claim->var);
	struct psm_claim *other;
	struct psm_ref *link;

	psm_claim_hold(dom, claim, 0);
	psm_claim_unkeep(dom, claim);

	link = psm_claim_bucket(psm_ref_get(&dom->claim_buckets), dom->claim_bits, claim);
	while ((other = psm_ref_get(link)) != claim) {
		link = &other->hash_next;
		psm_host_relax();
	}
	psm_ref_set(link, psm_ref_get(&claim->hash_next));

	psm_list_del(&claim->thread_link);
	psm_list_del(&claim->var_link);
	var->nr_claims--;
	dom->nr_claims--;
	psm_host_free(dom, claim, sizeof(*claim));
}

/* The thread holds nothing more, in this tick or any other. */
void psm_claims_drop(struct psm_domain *dom, struct psm_thread *thread)
{
	struct psm_claim *claim, *next;

	psm_list_for_each_safe(claim, next, &thread->claims, thread_link)
		psm_claim_free(dom, claim);
}

void psm_claims_destroy(struct psm_domain *dom)
{
	struct psm_ref *buckets = psm_ref_get(&dom->claim_buckets);
	size_t i, nr_buckets = psm_nr_buckets(dom->claim_bits);
	struct psm_claim *claim;

	for (i = 0; i < nr_buckets; i++) {
		while ((claim = psm_ref_get(&buckets[i])))
			psm_claim_free(dom, claim);
		psm_host_relax();
	}
	if (buckets)
		psm_host_free(dom, buckets, nr_buckets * sizeof(*buckets));
}
