// SPDX-License-Identifier: MIT
/* A console's status and line in one step, with an explanation when there is no line. */
#include "base/error.h"
#include "direct/direct.h"

int psmu_read_line(struct psmu_thread *self, struct psmu_var *console, char *line, size_t size)
{
	const u64 *deadline;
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
	/* A repeat would begin with the other call. */
	deadline = carrier_forbid_stalls(self->carrier);
	ret = psmu_read(self, console, line, size);
	self->carrier->stall_deadline = deadline;
	return ret ?: (int)status;
}
