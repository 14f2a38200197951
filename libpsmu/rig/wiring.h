/* SPDX-License-Identifier: MIT */
/* The check that ports fit each other, and the variables that the domain has. */
#ifndef PSMU_RIG_WIRING_H
#define PSMU_RIG_WIRING_H

#include "inspect/snapshot.h"
#include "rig/shared.h"

/**
 * struct wired_port - a port under check, or one that such a port must fit
 * @spec: what its member has declared
 * @entry: for another member's, where its layout and initial value can be found; or NULL
 * @manifest: the manifest that has @entry
 * @is_new: it is under check; two that are not have passed it before
 */
struct wired_port {
	struct port_spec spec;
	const struct manifest_port *entry;
	const struct manifest *manifest;
	bool is_new;
};

/**
 * struct wiring - one check
 * @thread: the thread that makes it
 * @snapshot: the domain, for its variables and the bookings that were made by hand; or NULL
 * @ports: sorted by name, role and member
 * @vars: the domain's own variables in @snapshot, sorted by name
 * @report: takes a line for each mistake
 * @nr_mistakes: how many there are
 * @nr_unwritten: how many of those are inputs without a writer
 * @nr_vars: for a latecomer, how many variables it adds
 * @nr_bytes: for a latecomer, what the domain's variables would then take
 */
struct wiring {
	struct psmu_thread *thread;
	const struct psmu_snapshot *snapshot;

	VECTOR(struct wired_port) ports;
	VECTOR(const struct snapshot_var *) vars;
	FILE *report;
	size_t nr_mistakes;
	size_t nr_unwritten;
	u64 nr_vars;
	u64 nr_bytes;
};

/**
 * struct net - all the ports of one name
 * @name: that name
 * @ports: its outputs, then its parameters, then its inputs
 * @count: how many there are
 * @exists: the domain has a variable of that name
 * @declared: with @exists, that variable
 */
struct net {
	const char *name;
	struct wired_port *ports;
	size_t count;
	bool exists;
	struct declared declared;
};

/*
 * wiring.c. Except for an observer or one port, call these with the rig's lock held. They check, and then make the variables that are
 * missing. Mistakes of founders fail the domain; a latecomer's give -EPROTOTYPE.
 */
int wire_founders(struct psmu_member *member, const struct psmu_snapshot *snapshot);
int wire_latecomer(struct psmu_member *member, const struct psmu_snapshot *snapshot);
int port_check_alone(struct psmu_port *port);

/* net.c. This returns 0 whatever mistakes it reports, or an error. */
int net_check(struct wiring *wiring, const struct net *net);

#endif /* PSMU_RIG_WIRING_H */
