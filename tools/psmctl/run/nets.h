/* SPDX-License-Identifier: MIT */
/*
 * From the members' own names to the rig's. A *net* is all the ports of one name in the rig. Whether
 * those fit each other is left to the library's wiring check, which runs after this.
 */
#ifndef PSMCTL_RUN_NETS_H
#define PSMCTL_RUN_NETS_H

#include "psmctl/run/launcher.h"

/* Port number @port of @member's manifest, which is on the net @name. */
struct net_port {
	char name[PSM_NAME_SIZE];
	struct run_member *member;
	u32 port;
};

/**
 * struct nets - all members' ports
 * @outputs: sorted by name, and then in program order
 * @inputs: likewise
 * @own_outputs: sorted by the names that the programs have for them; their @port is a position in
 *	@outputs
 */
struct nets {
	VECTOR(struct net_port) outputs;
	VECTOR(struct net_port) inputs;
	VECTOR(struct net_port) own_outputs;
};

static inline const struct manifest_port *net_port_entry(const struct net_port *port)
{
	return &port->member->ports->ports[port->port];
}

/* manifest.c */
struct manifest *manifest_copy(const void *bytes, size_t size);
struct layout *manifest_layout(const struct manifest *manifest, u32 port);
char *nearest_part(const struct layout *layout, const char *name, const char *path);

/* maps.c */
void maps_prepare(struct launcher *launcher);
const struct rig_pair *maps_find(struct run_member *member, enum port_role role, const char *name);
void maps_note_use(struct run_member *member, const char *name);
const char *maps_output_name(const struct run_member *member, const char *name);
size_t maps_list_renames(const struct launcher *launcher, const struct run_member *member,
			 struct launch_rename *renames);
void maps_check_sources(const struct launcher *launcher, struct lines *problems);
void maps_check_ports(const struct launcher *launcher, const struct run_member *member,
		      struct lines *problems);
void maps_check_use(struct launcher *launcher);

/* nets.c */
void nets_make(struct launcher *launcher, struct lines *problems);
size_t net_ports_find(const struct net_port *ports, size_t count, const char *name);
bool nets_lack_a_member(const struct launcher *launcher);
void nets_answer(struct launcher *launcher, struct caller *caller);
void nets_release(struct launcher *launcher);

/* crossings.c */
void crossings_plan(struct launcher *launcher, struct lines *problems);

#endif /* PSMCTL_RUN_NETS_H */
