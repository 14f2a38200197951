// SPDX-License-Identifier: MIT
/*
 * Random use of all that the module offers, by unprivileged processes that are
 * stopped and killed meanwhile. Most of it is valid, so that domains get far.
 *
 * The debug kernel is the chief judge. Beside that, snapshots must add up, another
 * user's domain must not notice, and all must be gone at the end. A seed fixes
 * each process's dice, but not the schedule.
 */
#include <dirent.h>
#include <inttypes.h>

#include "random-mischief.h"

#define PLAYER 1000
#define NR_LEADERS 2
#define MAX_STEPS 300
#define MAX_IDLE_STEPS 15
#define STEPS_PER_KILL 1000

#define BITS(first, last) ((2ULL << (last)) - (1ULL << (first)))
/* PSM_OP_DIE would end threads that the driver has yet to act for; core/bare-random sends it. */
#define ALL_OPCODES BITS(PSM_OP_ADOPT, PSM_OP_FAIL_MEMBER)
/* PSM_EVENT_REFUSED takes too much luck, and has a test of its own. */
#define ALL_EVENTS BITS(PSM_EVENT_START, PSM_EVENT_TURN)

/* ---- One process in one domain ---- */

/* A tool or a founder that never comes would keep most domains from getting far. */
static void unstick(void)
{
	if (me.view->waits_for == PSM_WAITS_STEP)
		sane(control(me.fd, PSM_CONTROL_RESUME, 0));
	else if (me.view->waits_for == PSM_WAITS_TOOL || me.view->waits_for == PSM_WAITS_NOTHING)
		sane(control(me.fd, PSM_CONTROL_FENCE, PSM_NEVER));
	if (me.config.flags & PSM_CREATE_OPEN && me.view->waits_for != PSM_WAITS_THREADS)
		add_member();
}

static void submit_all(void)
{
	for (size_t i = 0; i < NR_CARRIERS; i++) {
		/* A failure is what PSM_OP_FAIL is for. */
		if (me.sent[i] && (!sane(enter(&me.carriers[i])) || me.sent[i] >> PSM_OP_FAIL & 1))
			tally->opcodes |= me.sent[i];
		me.sent[i] = 0;
	}
}

/* Returns how many events there were, or -1 at the end. */
static int step(void)
{
	struct psm_event events[NR_CARRIERS][8];
	size_t counts[NR_CARRIERS] = {}, i, j;
	int total = 0;

	for (i = 0; i < NR_CARRIERS; i++) {
		while (counts[i] < ARRAY_SIZE(events[i]) &&
		       (events[i][counts[i]] = take_event(&me.carriers[i])).kind)
			counts[i]++;
	}
	if (!look())
		return -1;
	tend_threads();
	for (i = 0; i < NR_CARRIERS; i++) {
		for (j = 0; j < counts[i]; j++, total++)
			answer(&me.carriers[i], events[i][j]);
	}
	if (one_in(2))
		unstick();
	if (!total || one_in(4))
		wait_somehow(some_carrier_id());
	if (one_in(4) && !make_mischief())
		return -1;
	submit_all();
	tally->steps++;
	return total;
}

static void act(void)
{
	bool attached = true;

	memset(me.carriers, 0, sizeof(me.carriers));
	for (size_t i = 0; i < NR_CARRIERS; i++)
		attached = attached && carrier_open(&me.carriers[i]);
	for (int steps = 0, idle = 0; attached && steps < MAX_STEPS && idle < MAX_IDLE_STEPS;
	     steps++) {
		int events = step();

		if (events < 0)
			break;
		idle = events ? 0 : idle + 1;
	}
}

/* ---- A leader, which makes one domain after another ---- */

static struct psm_create some_config(void)
{
	static const uint64_t periods[] = { 1, 1000, MS / 10, MS };
	struct psm_create config = default_config();

	config.limits.threads = one_in(10) ? 2 + below(10) : MAX_THREADS;
	config.limits.variables = one_in(20) ? 1 + below(3) : MAX_VARS;
	config.clock = below(3);
	config.period_ns = PICK(periods);
	config.ticks = one_in(4) ? 1 + below(30) : 0;
	if (one_in(2))
		config.flags |= PSM_CREATE_CARRY_ON | (one_in(4) ? 0 : PSM_CREATE_RECOVER);
	if (one_in(2)) {
		config.flags |= PSM_CREATE_OPEN;
		config.nr_founders = below(3);
	}
	if (one_in(3))
		config.flags |= one_in(4) ? PSM_CREATE_OVERRUN_FAIL : PSM_CREATE_OVERRUN_SLIP;
	return config;
}

static void start_members(void)
{
	pid_t members[MAX_MEMBERS] = {};

	memset(me.members, 0, sizeof(me.members));
	for (unsigned int i = 1; i < me.nr_actors; i++) {
		members[i - 1] = spawn_player();
		if (!members[i - 1]) {
			me.index = i;
			/* That ring's memory is shared with the leader. */
			me.has_ring = false;
			act();
			_exit(0);
		}
	}
	memcpy(me.members, members, sizeof(members));
}

static void count_outcome(void)
{
	look();
	MUST(me.view->failure.cause < ARRAY_SIZE(tally->causes));
	tally->causes[me.view->failure.cause]++;
	tally->operations += me.view->totals.operations;
	tally->deaths += me.view->totals.deaths;
	tally->domains++;
}

static void lead_domain(void)
{
	me.config = some_config();
	me.fd = open_device();
	me.spare = open_device();
	me.id = request(me.fd, PSM_IOC_CREATE, &me.config);
	MUST(me.id > 0);
	me.cells = map(me.fd, PSM_OFF_CELLS, page_size(), RW);
	me.nr_actors = one_in(4) ? 2 + below(MAX_MEMBERS) : 1;
	me.reckless = one_in(4);
	/* Its ring is large, and so slow to make. */
	me.logs = !tally->records || one_in(15);
	me.log_position = PSM_NEVER;

	start_members();
	act();
	count_outcome();

	for (size_t i = 0; i < NR_CARRIERS; i++)
		carrier_close(&me.carriers[i]);
	MUST(munmap(me.cells, page_size()) == 0 && close(me.fd) == 0 && close(me.spare) == 0);
	for (unsigned int i = 1; i < me.nr_actors; i++)
		slay(me.members[i - 1]);
	if (one_in(2))
		ring_close();
}

/* A crash has to count even if the parent is killed before it hears of it. */
static void note_crash(int signal)
{
	tally->crashes++;
	raise(signal);
}

static pid_t start_leader(int stranger)
{
	static const int fatal[] = { SIGABRT, SIGSEGV, SIGBUS };
	const struct sigaction action = { .sa_handler = note_crash, .sa_flags = SA_RESETHAND };
	pid_t pid = spawn_player();

	if (pid)
		return pid;
	for (size_t i = 0; i < ARRAY_SIZE(fatal); i++)
		MUST(sigaction(fatal[i], &action, NULL) == 0);
	become(PLAYER);
	/* The change of user has undone it. */
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	me.stranger = stranger;
	for (;;)
		lead_domain();
}

/* ---- The test ---- */

static uint64_t setting(const char *name, uint64_t usual)
{
	const char *text = getenv(name);

	return text ? strtoull(text, NULL, 0) : usual;
}

static int nr_domains(void)
{
	DIR *folder = opendir(DOMAINS);
	struct dirent *entry;
	int count = 0;

	MUST(folder);
	while ((entry = readdir(folder)))
		count += entry->d_name[0] != '.';
	closedir(folder);
	return count;
}

/* Kills go by progress, or a slow machine would do little but start processes. */
static void harass(pid_t *leader, int stranger)
{
	static uint64_t next_kill = STEPS_PER_KILL / 2;

	if (tally->steps >= next_kill) {
		next_kill = tally->steps + below(2 * STEPS_PER_KILL);
		MUST(slay(*leader) == -SIGKILL);
		tally->kills++;
		*leader = start_leader(stranger);
	} else if (one_in(3)) {
		MUST(kill(*leader, SIGSTOP) == 0);
		usleep(below(2000));
		MUST(kill(*leader, SIGCONT) == 0);
	}
}

/* On a busy machine the driver runs for longer, rather than less deep. */
static bool reached_everything(void)
{
	return tally->opcodes == ALL_OPCODES && (tally->events & ALL_EVENTS) == ALL_EVENTS &&
	       tally->phases == BITS(0, PSM_PHASE_FAILED) &&
	       (tally->states | 1U << PSM_THREAD_READY | 1U << PSM_THREAD_FORKING) ==
		       BITS(0, PSM_THREAD_QUEUED) &&
	       tally->commands && tally->records && tally->kills && tally->deaths;
}

static void print_tally(void)
{
	printf("# %" PRIu64 " domains, %" PRIu64 " steps, %" PRIu64 " operations, %" PRIu64
	       " commands, %" PRIu64 " records, %" PRIu64 " kills, %" PRIu64 " deaths survived\n",
	       tally->domains, tally->steps, tally->operations, tally->commands, tally->records,
	       tally->kills, tally->deaths);
	printf("# reached: opcodes %#" PRIx64 ", events %#" PRIx64 ", states %#" PRIx64
	       ", phases %#" PRIx64 "\n# domains by psm_cause:",
	       tally->opcodes, tally->events, tally->states, tally->phases);
	for (size_t i = 0; i < ARRAY_SIZE(tally->causes); i++)
		printf(" %" PRIu64, tally->causes[i]);
	printf("\n");
	fflush(stdout);
}

FIXTURE(bystander)
{
	struct domain domain;
	char *values;
};

FIXTURE_SETUP(bystander)
{
	self->domain = start();
	self->values = map(self->domain.fd, PSM_OFF_VALUES, page_size(), RW);
	memset(self->values, 'v', page_size() - 1);
}

FIXTURE_TEARDOWN(bystander)
{
	EXPECT_EQ(page_size() - 1, strspn(self->values, "v"));
	stop(&self->domain);
}

#define SECONDS setting("PSM_FUZZ_SECONDS", 10)

TEST_F_TIMEOUT(bystander, random_use, SECONDS + SLOW_SECONDS)
{
	const struct carrier *root = &self->domain.root;
	uint64_t until = now() + SECONDS * 1000 * MS, ticks = 0;
	uint64_t at_the_latest = until + SLOW_SECONDS / 2 * MS * 1000;
	int before = nr_domains();
	pid_t leaders[NR_LEADERS];

	tally = mmap(NULL, sizeof(*tally), RW, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	ASSERT_NE(MAP_FAILED, tally);
	dice = setting("PSM_FUZZ_SEED", 1);
	TH_LOG("PSM_FUZZ_SEED=%" PRIu64, dice);
	for (size_t i = 0; i < NR_LEADERS; i++)
		leaders[i] = start_leader(self->domain.id);

	while (!tally->crashes && now() < (reached_everything() ? until : at_the_latest)) {
		usleep(below(100000));
		harass(&PICK(leaders), self->domain.id);
		send_pause(root);
		ASSERT_EQ(PSM_EVENT_TICK, await(root));
		ASSERT_EQ(++ticks, root->queue->tick);
	}
	for (size_t i = 0; i < NR_LEADERS; i++)
		EXPECT_EQ(-SIGKILL, slay(leaders[i]));
	print_tally();
	EXPECT_TRUE(tally->crashes == 0);
	EXPECT_TRUE(reached_everything());
	EVENTUALLY(nr_domains() <= before);
}

TEST_HARNESS_MAIN
