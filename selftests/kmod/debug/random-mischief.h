/* SPDX-License-Identifier: MIT */
/* What random.c does to a domain beside running its threads. */
#ifndef SELFTESTS_KMOD_RANDOM_MISCHIEF_H
#define SELFTESTS_KMOD_RANDOM_MISCHIEF_H

#include "random-threads.h"
#include "random-waits.h"

static void steer(int fd)
{
	struct psm_control args = { .command = PSM_CONTROL_RESUME };

	switch (below(8)) {
	case 0:
		args.command = one_in(6) ? PSM_CONTROL_KILL : PSM_CONTROL_HOLD;
		break;
	case 1:
		args = (struct psm_control){ .command = PSM_CONTROL_STEP, .arg = odd_number() };
		break;
	case 2:
		args = (struct psm_control){ .command = PSM_CONTROL_FENCE, .arg = some_tick() };
		break;
	case 3:
		args = (struct psm_control){ .command = PSM_CONTROL_WAIT, .arg = soon() };
		break;
	case 4:
		args = (struct psm_control){ .command = PSM_CONTROL_INTERVAL, .arg = below(MS) };
		break;
	default:
		break;
	}
	MUST(sane(request(fd, PSM_IOC_CONTROL, &args)) <= 0);
}

static void read_log(int fd)
{
	static struct psm_record records[PSM_MAX_READ];
	struct psm_read_log args = {
		.buffer = one_in(20) ? 8 : (uintptr_t)records,
		.position = one_in(10) ? odd_number() : me.log_position,
		.count = one_in(10) ? odd_number() : below(256),
		.flags = one_in(10) ? odd_number() : (1 + below(3)) | below(2) * PSM_LOG_BRAKE,
	};
	int count = me.logs ? sane(request(fd, PSM_IOC_READ_LOG, &args)) : -EINVAL;

	if (count == -EOVERFLOW)
		me.log_position = PSM_NEVER;
	if (count < 0)
		return;
	MUST((uint32_t)count <= args.count);
	for (int i = 0; i < count; i++)
		MUST(records[i].kind && records[i].kind <= PSM_RECORD_VALUE);
	me.log_position = args.position;
	tally->records += count;
}

static void abuse_mapping(char *address, size_t size)
{
	static const int advice[] = {
		MADV_DONTNEED, MADV_WILLNEED, MADV_DOFORK,	  MADV_DODUMP,	       MADV_COLD,
		MADV_PAGEOUT,  MADV_REMOVE,   MADV_POPULATE_READ, MADV_POPULATE_WRITE,
	};
	size_t skip = one_in(2) && size > page_size() ? page_size() : 0;
	int chosen = PICK(advice);

	if (one_in(3))
		mprotect(address + skip, size - skip, RW);
	else if (one_in(4))
		mlock(address + skip, size - skip);
	else if (chosen != MADV_REMOVE || me.reckless)
		madvise(address + skip, size - skip, chosen);
}

static void map_something(int fd)
{
	const uint64_t areas[] = { PSM_OFF_BOARD, PSM_OFF_CELLS, PSM_OFF_VALUES,
				   PSM_OFF_QUEUE(some_carrier()->id) };
	uint64_t offset = PICK(areas) + (one_in(4) ? odd_number() * page_size() : 0);
	size_t size = (1 + (one_in(2) ? 0 : below(3))) * page_size(), new_size;
	char *address, *moved;

	address = mmap64(NULL, size, one_in(2) ? RW : PROT_READ,
			 one_in(10) ? MAP_PRIVATE : MAP_SHARED | below(2) * MAP_POPULATE, fd,
			 offset);
	if (address == MAP_FAILED)
		return;
	abuse_mapping(address, size);
	new_size = (1 + below(4)) * page_size();
	moved = mremap(address, size, new_size, MREMAP_MAYMOVE);
	if (moved != MAP_FAILED) {
		address = moved;
		size = new_size;
	}
	abuse_mapping(address, size);
	if (one_in(3))
		remap_file_pages(address, page_size(), 0, odd_number(), 0);
	MUST(munmap(address, size) == 0);
}

static void watch(void)
{
	static const char *const names[] = { "phase", "tick", "threads", "owner" };
	int fd = open("/dev/psm", (one_in(3) ? O_RDONLY : O_RDWR) | O_CLOEXEC);

	MUST(fd >= 0 && observe(fd, me.stranger) == -EACCES && observe(fd, me.id) == 0);
	MUST(carrier_request(fd, PSM_IOC_ATTACH, 0) == -EPERM);
	MUST(*attribute(me.id, PICK(names)));
	steer(fd);
	read_log(fd);
	map_something(fd);
	poll_events(fd, 0);
	close(fd);
}

static void tie_spare(void)
{
	struct psm_create config = me.config;

	spoil(&config, sizeof(config));
	if (one_in(2))
		sane(request(me.spare, PSM_IOC_CREATE, &config));
	else
		sane(observe(me.spare, me.id + below(3)));
	poll_events(me.spare, 0);
}

/* On a file of its own, and leaving out those that could wait for ever or write anywhere. */
static void send_noise(void)
{
	static const unsigned long commands[] = {
		PSM_IOC_CREATE,	 PSM_IOC_OPEN,	     PSM_IOC_ADD_POLICY,
		PSM_IOC_ADD_VAR, PSM_IOC_ADD_MEMBER, PSM_IOC_INTERRUPT,
	};
	unsigned long command = PICK(commands);
	struct psm_policy noise = {};

	for (uint32_t left = below(6); left; left--)
		spoil(&noise, _IOC_SIZE(command));
	sane(request(me.spare, command, one_in(8) ? (void *)8 : &noise));
}

static void inspect_badly(void)
{
	static char buffer[4096];
	struct psm_inspect args = {
		.buffer = one_in(2) ? (uintptr_t)buffer : PSM_NEVER - below(4096),
		.size = below(sizeof(buffer)),
	};

	MUST(sane(request(me.fd, PSM_IOC_INSPECT, &args)) <= 0);
}

static void scribble(void)
{
	struct psm_queue *queue = some_carrier()->queue;

	for (uint32_t left = 1 + below(8); left; left--) {
		if (one_in(2))
			spoil(me.cells, MAX_VARS / 4 * sizeof(*me.cells));
		else
			spoil(queue, one_in(8) ? offsetof(struct psm_queue, ops) : sizeof(*queue));
	}
}

/* Returns false if the domain has failed. */
static bool replace_carrier(void)
{
	struct carrier *carrier = some_carrier();

	carrier_close(carrier);
	return carrier_open(carrier);
}

static void leave_abruptly(void)
{
	pid_t member = PICK(me.members);

	if (member) {
		MUST(kill(member, SIGKILL) == 0);
		tally->kills++;
	} else if (me.index && one_in(3)) {
		execlp("true", "true", NULL);
	} else if (me.index) {
		/* With a carrier that is not mapped yet. */
		carrier_request(me.fd, PSM_IOC_ATTACH, 0);
		_exit(0);
	}
}

/* Returns false if this process cannot go on in the domain. */
static bool make_mischief(void)
{
	bool may_die = me.reckless || me.config.flags & PSM_CREATE_CARRY_ON;

	switch (below(16)) {
	case 0:
		steer(me.fd);
		break;
	case 1:
		watch();
		break;
	case 2:
		map_something(me.fd);
		break;
	case 3:
		abuse_mapping((char *)some_carrier()->queue, queue_size());
		break;
	case 4:
		tie_spare();
		break;
	case 5:
		send_noise();
		break;
	case 6:
		inspect_badly();
		break;
	case 7:
		sane(carrier_request(me.fd, PSM_IOC_INTERRUPT, some_carrier_id()));
		break;
	case 8:
		if (me.reckless)
			scribble();
		break;
	case 9:
	case 10:
		return !may_die || replace_carrier();
	case 11:
		if (may_die)
			leave_abruptly();
		break;
	case 12:
		add_member();
		break;
	default:
		read_log(me.fd);
	}
	return true;
}

#endif /* SELFTESTS_KMOD_RANDOM_MISCHIEF_H */
