// SPDX-License-Identifier: MIT
/*
 * Reads a rig file in steps: its bytes become text (characters.c), that a tree (libyaml.c and
 * document.c), and the tree a struct rig (keys.c).
 */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "psmctl/rigfile/characters.h"
#include "psmctl/rigfile/keys.h"

#define MAX_FILE_MIB 4
#define MAX_FILE_SIZE (MAX_FILE_MIB << 20)

static char *refuse_without_yaml(const char *path)
{
	return need_format("%s: this psmctl was built without libyaml, which reads rig files; %s",
			   path, "install libyaml-dev (or libyaml-devel), and build it again");
}

char *rig_parse(struct rig *rig, const char *path, const char *bytes, size_t size)
{
	struct rigfile_report report = {};
	struct document document = {};
	char *text;

	*rig = (struct rig){ .path = need(strdup(path)) };
	if (!RIGFILE_HAS_YAML)
		return refuse_without_yaml(path);
	if (size > MAX_FILE_SIZE)
		return need_format("%s: a rig file has at most %d MiB", path, MAX_FILE_MIB);

	text = rigfile_decode(&report, bytes, size);
	if (text)
		document_load(&document, &report, text);
	rigfile_read_keys(&report, &document.root, rig);
	document_release(&document);
	free(text);
	return rigfile_report_finish(&report, path);
}

static char *refuse_errno(const char *path)
{
	return need_format("%s: cannot read it: %s", path, strerror(errno));
}

/* Anything else might never end, and has no folder for the members' paths to start at. */
static char *check_regular(const char *path)
{
	struct stat status;

	if (stat(path, &status))
		return refuse_errno(path);
	if (S_ISREG(status.st_mode))
		return NULL;
	return need_format("%s: this is %s, and a rig file is a regular file", path,
			   S_ISDIR(status.st_mode)  ? "a folder" :
			   S_ISFIFO(status.st_mode) ? "a pipe" :
			   S_ISSOCK(status.st_mode) ? "a socket" :
						      "a device");
}

/* Reads up to @room bytes. */
static char *read_file(const char *path, char *bytes, size_t room, size_t *size)
{
	/* The path may have become a pipe since it was checked. */
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
	char *reason;
	ssize_t got;

	if (fd < 0)
		return refuse_errno(path);
	do {
		got = read(fd, bytes + *size, room - *size);
		*size += got > 0 ? got : 0;
	} while (got > 0 || (got < 0 && errno == EINTR));
	reason = got ? refuse_errno(path) : NULL;
	close(fd);
	return reason;
}

char *rig_read(struct rig *rig, const char *path)
{
	/* With one byte more, rig_parse() sees that a file is too large. */
	char *bytes = need(malloc(MAX_FILE_SIZE + 1)), *reason;
	size_t size = 0;

	*rig = (struct rig){};
	reason = check_regular(path) ?: read_file(path, bytes, MAX_FILE_SIZE + 1, &size);
	reason = reason ?: rig_parse(rig, path, bytes, size);
	free(bytes);
	return reason;
}

static void release_pairs(struct rig_pairs *pairs)
{
	for (size_t i = 0; i < pairs->all.count; i++) {
		free(pairs->all.at[i].key);
		free(pairs->all.at[i].value);
	}
	free(pairs->all.at);
}

void rig_release(struct rig *rig)
{
	for (size_t i = 0; i < rig->members.count; i++) {
		struct rig_member *member = &rig->members.at[i];

		free(member->name);
		free(member->argv);
		free(member->cpus);
		release_pairs(&member->inputs);
		release_pairs(&member->outputs);
		release_pairs(&member->parameters);
		release_pairs(&member->env);
	}
	free(rig->members.at);
	release_pairs(&rig->parameters);
	free(rig->path);
	*rig = (struct rig){};
}
