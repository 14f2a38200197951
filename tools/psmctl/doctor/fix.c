// SPDX-License-Identifier: MIT
#include <grp.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "psmctl/doctor/fix.h"
#include "psmctl/psmctl.h"

/* Relative to psmctl's own folder, when it is run from a build tree. */
#define BUILT_MODULE "kmod/host/psm.ko"

/* The first line that contains @text, to be passed to free(); or NULL. */
static char *find_line(const char *path, const char *text)
{
	FILE *file = fopen(path, "re");
	bool found = false;
	char *line = NULL;
	size_t size;

	while (file && !found && getline(&line, &size, file) >= 0)
		found = strstr(line, text);
	if (file)
		fclose(file);
	if (found)
		return line;
	free(line);
	return NULL;
}

static bool file_has(const char *path, const char *text)
{
	char *line = find_line(path, text);
	bool found = line;

	free(line);
	return found;
}

static char *in_modules_folder(const char *name)
{
	struct utsname system;

	uname(&system);
	return need_format("/lib/modules/%s/%s", system.release, name);
}

static char *built_module(void)
{
	char *self = realpath("/proc/self/exe", NULL);
	char *path = self ? need_format("%s/" BUILT_MODULE, dirname(self)) : NULL;

	free(self);
	/* A path with a quote would need escaping in the suggested command. */
	if (path && !access(path, R_OK) && !strchr(path, '\''))
		return path;
	free(path);
	return NULL;
}

static bool can_load_modules(void)
{
	return !access("/proc/modules", F_OK) &&
	       !file_has("/proc/sys/kernel/modules_disabled", "1");
}

const char *module_obstacle(void)
{
	if (!can_load_modules())
		return "this kernel loads no modules";
	if (file_has("/sys/module/module/parameters/sig_enforce", "Y") ||
	    file_has("/sys/kernel/security/lockdown", "[integrity]") ||
	    file_has("/sys/kernel/security/lockdown", "[confidentiality]"))
		return "this kernel takes only signed modules";
	return NULL;
}

char *fix_load(void)
{
	char *index = in_modules_folder("modules.dep"), *headers = in_modules_folder("build");
	char *built = built_module(), *command;

	if (!can_load_modules())
		command = NULL;
	else if (file_has(index, "/psm.ko"))
		command = need_format("sudo modprobe psm");
	else if (built)
		command = need_format("sudo insmod '%s'", built);
	else
		command = need_format("%smake && sudo insmod build/" BUILT_MODULE
				      "  # in PSM's source",
				      access(headers, F_OK) ?
					      "sudo apt-get install linux-headers-$(uname -r) && " :
					      "");
	free(index);
	free(headers);
	free(built);
	return command;
}

char *fix_reload(void)
{
	char *load = fix_load();
	char *command = load ? need_format("sudo rmmod psm && %s", load) : NULL;

	free(load);
	return command;
}

char *fix_device(void)
{
	char *numbers = find_line("/sys/class/misc/psm/dev", ":"), *command;

	if (!numbers)
		return NULL;
	*strchr(numbers, ':') = ' ';
	command = need_format("sudo mknod -m 666 " PSM_DEVICE " c %.*s",
			      (int)strcspn(numbers, "\n"), numbers);
	free(numbers);
	return command;
}

char *fix_access(void)
{
	const mode_t for_group = 0060, for_others = 0006;
	const struct group *group;
	struct stat device;

	/* If the mode lets everyone in, the denial is a container's or a security module's. */
	if (stat(PSM_DEVICE, &device) || (device.st_mode & for_others) == for_others)
		return NULL;
	group = device.st_gid ? getgrgid(device.st_gid) : NULL;
	if (group && (device.st_mode & for_group) == for_group)
		return need_format("sudo usermod -aG %s \"$USER\"  # and log in again",
				   group->gr_name);
	return need_format("sudo chmod 666 " PSM_DEVICE);
}
