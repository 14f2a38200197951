/* SPDX-License-Identifier: MIT */
/* What the parts of random.c share: one process's place in a domain, and the dice. */
#ifndef SELFTESTS_KMOD_RANDOM_ACTOR_H
#define SELFTESTS_KMOD_RANDOM_ACTOR_H

#include <liburing.h>
#include <stdatomic.h>

#include "kmod/helpers.h"

#define NR_CARRIERS 3
#define MAX_THREADS 64
#define MAX_VARS 40
#define MAX_MEMBERS 2
#define RW (PROT_READ | PROT_WRITE)

#define PICK(array) ((array)[below(ARRAY_SIZE(array))])

/* All processes add to this. The masks have a bit for each that was reached. */
struct tally {
	_Atomic uint64_t domains, steps, operations, commands, records, kills, deaths, crashes;
	_Atomic uint64_t opcodes, events, states, phases;
	_Atomic uint64_t causes[PSM_CAUSE_OVERRUN + 1];
};

/* What a snapshot does not say about a thread. */
struct own_thread {
	struct carrier *carrier;
	bool aborted;
	bool expendable;
};

/**
 * struct actor - this process, in its present domain
 * @config: the domain's
 * @fd: the member file
 * @id: the domain's
 * @spare: a file that all the domain's processes race to tie
 * @stranger: the number of another user's domain
 * @index: of this process, among @nr_actors
 * @nr_actors: processes that began in the domain
 * @members: those that this one has forked
 * @reckless: it may do what fails the domain
 * @logs: it reads the log
 * @log_position: where it has got to
 * @carriers: its own
 * @sent: for each, the opcodes since it last entered
 * @threads: by number
 * @view: the latest snapshot
 * @cells: mapped
 * @ring: valid with @has_ring
 * @has_ring: @ring is set up
 */
static struct actor {
	struct psm_create config;
	int fd;
	int id;
	int spare;
	int stranger;
	unsigned int index;
	unsigned int nr_actors;
	pid_t members[MAX_MEMBERS];
	bool reckless;
	bool logs;
	uint64_t log_position;
	struct carrier carriers[NR_CARRIERS];
	uint64_t sent[NR_CARRIERS];
	struct own_thread threads[MAX_THREADS + 2];
	struct psm_snapshot *view;
	struct psm_cell *cells;
	struct io_uring ring;
	bool has_ring;
} me;

static struct tally *tally;
static uint64_t dice;

/* splitmix64 */
static uint64_t random_word(void)
{
	uint64_t word = dice += 0x9e3779b97f4a7c15;

	word = (word ^ word >> 30) * 0xbf58476d1ce4e5b9;
	word = (word ^ word >> 27) * 0x94d049bb133111eb;
	return word ^ word >> 31;
}

static uint32_t below(uint32_t bound)
{
	return random_word() % bound;
}

static bool one_in(uint32_t count)
{
	return !below(count);
}

static uint64_t odd_number(void)
{
	static const uint64_t edges[] = {
		0xffff,	   INT32_MAX,	 1U << 31,	   UINT32_MAX,
		INT64_MAX, PSM_MAX_TICK, PSM_MAX_TICK + 1, PSM_NEVER,
	};

	if (one_in(2))
		return below(8);
	return one_in(2) ? PICK(edges) : random_word() >> below(64);
}

/* Puts an odd number somewhere in a structure. */
static void spoil(void *object, size_t size)
{
	size_t width = (size_t)1 << below(4);
	uint64_t number = odd_number();

	memcpy((char *)object + below(size / width) * width, &number, width);
}

/* As spawn(), with dice of its own. */
static pid_t spawn_player(void)
{
	uint64_t seed = random_word();
	pid_t pid = spawn();

	if (!pid)
		dice = seed;
	return pid;
}

/* A domain can fail with any errno below 256. The kernel's own are above. */
static int sane(int ret)
{
	MUST(ret > -256);
	return ret;
}

/* Sometimes with a spoilt argument. */
static int try_request(int fd, unsigned long command, void *argument)
{
	if (me.reckless && one_in(30))
		spoil(argument, _IOC_SIZE(command));
	return sane(request(fd, command, argument));
}

static struct carrier *some_carrier(void)
{
	return &me.carriers[below(NR_CARRIERS)];
}

/* Any process's, or none. */
static uint32_t some_carrier_id(void)
{
	return one_in(2) ? some_carrier()->id : below(me.nr_actors * NR_CARRIERS + 2);
}

/* Returns false if the domain has failed. */
static bool carrier_open(struct carrier *carrier)
{
	int id = sane(carrier_request(me.fd, PSM_IOC_ATTACH, 0));

	*carrier = (struct carrier){ .fd = me.fd, .id = id };
	if (id > 0)
		carrier->queue = map(me.fd, PSM_OFF_QUEUE(id), queue_size(), RW);
	return id > 0;
}

static void carrier_close(struct carrier *carrier)
{
	if (carrier->queue)
		detach(carrier);
	carrier->queue = NULL;
	me.sent[carrier - me.carriers] = 0;
	for (size_t i = 0; i < ARRAY_SIZE(me.threads); i++) {
		if (me.threads[i].carrier == carrier)
			me.threads[i] = (struct own_thread){};
	}
}

#endif /* SELFTESTS_KMOD_RANDOM_ACTOR_H */
