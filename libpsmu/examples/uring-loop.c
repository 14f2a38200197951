// SPDX-License-Identifier: MIT
/*
 * A member that never blocks in libpsmu. The gateway's one io_uring loop serves
 * a pipe, a timer and the domain. In each tick it takes a digit from the pipe,
 * emits it, and prints the total that another process answers with; the timer
 * keeps the ticks at least 20 ms apart.
 *
 * Events arrive in any order. The result stays the same because each tick takes
 * exactly one digit, however early or late that comes.
 */
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <liburing.h>
#include <psmu.h>
#include <psmu/uring.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* What a request is for, as its user_data. */
enum event {
	PIPE,
	TIMER,
	ANSWER,
	PAUSE
};

struct gateway {
	struct psmu_thread *self;
	struct io_uring ring;
	struct __kernel_timespec period;
	int pipe;
	char digit;
	/* How many of its two completions, the answer and the timer, this tick still awaits. */
	int awaited;
};

static struct psmu_var *digit, *total;

static int give_up(struct psmu_thread *self)
{
	return psmu_fail(self, "%s", psmu_last_error());
}

/* At most two requests are out at a time, so the ring always has room. */
static int request(struct gateway *gateway, enum event event)
{
	struct io_uring_sqe *sqe = io_uring_get_sqe(&gateway->ring);
	int ret = 0;

	switch (event) {
	case PIPE:
		io_uring_prep_read(sqe, gateway->pipe, &gateway->digit, 1, 0);
		break;
	case TIMER:
		io_uring_prep_timeout(sqe, &gateway->period, 0, 0);
		break;
	case ANSWER:
		ret = psmu_uring_prep_wait(sqe, gateway->self, total, PSMU_READ);
		break;
	case PAUSE:
		ret = psmu_uring_prep_pause(sqe, gateway->self);
		break;
	}
	io_uring_sqe_set_data64(sqe, event);
	return ret;
}

static int begin_tick(struct gateway *gateway)
{
	int ret = request(gateway, PIPE);

	gateway->awaited = 2;
	return ret ? ret : request(gateway, TIMER);
}

static int end_tick_if_ready(struct gateway *gateway)
{
	return --gateway->awaited ? 0 : request(gateway, PAUSE);
}

static int on_pipe(struct gateway *gateway, int length)
{
	int ret;

	if (length < 0)
		return psmu_fail(gateway->self, "cannot read the pipe: %s", strerror(-length));
	if (!length)
		return -ENODATA;
	ret = psmu_emit_i64(gateway->self, digit, gateway->digit - '0');
	return ret ? ret : request(gateway, ANSWER);
}

static int on_answer(struct gateway *gateway)
{
	int64_t value;
	int ret;

	/* The wait is over, so this does not block. */
	ret = psmu_read_i64(gateway->self, total, &value);
	if (ret)
		return ret;
	psmu_printf(gateway->self, "tick %" PRIu64 ": digit %c, total %" PRId64 "\n",
		    psmu_tick(gateway->self), gateway->digit, value);
	return end_tick_if_ready(gateway);
}

static int handle(struct gateway *gateway, const struct io_uring_cqe *cqe)
{
	enum event event = cqe->user_data;
	int ret;

	if (event == PIPE)
		return on_pipe(gateway, cqe->res);
	if (event == TIMER)
		return end_tick_if_ready(gateway);

	ret = psmu_uring_complete(gateway->self, cqe);
	if (ret == -EAGAIN)
		return request(gateway, event);
	if (ret)
		return ret;
	return event == ANSWER ? on_answer(gateway) : begin_tick(gateway);
}

/* Returns -ENODATA at the end of the input, or an error. */
static int serve(struct gateway *gateway)
{
	struct io_uring_cqe *cqe;
	int ret = begin_tick(gateway);

	while (!ret) {
		ret = io_uring_submit_and_wait(&gateway->ring, 1);
		if (ret < 0 && ret != -EINTR)
			return psmu_fail(gateway->self, "cannot submit: %s", strerror(-ret));

		ret = 0;
		while (!ret && io_uring_peek_cqe(&gateway->ring, &cqe) == 0) {
			ret = handle(gateway, cqe);
			io_uring_cqe_seen(&gateway->ring, cqe);
		}
	}
	return ret;
}

static int run_gateway(struct psmu_thread *self, void *input)
{
	struct gateway gateway = { .self = self, .pipe = *(int *)input };
	int ret;

	gateway.period.tv_nsec = 20 * 1000 * 1000;
	ret = io_uring_queue_init(4, &gateway.ring, 0);
	if (ret)
		return psmu_fail(self, "cannot set up io_uring: %s", strerror(-ret));

	ret = serve(&gateway) == -ENODATA ? psmu_kill(self) : give_up(self);
	io_uring_queue_exit(&gateway.ring);
	return ret;
}

/* An ordinary member, which blocks. */
static int run_adder(struct psmu_thread *self, void *arg)
{
	int64_t value, sum = 0;

	do {
		if (psmu_read_i64(self, digit, &value))
			return give_up(self);
		sum += value;
		if (psmu_emit_i64(self, total, sum))
			return give_up(self);
	} while (psmu_pause(self) == 0);
	return 0;
}

/* The outside world: a process that writes to a pipe at a pace of its own. */
static int start_writer(const char *digits)
{
	int ends[2];
	pid_t pid;

	if (pipe(ends))
		err(1, "pipe");
	pid = fork();
	if (pid < 0)
		err(1, "fork");
	if (!pid) {
		for (; *digits && write(ends[1], digits, 1) == 1; digits++)
			usleep((*digits - '0') * 5000);
		_exit(0);
	}
	close(ends[1]);
	return ends[0];
}

int main(void)
{
	int input = start_writer("31415926");
	struct psmu_domain *domain;
	struct psmu_fork *fork;

	if (psmu_domain_create(PSMU_OPTS(psmu_domain_opts, .flags = PSMU_DOMAIN_STRICT), &domain) ||
	    psmu_var_create_i64(psmu_domain_root(domain), "digit", PSMU_SIGNAL, 0, &digit) ||
	    psmu_var_create_i64(psmu_domain_root(domain), "total", PSMU_SIGNAL, 0, &total))
		errx(1, "%s", psmu_last_error());

	fork = psmu_fork_create(psmu_domain_root(domain));
	psmu_fork_add(fork, "gateway", PSMU_PROCESS, run_gateway, &input);
	psmu_fork_book(fork, digit, PSMU_EMIT, 1);
	psmu_fork_add(fork, "adder", PSMU_PROCESS, run_adder, NULL);
	psmu_fork_book(fork, total, PSMU_EMIT, 1);

	/* -ECANCELED says that the gateway has ended the domain. */
	if (psmu_fork_run(fork) != -ECANCELED || psmu_domain_destroy(domain))
		errx(1, "%s", psmu_last_error());
	wait(NULL);
	return 0;
}
