// SPDX-License-Identifier: MIT
/*
 * Members that call, borrow, fork, sleep and unlink, and are killed at random moments,
 * from before they have made the domain on; and observers that are. PSM_KILLS and PSM_SEED choose the run.
 */
#include <fcntl.h>
#include <libgen.h>
#include <liburing.h>
#include <limits.h>
#include <psmu/borrow.h>
#include <psmu/clock.h>
#include <psmu/control.h>
#include <psmu/member.h>
#include <psmu/spawn.h>
#include <psmu/uring.h>
#include <sys/prctl.h>

#include "helpers.h"

#define NR_MEMBERS 3
#define LANES 256
#define HISTORY 64

/* The exit status of a member. */
enum {
	LEFT,
	TOLD = 10
};

/* What a member lets the test know. @deaths counts those that it has heard of. */
struct seat {
	atomic_bool linked;
	atomic_ullong rounds;
	atomic_ullong deaths;
};

/* @sums has, for recent ticks of the present domain, what the first reader saw. */
struct table {
	struct seat seats[NR_MEMBERS];
	atomic_ullong sums[HISTORY];
	atomic_ullong resets;
	atomic_bool leave;
};

static struct table *table;
static struct psmu_var *sum, *frames[NR_MEMBERS];
static pid_t pids[NR_MEMBERS];
static char domain_name[32];
static uint32_t flags;
static struct io_uring ring;
static struct seat *own;

/* Returns whether the call has worked. */
static bool did(struct psmu_thread *self, struct psmu_var *var, int ret)
{
	if (ret == -ENOTRECOVERABLE) {
		MUST(flags);
		table->resets++;
		ret = psmu_var_reset(self, var);
		MUST(ret == 1 || ret == -EOWNERDEAD || ret == -ECANCELED);
		return false;
	}
	MUST(ret >= 0 || ret == -EOWNERDEAD || ret == -ECANCELED);
	return ret >= 0;
}

static void fill(int64_t *lanes, int64_t value)
{
	for (int i = 0; i < LANES; i++)
		lanes[i] = value;
}

static int64_t whole(const int64_t *lanes)
{
	for (int i = 1; i < LANES; i++)
		MUST(lanes[i] == lanes[0]);
	return lanes[0];
}

static int emit(struct psmu_thread *self, void *arg)
{
	int64_t lanes[LANES];

	fill(lanes, 1 << (own - table->seats));
	return did(self, sum, psmu_emit(self, sum, lanes, sizeof(lanes)));
}

static int emit_as_child(struct psmu_thread *self, void *arg)
{
	emit(self, NULL);
	return psmu_random(self) % 2 ? psmu_pause(self) : 0;
}

static void emit_in_a_fork(struct psmu_thread *self, enum psmu_place place)
{
	struct psmu_fork *fork = psmu_fork_create(self);

	psmu_fork_add(fork, NULL, place, emit_as_child, NULL);
	psmu_fork_book(fork, sum, PSMU_EMIT, 1);
	did(self, NULL, psmu_fork_run(fork));
	psmu_fork_destroy(fork);
}

/* Nothing is half written, and all see the same sum. */
static void read_all(struct psmu_thread *self, uint64_t domain)
{
	unsigned long long stamp = (domain << 24 ^ psmu_tick(self)) << 8, first;
	int64_t lanes[LANES];
	const void *frame;
	size_t size;

	if (did(self, sum, psmu_read(self, sum, lanes, sizeof(lanes)))) {
		MUST(whole(lanes) < 1 << NR_MEMBERS);
		first = atomic_exchange(&table->sums[psmu_tick(self) % HISTORY], stamp | lanes[0]);
		MUST(first >> 8 != stamp >> 8 || first == (stamp | lanes[0]));
	}
	for (int i = 0; i < NR_MEMBERS; i++) {
		if (!did(self, frames[i], psmu_borrow_read(self, frames[i], &frame, &size)))
			continue;
		memcpy(lanes, frame, sizeof(lanes));
		if (did(self, frames[i], psmu_release(self, frames[i])))
			MUST(whole(lanes) <= (int64_t)psmu_tick(self));
	}
}

static int pause_on_the_ring(struct psmu_thread *self)
{
	struct io_uring_cqe *cqe;
	int ret = psmu_uring_prep_pause(io_uring_get_sqe(&ring), self);

	while (!ret) {
		while (io_uring_submit_and_wait(&ring, 1) == -EINTR ||
		       io_uring_peek_cqe(&ring, &cqe))
			continue;
		ret = psmu_uring_complete(self, cqe);
		io_uring_cqe_seen(&ring, cqe);
		if (ret != -EAGAIN)
			break;
		ret = psmu_uring_prep_pending(io_uring_get_sqe(&ring), self);
	}
	return ret;
}

static int one_round(struct psmu_thread *self, uint64_t domain, unsigned int dice)
{
	struct psmu_var *frame = frames[own - table->seats];
	size_t size;
	void *lanes;

	if (did(self, frame, psmu_borrow(self, frame, PSMU_WRITE, &lanes, &size))) {
		/* It is half written meanwhile. */
		*(int64_t *)lanes = -1;
		if (dice % 3 == 0)
			usleep(50);
		fill(lanes, (int64_t)psmu_tick(self));
		did(self, frame, psmu_release(self, frame));
	} else {
		psmu_withdraw(self, frame, PSMU_WRITE);
	}
	if (dice % 16 == 0)
		emit_in_a_fork(self, dice & 16 ? PSMU_PROCESS : PSMU_PTHREAD);
	else if (!emit(self, NULL))
		psmu_withdraw(self, sum, PSMU_EMIT);
	read_all(self, domain);

	switch (dice / 32 % 8) {
	case 0:
		return psmu_sleep(self, 3);
	case 1:
		return psmu_unlink(self, dice % 3 ?: PSMU_WHEN_READY) ?: psmu_link(self);
	case 2:
		return pause_on_the_ring(self);
	default:
		return psmu_pause(self);
	}
}

static int declare(struct psmu_thread *self, const char *name, const struct psmu_type *type,
		   struct psmu_var **var)
{
	return psmu_var_declare(self, name, type,
				PSMU_OPTS(psmu_var_opts, .kind = PSMU_I64,
					  .value_size = LANES * sizeof(int64_t)),
				var);
}

static int be_a_member(int seat, unsigned int seed)
{
	static const char *const names[NR_MEMBERS] = { "a", "b", "c" };
	struct psmu_domain *domain;
	struct psmu_thread *self;
	int ret;

	own = &table->seats[seat];
	OK(io_uring_queue_init(2, &ring, 0));
	OK(psmu_domain_join(domain_name, names[seat], PSMU_OPTS(psmu_domain_opts, .flags = flags),
			    &domain));
	self = psmu_domain_root(domain);
	ret = declare(self, "sum", PSMU_SIGNAL, &sum);
	for (int i = 0; i < NR_MEMBERS; i++)
		ret = ret ?: declare(self, names[i], PSMU_VAR, &frames[i]);
	ret = ret						      ?:
		      psmu_predict(self, sum, PSMU_EMIT, 1)	      ?:
		      psmu_predict(self, frames[seat], PSMU_WRITE, 1) ?:
									psmu_link(self);

	for (own->linked = !ret; !ret && !table->leave; own->rounds++) {
		ret = one_round(self, psmu_domain_id(domain), rand_r(&seed));
		own->deaths = psmu_death_count(self);
	}
	MUST(!ret || is_error(ret, -EOWNERDEAD, ""));
	return psmu_domain_destroy(domain) ? TOLD : LEFT;
}

static void start_member(int seat)
{
	unsigned int seed = random();

	table->seats[seat] = (struct seat){ 0 };
	pids[seat] = fork();
	if (!pids[seat])
		_exit(be_a_member(seat, seed));
	MUST(pids[seat] > 0);
}

static int reap_member(int seat)
{
	siginfo_t info = { 0 };
	pid_t pid = pids[seat];

	EVENTUALLY(!waitid(P_PID, pid, &info, WEXITED | WNOHANG | WNOWAIT) && info.si_pid);
	pids[seat] = 0;
	return reap(pid);
}

/* The children of those who were killed. Returns whether no process is left at all. */
static bool reap_orphans(void)
{
	for (;;) {
		siginfo_t info = { 0 };

		if (waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT))
			return true;
		for (int i = 0; i < NR_MEMBERS; i++)
			if (!info.si_pid || info.si_pid == pids[i])
				return false;
		MUST(reap(info.si_pid) == 0);
	}
}

/* Returns how many were told of a death. */
static int end_all(void)
{
	int told = 0, status;

	table->leave = true;
	for (int i = 0; i < NR_MEMBERS; i++) {
		status = pids[i] ? reap_member(i) : LEFT;
		MUST(status == LEFT || status == TOLD);
		told += status == TOLD;
	}
	EVENTUALLY(reap_orphans());
	table->leave = false;
	return told;
}

static bool has_ended(int seat)
{
	siginfo_t info = { 0 };

	return !waitid(P_PID, pids[seat], &info, WEXITED | WNOHANG | WNOWAIT) && info.si_pid;
}

/* Returns whether the victim had been in a tick. */
static bool kill_member(int seat)
{
	if (random() % 4)
		EVENTUALLY(table->seats[seat].linked || has_ended(seat));
	usleep(random() % 1500);
	OK(kill(pids[seat], SIGKILL));
	MUST(reap_member(seat) == -SIGKILL);
	return table->seats[seat].linked;
}

static bool on_the_module(void)
{
	return !strcmp(getenv("PSM_ENGINE") ?: "", "kernel");
}

static bool is_gone(void)
{
	struct psmu_snapshot *snapshot;
	enum psmu_engine engine = on_the_module() ? PSMU_ENGINE_KERNEL : PSMU_ENGINE_USER;
	bool found = false;
	uint64_t *ids;

	for (int i = psmu_engine_list(engine, &ids); i-- > 0;) {
		if (psmu_snapshot_open(engine, ids[i], &snapshot))
			continue;
		found |= !strcmp(psmu_snapshot_domain(snapshot)->name, domain_name);
		psmu_snapshot_destroy(snapshot);
	}
	free(ids);
	return !found;
}

FIXTURE(storm)
{
	long nr_kills;
};

FIXTURE_SETUP(storm)
{
	long all = getenv("PSM_KILLS") ? strtol(getenv("PSM_KILLS"), NULL, 10) :
		   on_the_module()     ? 40 :
					 300;

	self->nr_kills = (all + 1) / 2;
	srandom(strtol(getenv("PSM_SEED") ?: "1", NULL, 10));
	snprintf(domain_name, sizeof(domain_name), "storm-%d", getpid());
	table = shared(sizeof(*table));
	OK(prctl(PR_SET_CHILD_SUBREAPER, 1));
}

FIXTURE_TEARDOWN(storm)
{
	for (int i = 0; i < NR_MEMBERS; i++)
		if (pids[i])
			kill(pids[i], SIGKILL);
}

/* Each step has a time-out of its own. */
#define WHOLE_RUN_SECONDS 7200

TEST_F_TIMEOUT(storm, all_are_told, WHOLE_RUN_SECONDS)
{
	for (long round = 0; round < self->nr_kills; round++) {
		int victim = (int)(random() % NR_MEMBERS), nr_linked = 0;
		bool linked[NR_MEMBERS];

		for (int i = 0; i < NR_MEMBERS; i++)
			start_member(i);
		if (round % 2)
			EVENTUALLY(table->seats[(victim + 1) % NR_MEMBERS].linked);
		for (int i = 0; i < NR_MEMBERS; i++)
			linked[i] = i != victim && table->seats[i].linked;
		if (kill_member(victim)) {
			for (int i = 0; i < NR_MEMBERS; i++) {
				EVENTUALLY(!linked[i] || has_ended(i));
				nr_linked += linked[i];
			}
		}
		ASSERT_LE(nr_linked, end_all());
	}
	EVENTUALLY(is_gone());
}

/* Returns false if the domain has failed instead. */
static bool goes_on(int seat, uint64_t deaths)
{
	unsigned long long rounds = table->seats[seat].rounds;

	EVENTUALLY(has_ended(seat) ||
		   (table->seats[seat].rounds > rounds + 1 && table->seats[seat].deaths >= deaths));
	return !has_ended(seat);
}

TEST_F_TIMEOUT(storm, the_others_carry_on, WHOLE_RUN_SECONDS)
{
	long nr_failed = 0;

	flags = PSMU_DOMAIN_CARRIES_ON;
	for (long round = 0; round < self->nr_kills; round++) {
		int victim = (int)(random() % NR_MEMBERS), witness = (victim + 1) % NR_MEMBERS;
		uint64_t deaths;

		for (int i = 0; i < NR_MEMBERS; i++) {
			if (i != victim && !pids[i])
				start_member(i);
			MUST(i == victim || goes_on(i, 0));
		}
		deaths = table->seats[witness].deaths;
		if (!pids[victim])
			start_member(victim);
		deaths += kill_member(victim);
		reap_orphans();

		if (goes_on(witness, deaths) && goes_on((witness + 1) % NR_MEMBERS, deaths))
			continue;
		/* The user engine's lock is all that a domain cannot do without. */
		ASSERT_FALSE(on_the_module());
		ASSERT_EQ(2, end_all());
		nr_failed++;
	}
	EXPECT_EQ(0, end_all());
	EXPECT_LT(nr_failed, self->nr_kills);
	EVENTUALLY(is_gone());
	TH_LOG("%ld kills, %ld of them with the engine's lock; %llu calls refused", self->nr_kills,
	       nr_failed, table->resets);
}

static const struct observer {
	const char *command;
	const char *option;
} observers[] = {
	{ "show", NULL },	   { "why", "--json" },
	{ "watch", NULL },	   { "trace", "--output=/dev/null" },
	{ "top", "--delay=0.01" }, { "resume", NULL },
	{ "graph", NULL },
};

static _Noreturn void run_psmctl(const struct observer *observer)
{
	char own_path[PATH_MAX] = "", path[PATH_MAX + 32];
	int null = open("/dev/null", O_RDWR);

	MUST(readlink("/proc/self/exe", own_path, sizeof(own_path) - 1) > 0);
	snprintf(path, sizeof(path), "%s/../../psmctl", dirname(own_path));
	MUST(dup2(null, STDOUT_FILENO) >= 0 && dup2(null, STDERR_FILENO) >= 0);
	execl(path, "psmctl", observer->command, domain_name, observer->option, NULL);
	abort();
}

/* Unlike psmctl, this spends nearly all its time on the domain. */
static _Noreturn void look_for_ever(void)
{
	struct psmu_control *control;

	for (OK(psmu_control_find(domain_name, NULL, &control));; is_gone())
		OK(psmu_control_resume(control));
}

TEST_F_TIMEOUT(storm, observers_do_no_harm, WHOLE_RUN_SECONDS)
{
	for (int i = 0; i < NR_MEMBERS; i++) {
		start_member(i);
		ASSERT_TRUE(goes_on(i, 0));
	}
	for (long round = 0; round < self->nr_kills; round++) {
		const struct observer *observer =
			&observers[round / 2 % (sizeof(observers) / sizeof(*observers))];
		pid_t pid = fork();
		int status;

		if (!pid && round % 2)
			run_psmctl(observer);
		if (!pid)
			look_for_ever();
		usleep(random() % (on_the_module() ? 300000 : 10000));
		if (random() % 2) {
			OK(kill(pid, SIGSTOP));
			ASSERT_TRUE(goes_on(0, 0));
		}
		OK(kill(pid, SIGKILL));
		status = reap(pid);
		ASSERT_TRUE(status == -SIGKILL || !status)
		TH_LOG("%s: %d", observer->command, status);
		ASSERT_TRUE(goes_on(0, 0));
	}
	EXPECT_EQ(0, end_all());
}

TEST_HARNESS_MAIN
