// SPDX-License-Identifier: MIT
/* A run of a module, in steps, so that one that has timed out can be repeated. */
#include <psmu/extend.h>
#include <stdlib.h>

#include "rules/workers.h"

/* A module that never settles checks this often whether its domain has failed. */
#define ROUNDS_PER_CHECK 64

/* @imported, @has_fired and @exported tell a repeated call where to go on. */
struct module_run {
	struct psmu_thread *self;
	struct psmu_module_opts opts;
	size_t imported;
	struct schedule *schedule;
	/* The caller's evaluator, for the sequential scheduler and for the exports. */
	struct evaluator eval;
	struct workers workers;
	bool has_fired;
	int result;
	size_t exported;
};

static int take_opts(struct psmu_module_opts *opts, const struct psmu_module_opts *given)
{
	if (copy_opts(opts, sizeof(*opts), given, "psmu_module_opts"))
		return -EINVAL;
	if (opts->workers > PSMU_MAX_WORKERS)
		return set_error(-EINVAL, "workers is %u, and can be at most %d", opts->workers,
				 PSMU_MAX_WORKERS);
	if (opts->place != PSMU_PROCESS && opts->place != PSMU_PTHREAD)
		return set_error(-EINVAL, "workers need PSMU_PROCESS or PSMU_PTHREAD");
	if (opts->trace_length > (opts->trace ? PTRDIFF_MAX / sizeof(*opts->trace) : 0))
		return set_error(-EINVAL, "trace cannot hold %zu rules", opts->trace_length);
	return 0;
}

/* Fails the domain: running out of memory is chance, and so must not change a result. */
static int out_of_memory(struct psmu_thread *self)
{
	set_error(-ENOMEM, "out of memory for a run of a module");
	return psmu_fail_memory(self);
}

static int transfer_error(const struct transfer *transfer, int error)
{
	if (error == -EINVAL || error == -EPERM || error == -EACCES)
		return set_error(error, "%s: %s", transfer->where, psmu_last_error());
	return error;
}

static int run_imports(struct psmu_module *module, struct module_run *run)
{
	for (; run->imported < module->imports.count; run->imported++) {
		const struct transfer *import = &module->imports.at[run->imported];
		int ret = psmu_call(run->self, import->var, import->method, NULL, 0,
				    module->state + import->reg->offset, import->reg->size);

		if (ret < 0)
			return transfer_error(import, ret);
	}
	return 0;
}

static int run_exports(const struct psmu_module *module, struct module_run *run)
{
	for (; run->exported < module->exports.count; run->exported++) {
		const struct transfer *export = &module->exports.at[run->exported];
		const void *value = eval_register(&run->eval, export->reg);
		int ret;

		if (!value)
			return eval_explain(&run->eval.fault);
		ret = psmu_call(run->self, export->var, export->method, value, export->reg->size,
				NULL, 0);
		if (ret < 0)
			return transfer_error(export, ret);
	}
	return 0;
}

static int fire_sequentially(struct module_run *run)
{
	unsigned int rounds = 0;
	int ret = 0;

	while (!ret && schedule_round(run->schedule, &run->eval)) {
		if (++rounds % ROUNDS_PER_CHECK == 0)
			ret = psmu_check_ready(run->self);
	}
	return ret;
}

static int run_rules(struct psmu_module *module, struct module_run *run)
{
	int ret;

	if (run->has_fired)
		return 0;
	if (!run->schedule) {
		run->schedule = schedule_create(module, &run->opts);
		if (!run->schedule ||
		    eval_init(&run->eval, module, run->schedule->state, &run->schedule->cost))
			return out_of_memory(run->self);
		run->workers.parent = run->self;
		run->workers.schedule = run->schedule;
		run->workers.count = run->opts.workers;
	}
	ret = run->opts.workers ? workers_run(&run->workers, run->opts.place) :
				  fire_sequentially(run);
	if (ret)
		return ret;
	workers_destroy(&run->workers);
	run->has_fired = true;
	run->result = schedule_finish(run->schedule, module, run->opts.trace);
	return run->result < 0 ? run->result : 0;
}

static int begin_run(struct psmu_thread *self, struct psmu_module *module,
		     const struct psmu_module_opts *given)
{
	struct psmu_module_opts opts;
	int ret = psmu_check_ready(self);

	if (ret)
		return ret;
	ret = module_ready(module) ?: take_opts(&opts, given);
	if (ret)
		return ret == -ENOMEM ? out_of_memory(self) : psmu_blame(self, ret);
	module->firings = 0;
	module->run = calloc(1, sizeof(*module->run));
	if (!module->run)
		return out_of_memory(self);
	module->run->self = self;
	module->run->opts = opts;
	return 0;
}

static void free_run(struct psmu_module *module)
{
	workers_destroy(&module->run->workers);
	eval_destroy(&module->run->eval);
	schedule_destroy(module->run->schedule);
	free(module->run);
	module->run = NULL;
}

void module_abandon_run(struct psmu_module *module)
{
	psmu_fail(module->run->self, "it destroyed a module whose run was pending");
	free_run(module);
}

int psmu_module_run(struct psmu_thread *self, struct psmu_module *module,
		    const struct psmu_module_opts *opts)
{
	struct module_run *run;
	int ret;

	if (!module)
		return out_of_memory(self);
	ret = module->run && module->run->self == self ? 0 : begin_run(self, module, opts);
	run = module->run;
	if (ret || !run)
		return ret;
	ret = run_imports(module, run) ?: run_rules(module, run) ?: run_exports(module, run);
	if (ret == -ETIMEDOUT || ret == -EINTR)
		return ret;
	ret = ret ?: run->result;
	free_run(module);
	return ret;
}

uint64_t psmu_module_firings(const struct psmu_module *module)
{
	return module ? module->firings : 0;
}
