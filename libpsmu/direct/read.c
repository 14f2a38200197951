// SPDX-License-Identifier: MIT
/* An input port's status and sample in one step, with an explanation when it has ended. */
#include <psmu/port.h>

#include "base/error.h"
#include "runtime/var/var.h"

int psmu_read_input(struct psmu_thread *self, struct psmu_var *port, void *values, size_t size)
{
	const u64 *deadline;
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
	/* A repeat would begin with the other call. */
	deadline = carrier_forbid_stalls(self->carrier);
	ret = psmu_read(self, port, values, size);
	self->carrier->stall_deadline = deadline;
	return ret;
}
