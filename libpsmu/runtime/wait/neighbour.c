// SPDX-License-Identifier: MIT
#include "runtime/wait/neighbour.h"

/* Less than a time slice, and more than a switch or an interrupt. */
#define MIN_GAP_NS (500 * NSEC_PER_USEC)
/* A quick yield saves about this part of a sleep. */
#define SAVED_SHARE 4
/* Trying again then loses a sixteenth of the time at most. */
#define SHY_FACTOR 16
#define MAX_SHY_NS (4 * NSEC_PER_SEC)
/* A gap this long after this many quick yields is a quota's, and would stop a sleeper too. */
#define THROTTLE_NS (20 * NSEC_PER_MSEC)
#define THROTTLE_YIELDS 32

bool cpu_is_shy_at(struct cpu_record *cpu, u64 now)
{
	u64 until = READ_ONCE(cpu->shy_until);

	/* A time further ahead is from a member in another time namespace. */
	if (now < until && until - now <= MAX_SHY_NS)
		return true;
	WRITE_ONCE(cpu->shy_until, 0);
	return false;
}

static bool is_forgiven(u64 gap, u64 quick_yields, u64 sleep_ns)
{
	return gap <= quick_yields * sleep_ns / SAVED_SHARE ||
	       (gap >= THROTTLE_NS && quick_yields >= THROTTLE_YIELDS);
}

static void take_fright(struct cpu_record *cpu, u64 now, u64 gap)
{
	u64 shy_ns = min_u64(max_u64(gap * SHY_FACTOR, 2 * READ_ONCE(cpu->shy_ns)), MAX_SHY_NS);

	WRITE_ONCE(cpu->shy_ns, shy_ns);
	WRITE_ONCE(cpu->shy_until, now + shy_ns);
}

/* For one who is back on @cpu from a yield. Returns whether it may yield again. */
bool cpu_note_return(struct cpu_record *cpu, u64 yielded_at, u64 now, u64 sleep_ns)
{
	u64 gap = now - min_u64(max_u64(READ_ONCE(cpu->left_at), yielded_at), now);
	u64 quick_yields = READ_ONCE(cpu->quick_yields);

	/* If we are preempted or exit, the time until the next is back is no yield's fault. */
	WRITE_ONCE(cpu->left_at, UINT64_MAX);
	if (READ_ONCE(cpu->shy_until))
		return false;
	if (gap < MIN_GAP_NS) {
		if (yielded_at >= READ_ONCE(cpu->gap_ended_at))
			WRITE_ONCE(cpu->quick_yields, quick_yields + 1);
		return true;
	}
	WRITE_ONCE(cpu->gap_ended_at, now);
	WRITE_ONCE(cpu->quick_yields, 0);
	if (is_forgiven(gap, quick_yields, sleep_ns))
		WRITE_ONCE(cpu->shy_ns, 0);
	else
		take_fright(cpu, now, gap);
	return false;
}
