// SPDX-License-Identifier: MIT
#include "runtime/wait/neighbour.h"

/* A gap is less than a time slice, and more than a switch or an interrupt. */
#define MIN_GAP_NS (500 * NSEC_PER_USEC)
/* A quick yield saves about the cost of a sleep divided by this. */
#define SAVING_DIVISOR 4
/* Yields stop for this many times the gap, so trying again loses at most 1/16 of the time. */
#define AVOID_FACTOR 16
#define MAX_AVOID_NS (4 * NSEC_PER_SEC)
/* A gap this long after this many quick yields comes from a CPU quota, which stops sleepers too. */
#define THROTTLE_NS (20 * NSEC_PER_MSEC)
#define THROTTLE_YIELDS 32

bool cpu_avoids_yield_at(struct cpu_record *cpu, u64 now)
{
	u64 until = READ_ONCE(cpu->avoid_until);

	/* A time further ahead is from a member in another time namespace. */
	if (now < until && until - now <= MAX_AVOID_NS)
		return true;
	WRITE_ONCE(cpu->avoid_until, 0);
	return false;
}

/* Whether the quick yields before the gap have paid for it, or a CPU quota explains it. */
static bool is_harmless(u64 gap, u64 quick_yields, u64 sleep_ns)
{
	return gap <= quick_yields * sleep_ns / SAVING_DIVISOR ||
	       (gap >= THROTTLE_NS && quick_yields >= THROTTLE_YIELDS);
}

static void back_off_yielding(struct cpu_record *cpu, u64 now, u64 gap)
{
	u64 avoid_ns =
		min_u64(max_u64(gap * AVOID_FACTOR, 2 * READ_ONCE(cpu->avoid_ns)), MAX_AVOID_NS);

	WRITE_ONCE(cpu->avoid_ns, avoid_ns);
	WRITE_ONCE(cpu->avoid_until, now + avoid_ns);
}

/* For a carrier that is back on @cpu from a yield. Returns whether it may yield again. */
bool cpu_note_return(struct cpu_record *cpu, u64 yielded_at, u64 now, u64 sleep_ns)
{
	u64 gap = now - min_u64(max_u64(READ_ONCE(cpu->left_at), yielded_at), now);
	u64 quick_yields = READ_ONCE(cpu->quick_yields);

	/* If we are preempted or exit, the time until the next is back is no yield's fault. */
	WRITE_ONCE(cpu->left_at, UINT64_MAX);
	if (READ_ONCE(cpu->avoid_until))
		return false;
	if (gap < MIN_GAP_NS) {
		if (yielded_at >= READ_ONCE(cpu->gap_ended_at))
			WRITE_ONCE(cpu->quick_yields, quick_yields + 1);
		return true;
	}
	WRITE_ONCE(cpu->gap_ended_at, now);
	WRITE_ONCE(cpu->quick_yields, 0);
	if (is_harmless(gap, quick_yields, sleep_ns))
		WRITE_ONCE(cpu->avoid_ns, 0);
	else
		back_off_yielding(cpu, now, gap);
	return false;
}
