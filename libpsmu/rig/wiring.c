// SPDX-License-Identifier: MIT
/* Gathering the ports to check, reporting on them, and making their variables; net.c has the rules. */
#include "rig/wiring.h"

#include <stdlib.h>

#include "base/error.h"
#include "runtime/var/layouts.h"
#include "runtime/var/value-log.h"

static int add_manifest(struct wiring *wiring, const struct manifest *manifest)
{
	u32 i;

	for (i = 0; i < manifest->nr_ports; i++) {
		const struct manifest_port *entry = &manifest->ports[i];
		const struct wired_port port = {
			.spec.name = entry->name,
			.spec.member = entry->member,
			.spec.role = entry->role,
			.spec.flags = entry->flags,
			.spec.op = entry->op,
			.entry = entry,
			.manifest = manifest,
			.is_new = !manifest->is_wired,
		};

		if (vector_append(&wiring->ports, port))
			return -ENOMEM;
	}
	return 0;
}

static int add_manifests(struct wiring *wiring)
{
	struct heap *heap = &wiring->thread->domain->engine.values;
	u64 offset;

	for_each_manifest(offset, heap) {
		if (add_manifest(wiring, heap_at(heap, offset)))
			return -ENOMEM;
	}
	return 0;
}

static int add_own_port(struct wiring *wiring, const struct psmu_port *port)
{
	return vector_append(&wiring->ports,
			     (struct wired_port){ .spec = port->spec, .is_new = true });
}

/* The report must not depend on the order in which the members have started. */
static int compare_ports(const void *a, const void *b)
{
	const struct wired_port *first = a, *second = b;
	int order = strcmp(first->spec.name, second->spec.name);

	if (!order)
		order = compare_u64(first->spec.role, second->spec.role);
	if (!order)
		order = compare_u64(first->is_new, second->is_new);
	if (!order)
		order = strcmp(first->spec.member, second->spec.member);
	return order ?: compare_u64((uintptr_t)first->entry, (uintptr_t)second->entry);
}

static int compare_vars(const void *a, const void *b)
{
	return strcmp((*(const struct snapshot_var *const *)a)->info.name,
		      (*(const struct snapshot_var *const *)b)->info.name);
}

static int sort_all(struct wiring *wiring)
{
	const struct psmu_snapshot *snapshot = wiring->snapshot;
	size_t i;

	for (i = 0; snapshot && i < snapshot->info.nr_vars; i++) {
		if (!snapshot->vars[i].info.owner &&
		    vector_append(&wiring->vars, &snapshot->vars[i]))
			return -ENOMEM;
	}
	if (wiring->vars.count)
		qsort(wiring->vars.at, wiring->vars.count, sizeof(const struct snapshot_var *),
		      compare_vars);
	if (wiring->ports.count)
		qsort(wiring->ports.at, wiring->ports.count, sizeof(*wiring->ports.at),
		      compare_ports);
	return 0;
}

/* Another member's layout is loaded only if a port under check has to be compared with it. */
static int load_value(struct wiring *wiring, struct wired_port *port)
{
	const char *base = (const char *)port->manifest;
	struct layout *layout;
	int ret;

	if (!port->entry || !port->entry->image_size || port->spec.layout)
		return 0;
	ret = layout_load(base + port->entry->image, port->entry->image_size, &layout);
	if (ret)
		return ret;
	port->spec.layout = layout_cache_add(&wiring->thread->domain->policies.layouts, layout);
	port->spec.initial = port->entry->initial ? base + port->entry->initial : NULL;
	return port->spec.layout ? 0 : -ENOMEM;
}

/* Calls @fn for each net that has a port under check. Returns 0 or an error. */
static int visit_new_nets(struct wiring *wiring,
			  int (*fn)(struct wiring *wiring, const struct net *net))
{
	struct wired_port *ports = wiring->ports.at;
	size_t at = 0;
	int ret = 0;

	while (!ret && at < wiring->ports.count) {
		struct net net = { .name = ports[at].spec.name, .ports = &ports[at] };
		bool has_new = false;
		size_t i;

		for (; at < wiring->ports.count && !strcmp(ports[at].spec.name, net.name); at++) {
			has_new |= ports[at].is_new;
			net.count++;
		}
		if (!has_new)
			continue;
		for (i = 0; !ret && i < net.count; i++)
			ret = load_value(wiring, &net.ports[i]);
		ret = ret ?: var_look_up(wiring->thread, net.name, &net.declared);
		net.exists = !ret;
		if (!ret || ret == -ENOENT)
			ret = fn(wiring, &net);
	}
	return ret;
}

/* Makes the net's variable if it needs one, and gives that the layouts and units of its ports. */
static int realise(struct wiring *wiring, const struct net *net)
{
	struct psmu_thread *thread = wiring->thread;
	struct declared declared = net->declared;
	int ret = 0;
	size_t i;

	if (!net->exists && net->ports->spec.role == PORT_INPUT)
		return 0;
	if (!net->exists) {
		ret = variable_make(thread, &net->ports->spec);
		if (!ret)
			ret = var_look_up(thread, net->name, &declared);
	}
	for (i = 0; !ret && i < net->count; i++) {
		const struct port_spec *spec = &net->ports[i].spec;

		if (spec->layout)
			ret = var_layout_share(&thread->domain->engine.values, declared.meta,
					       net->name,
					       (struct layout_party){ spec->layout, spec->member });
	}
	if (!ret)
		var_log_shared_layout(thread, declared.id, declared.meta);
	return ret;
}

/*
 * Checks the ports, unless there is an @error already. Returns 0, and sets *@report to NULL or to
 * the mistakes under a heading, to be passed to free(); or returns an error.
 */
static int check(struct wiring *wiring, int error, const char *latecomer, char **report)
{
	char *lines = NULL;
	size_t size;
	int ret;

	*report = NULL;
	if (error || sort_all(wiring))
		return error ?: -ENOMEM;
	wiring->report = open_memstream(&lines, &size);
	if (!wiring->report)
		return set_memory_error();
	ret = visit_new_nets(wiring, net_check);
	if (wiring->nr_unwritten && wiring->snapshot && !wiring->snapshot->raw->config.nr_founders)
		fputs("\nthe domain has no founders, so no member waits for another; list them in each member's options",
		      wiring->report);
	if ((ferror(wiring->report) | fclose(wiring->report)) && !ret)
		ret = set_memory_error();
	if (!ret && wiring->nr_mistakes &&
	    asprintf(report, "the wiring%s%s%s has %zu mistake%s:%s",
		     latecomer ? " of member '" : "", latecomer ?: "", latecomer ? "'" : "",
		     wiring->nr_mistakes, wiring->nr_mistakes == 1 ? "" : "s", lines) < 0) {
		*report = NULL;
		ret = set_memory_error();
	}
	free(lines);
	return ret;
}

static int finish(struct wiring *wiring, char *report, int error)
{
	free(report);
	free(wiring->ports.at);
	free(wiring->vars.at);
	return error;
}

/* The report may be longer than an ordinary reason, and is no single thread's. */
static int fail_domain(struct psmu_thread *thread, const char *report)
{
	struct domain_shared *shared = domain_shared(thread->domain);
	struct heap *heap = &thread->domain->engine.values;
	u64 size = strlen(report), offset = heap_alloc(heap, 0, size);

	set_error_text(-ECONNABORTED, report);
	if (offset) {
		memcpy(heap_at(heap, offset), report, size);
		shared->wiring_report_size = size;
		shared->wiring_report = offset;
		thread_post(thread, PSM_OP_FAIL, .arg = ECONNABORTED, .cookie = offset);
		carrier_flush(thread->carrier);
	}
	return thread_fail(thread, -ECONNABORTED);
}

int wire_founders(struct psmu_member *member, const struct psmu_snapshot *snapshot)
{
	struct wiring wiring = { .thread = member->thread, .snapshot = snapshot };
	struct heap *heap = &member->domain->engine.values;
	char *report;
	int ret = check(&wiring, add_manifests(&wiring), NULL, &report);
	u64 offset;

	if (report)
		return finish(&wiring, report, fail_domain(member->thread, report));
	ret = ret ?: visit_new_nets(&wiring, realise);
	if (ret)
		return finish(&wiring, NULL, thread_fail(member->thread, ret));
	for_each_manifest(offset, heap)
		((struct manifest *)heap_at(heap, offset))->is_wired = true;
	return finish(&wiring, NULL, 0);
}

static int count_missing(struct wiring *wiring, const struct net *net)
{
	if (net->exists || net->ports->spec.role == PORT_INPUT)
		return 0;
	wiring->nr_vars++;
	wiring->nr_bytes += variable_bytes(wiring->thread, &net->ports->spec);
	return 0;
}

/* To pass one of the engine's limits would fail the domain, and not just the latecomer. */
static int check_room(struct wiring *wiring)
{
	const struct psmu_snapshot *snapshot = wiring->snapshot;
	const struct psm_limits *limits = &snapshot->raw->config.limits;
	int ret = visit_new_nets(wiring, count_missing);
	size_t i;

	for (i = 0; i < snapshot->info.nr_vars; i++)
		wiring->nr_bytes += align_up(snapshot->vars[i].info.bytes, BLOCK_UNIT);
	if (ret || (wiring->nr_vars + snapshot->info.nr_vars <= limits->variables &&
		    wiring->nr_bytes <= limits->value_bytes))
		return ret;
	return set_error(
		-EPROTOTYPE,
		"the ports of member '%s' do not fit in the domain's limits; raise max_variables or max_value_bytes",
		wiring->thread->name);
}

/* An observer must fit the variables, and nobody has to fit it. It can do without @snapshot. */
int wire_latecomer(struct psmu_member *member, const struct psmu_snapshot *snapshot)
{
	struct wiring wiring = { .thread = member->thread, .snapshot = snapshot };
	int ret = member_observes(member) ? 0 : add_manifests(&wiring);
	char *report;
	size_t i;

	for (i = 0; !ret && i < member->ports.count; i++)
		ret = add_own_port(&wiring, member->ports.at[i]);
	ret = check(&wiring, ret, member->thread->name, &report);
	if (report)
		ret = set_error_text(-EPROTOTYPE, report);
	if (!ret && !member_observes(member))
		ret = check_room(&wiring) ?: visit_new_nets(&wiring, realise);
	return finish(&wiring, report, ret);
}

/* Checks an optional port against its variable, which has come later. Returns 0 or an error. */
int port_check_alone(struct psmu_port *port)
{
	struct wiring wiring = { .thread = port->member->thread };
	char *report;
	int ret = check(&wiring, add_own_port(&wiring, port), port->spec.member, &report);

	return finish(&wiring, report, report ? set_error_text(-EPROTOTYPE, report) : ret);
}
