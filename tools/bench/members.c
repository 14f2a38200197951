// SPDX-License-Identifier: MIT
/*
 * Members in a ring: in each tick each writes one double, and reads its neighbour's of that tick.
 * 'member' does it with ports, and 'by-hand' with variables and bookings of its own.
 */
#include <psmu/rig.h>
#include <stdio.h>
#include <unistd.h>

#include "harness.h"

#define MAX_MEMBERS 256

static char domain_name[PSMU_NAME_MAX + 1];
/* Each member's name is that of its value too. */
static char names[MAX_MEMBERS][16];
static const char *founders[MAX_MEMBERS + 1];

static int neighbour_of(int index)
{
	return (index + 1) % nr_parties;
}

static double value_of(int index, int64_t round)
{
	return (double)(round * nr_parties + index);
}

static void with_ports(int index)
{
	struct psmu_port *own, *other;
	struct psmu_member *member;
	int64_t round;

	expect(!psmu_member_open(domain_name, names[index],
				 PSMU_OPTS(psmu_domain_opts, .founders = founders), &member));
	own = psmu_member_output(member, names[index], PSMU_SCALAR(double), NULL);
	other = psmu_member_input(member, names[neighbour_of(index)], PSMU_SCALAR(double), NULL);
	expect(psmu_member_next(member) > 0);
	for_each_round(round, index) {
		expect(!psmu_port_write_f64(own, value_of(index, round)));
		expect(psmu_port_read_f64(other) == value_of(neighbour_of(index), round));
		expect(psmu_member_next(member) > 0);
	}
	expect(!psmu_member_close(member));
}

/* A var is the quickest type here, and a tick that begins with a write has no wait to name. */
static void by_hand(int index)
{
	const struct psmu_var_opts *f64 = PSMU_OPTS(psmu_var_opts, .kind = PSMU_F64);
	struct psmu_var *own, *other;
	struct psmu_domain *domain;
	struct psmu_thread *self;
	int64_t round;
	double value;

	expect(!psmu_domain_join(domain_name, names[index],
				 PSMU_OPTS(psmu_domain_opts, .founders = founders), &domain));
	self = psmu_domain_root(domain);
	expect(!psmu_var_declare(self, names[index], PSMU_VAR, f64, &own));
	expect(!psmu_var_declare(self, names[neighbour_of(index)], PSMU_VAR, f64, &other));
	expect(!psmu_predict(self, own, PSMU_WRITE, 1) && !psmu_link(self));
	for_each_round(round, index) {
		expect(!psmu_write_f64(self, own, value_of(index, round)));
		expect(!psmu_read_f64(self, other, &value));
		expect(value == value_of(neighbour_of(index), round));
		expect(!psmu_pause(self));
	}
	expect(!psmu_domain_destroy(domain));
}

static void run_ring(void (*party)(int index))
{
	expect(nr_parties <= MAX_MEMBERS);
	snprintf(domain_name, sizeof(domain_name), "bench-%d", (int)getpid());
	for (int i = 0; i < nr_parties; i++) {
		snprintf(names[i], sizeof(names[i]), "m%d", i);
		founders[i] = names[i];
	}
	fork_parties(party);
}

static void ring_with_ports(void)
{
	run_ring(with_ports);
}

static void ring_by_hand(void)
{
	run_ring(by_hand);
}

int main(int argc, char **argv)
{
	static const struct workload workloads[] = {
		{ "member", ring_with_ports },
		{ "by-hand", ring_by_hand },
		{ 0 },
	};

	return bench_main(argc, argv, workloads);
}
