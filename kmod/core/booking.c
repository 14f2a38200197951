// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Who has booked what, and the counters that sum it up. */
#include "steps.h"

#define PSM_BOOKING_MIN_BITS 4
#define PSM_BOOKING_MAX_BITS 24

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

static struct psm_ref *psm_booking_bucket(struct psm_ref *buckets, u32 bits,
					  const struct psm_booking *booking)
{
	return psm_bucket(buckets, bits, psm_ref_get(&booking->thread), psm_ref_get(&booking->var));
}

static void psm_booking_insert(struct psm_ref *buckets, u32 bits, struct psm_booking *booking)
{
	struct psm_ref *bucket = psm_booking_bucket(buckets, bits, booking);

	psm_ref_set(&booking->hash_next, psm_ref_get(bucket));
	psm_ref_set(bucket, booking);
}

static size_t psm_nr_buckets(u32 bits)
{
	return bits ? (size_t)1 << bits : 0;
}

static int psm_bookings_grow(struct psm_domain *dom)
{
	u32 bits = dom->bookings.bits ? dom->bookings.bits + 1 : PSM_BOOKING_MIN_BITS;
	size_t i, nr_old = psm_nr_buckets(dom->bookings.bits);
	struct psm_ref *old = psm_ref_get(&dom->bookings.buckets);
	struct psm_booking *booking, *next;
	struct psm_ref *buckets;

	if (bits > PSM_BOOKING_MAX_BITS)
		return -ENOMEM;
	buckets = psm_host_alloc(dom, psm_nr_buckets(bits) * sizeof(*buckets));
	if (!buckets)
		return -ENOMEM;

	for (i = 0; i < nr_old; i++) {
		for (booking = psm_ref_get(&old[i]); booking; booking = next) {
			next = psm_ref_get(&booking->hash_next);
			psm_booking_insert(buckets, bits, booking);
			psm_host_relax();
		}
		psm_host_relax();
	}
	if (old)
		psm_host_free(dom, old, nr_old * sizeof(*old));
	psm_ref_set(&dom->bookings.buckets, buckets);
	dom->bookings.bits = bits;
	return 0;
}

struct psm_booking *psm_booking_look_up(const struct psm_domain *dom,
					const struct psm_thread *thread, const struct psm_var *var)
{
	struct psm_booking *booking = psm_ref_get(
		psm_bucket(psm_ref_get(&dom->bookings.buckets), dom->bookings.bits, thread, var));

	/* User space can choose bookings that share a bucket. */
	while (booking &&
	       (psm_ref_get(&booking->var) != var || psm_ref_get(&booking->thread) != thread)) {
		booking = psm_ref_get(&booking->hash_next);
		psm_host_relax();
	}
	return booking;
}

/* Finds the booking, or makes an empty one. */
struct psm_booking *psm_booking_get(struct psm_domain *dom, struct psm_thread *thread,
				    struct psm_var *var)
{
	struct psm_booking *booking = psm_booking_find(dom, thread, var);

	if (booking)
		return booking;
	if (dom->bookings.count >= psm_nr_buckets(dom->bookings.bits) && psm_bookings_grow(dom))
		return NULL;
	booking = psm_host_alloc(dom, sizeof(*booking));
	if (!booking)
		return NULL;

	psm_ref_set(&booking->thread, thread);
	psm_ref_set(&booking->var, var);
	psm_booking_insert(psm_ref_get(&dom->bookings.buckets), dom->bookings.bits, booking);
	psm_list_add_tail(&booking->thread_link, &thread->bookings);
	psm_list_add_tail(&booking->var_link, &var->bookings);
	var->nr_bookings++;
	dom->bookings.count++;
	return booking;
}

/* Adds an entry to the continuation. Each method is in one at most, which bounds the list. */
int psm_booking_keep(struct psm_domain *dom, struct psm_booking *booking, u16 methods, u64 codes)
{
	struct psm_var *var = psm_ref_get(&booking->var);
	struct psm_kept *kept;

	if (!methods || !codes || psm_booking_kept(booking, ~0ULL) & methods)
		return -EPROTO;
	kept = psm_host_alloc(dom, sizeof(*kept));
	if (!kept)
		return -ENOMEM;

	if (!psm_ref_get(&booking->kept))
		var->nr_kept++;
	kept->codes = codes;
	kept->methods = methods;
	psm_ref_set(&kept->next, psm_ref_get(&booking->kept));
	psm_ref_set(&booking->kept, kept);
	return 0;
}

/* The methods of the continuation that one of @codes reaches. */
u16 psm_booking_kept(const struct psm_booking *booking, u64 codes)
{
	const struct psm_kept *kept;
	u16 methods = 0;

	for (kept = psm_ref_get(&booking->kept); kept; kept = psm_ref_get(&kept->next)) {
		if (kept->codes & codes)
			methods |= kept->methods;
	}
	return methods;
}

void psm_booking_unkeep(struct psm_domain *dom, struct psm_booking *booking)
{
	struct psm_var *var = psm_ref_get(&booking->var);
	struct psm_kept *kept, *next;

	if (psm_ref_get(&booking->kept))
		var->nr_kept--;
	for (kept = psm_ref_get(&booking->kept); kept; kept = next) {
		next = psm_ref_get(&kept->next);
		psm_host_free(dom, kept, sizeof(*kept));
	}
	psm_ref_set(&booking->kept, NULL);
}

void psm_booking_free(struct psm_domain *dom, struct psm_booking *booking)
{
	struct psm_var *var = psm_ref_get(&booking->var);
	struct psm_booking *other;
	struct psm_ref *link;

	psm_booking_hold(dom, booking, 0);
	psm_booking_unkeep(dom, booking);

	link = psm_booking_bucket(psm_ref_get(&dom->bookings.buckets), dom->bookings.bits, booking);
	while ((other = psm_ref_get(link)) != booking) {
		link = &other->hash_next;
		psm_host_relax();
	}
	psm_ref_set(link, psm_ref_get(&booking->hash_next));

	psm_list_del(&booking->thread_link);
	psm_list_del(&booking->var_link);
	var->nr_bookings--;
	dom->bookings.count--;
	psm_host_free(dom, booking, sizeof(*booking));
}

/* The thread holds nothing more, in this tick or any other. */
void psm_bookings_drop(struct psm_domain *dom, struct psm_thread *thread)
{
	struct psm_booking *booking, *next;

	psm_list_for_each_safe(booking, next, &thread->bookings, thread_link)
		psm_booking_free(dom, booking);
}

void psm_bookings_destroy(struct psm_domain *dom)
{
	struct psm_ref *buckets = psm_ref_get(&dom->bookings.buckets);
	size_t i, nr_buckets = psm_nr_buckets(dom->bookings.bits);
	struct psm_booking *booking;

	for (i = 0; i < nr_buckets; i++) {
		while ((booking = psm_ref_get(&buckets[i])))
			psm_booking_free(dom, booking);
		psm_host_relax();
	}
	if (buckets)
		psm_host_free(dom, buckets, nr_buckets * sizeof(*buckets));
}
