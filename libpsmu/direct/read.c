// SPDX-License-Identifier: MIT
/* Reading a console or an input port: its status and then its data, or why there is none. */
#include <psmu/port.h>

#include "base/error.h"
#include "runtime/var/var.h"

/* This call must not stall: the user's repeat would begin with PSMU_STATUS, and be refused. */
static int read_after_status(struct psmu_thread *self, struct psmu_var *var, void *data,
			     size_t size)
{
	const u64 *deadline = carrier_forbid_stalls(self->carrier);
	int ret = psmu_read(self, var, data, size);

	self->carrier->stall_deadline = deadline;
	return ret;
}

int psmu_read_line(struct psmu_thread *self, struct psmu_var *console, char *line, size_t size)
{
	int64_t status;
	int ret = psmu_call(self, console, PSMU_STATUS, NULL, 0, &status, sizeof(status));

	if (ret)
		return ret;
	if (status == -ENODATA)
		return set_error(-ENODATA, "console '%s' is at the end of its input",
				 console->name);
	if (status == -EBADMSG)
		return set_error(
			-EBADMSG,
			"console '%s' skipped a line, part of which a dead thread had read",
			console->name);
	if (status < 0)
		return set_error(
			-EMSGSIZE,
			"console '%s' skipped a line of more than %zu bytes; raise its capacity",
			console->name, console->object.capacity);
	if ((u64)status >= size)
		return thread_blame(self,
				    set_error(-ENOBUFS,
					      "the line of console '%s' needs %llu bytes, not %zu",
					      console->name, (u64)status + 1, size));
	return read_after_status(self, console, line, size) ?: (int)status;
}

int psmu_read_input(struct psmu_thread *self, struct psmu_var *port, void *values, size_t size)
{
	int64_t status;
	int ret;

	if (port && port->policy->type != PSMU_INPUT)
		return thread_blame(self,
				    set_error(-EINVAL, "'%s' is not an input port", port->name));
	ret = psmu_call(self, port, PSMU_STATUS, NULL, 0, &status, sizeof(status));
	if (ret || !port)
		return ret;
	if (status == -ENODATA)
		return set_error(-ENODATA, "input '%s' has ended", port->name);
	if (status == -EBADMSG)
		return set_error(-EBADMSG, "input '%s' has ended within a value", port->name);
	if (status < 0) {
		errno = (int)-status;
		return set_error((int)status, "input '%s' cannot be read: %m", port->name);
	}
	if (status * port->object.value_size > size)
		return thread_blame(
			self,
			set_error(-ENOBUFS, "the sample of input '%s' needs %llu bytes, not %zu",
				  port->name, (u64)status * port->object.value_size, size));
	return read_after_status(self, port, values, size);
}
