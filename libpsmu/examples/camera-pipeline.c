// SPDX-License-Identifier: MIT
/*
 * 1080p frames go through three processes within each tick, and none is copied.
 * The camera draws into one signal, the filter turns that into a mask in another,
 * and the tracker finds the red object there.
 */
#include <err.h>
#include <errno.h>
#include <inttypes.h>
#include <psmu/borrow.h>
#include <string.h>

enum {
	WIDTH = 1920,
	HEIGHT = 1080,
	FRAMES = 5,
	OBJECT_SIZE = 51
};

struct frame {
	uint8_t rgb[HEIGHT][WIDTH][3];
};

struct mask {
	bool red[HEIGHT][WIDTH];
};

struct pipeline {
	struct psmu_var *frame;
	struct psmu_var *mask;
};

/* The memory holds some older frame, so all of it must be drawn. */
static void draw(struct frame *frame, unsigned int tick)
{
	unsigned int left = 100 + 300 * tick, top = 900 - 150 * tick;

	memset(frame, 64, sizeof(*frame));
	for (unsigned int y = top; y < top + OBJECT_SIZE; y++) {
		for (unsigned int x = left; x < left + OBJECT_SIZE; x++)
			frame->rgb[y][x][0] = 255;
	}
}

static void find_red(const struct frame *frame, struct mask *mask)
{
	for (int y = 0; y < HEIGHT; y++) {
		for (int x = 0; x < WIDTH; x++)
			mask->red[y][x] = frame->rgb[y][x][0] > 2 * frame->rgb[y][x][1];
	}
}

static void report(struct psmu_thread *self, const struct mask *mask)
{
	long pixels = 0, sum_x = 0, sum_y = 0;

	for (long y = 0; y < HEIGHT; y++) {
		for (long x = 0; x < WIDTH; x++) {
			pixels += mask->red[y][x];
			sum_x += mask->red[y][x] * x;
			sum_y += mask->red[y][x] * y;
		}
	}
	if (pixels)
		psmu_printf(self, "frame %" PRIu64 ": %ld red pixels around (%ld, %ld)\n",
			    psmu_tick(self), pixels, sum_x / pixels, sum_y / pixels);
}

static int camera(struct psmu_thread *self, void *arg)
{
	const struct pipeline *pipeline = arg;
	void *frame;

	while (psmu_borrow(self, pipeline->frame, PSMU_EMIT, &frame, NULL) == 0) {
		draw(frame, (unsigned int)psmu_tick(self));
		psmu_release(self, pipeline->frame);
		psmu_pause(self);
	}
	return 0;
}

static int filter(struct psmu_thread *self, void *arg)
{
	const struct pipeline *pipeline = arg;
	const void *frame;
	void *mask;

	while (psmu_borrow_read(self, pipeline->frame, &frame, NULL) == 0 &&
	       psmu_borrow(self, pipeline->mask, PSMU_EMIT, &mask, NULL) == 0) {
		find_red(frame, mask);
		psmu_release(self, pipeline->mask);
		psmu_release(self, pipeline->frame);
		psmu_pause(self);
	}
	return 0;
}

static int tracker(struct psmu_thread *self, void *arg)
{
	const struct pipeline *pipeline = arg;
	const void *mask;

	while (psmu_borrow_read(self, pipeline->mask, &mask, NULL) == 0) {
		report(self, mask);
		psmu_release(self, pipeline->mask);
		psmu_pause(self);
	}
	return 0;
}

static int make_signal(struct psmu_domain *domain, const char *name, size_t size,
		       struct psmu_var **signal)
{
	return psmu_var_create(psmu_domain_root(domain), name, PSMU_SIGNAL,
			       PSMU_OPTS(psmu_var_opts, .value_size = size), signal);
}

int main(void)
{
	struct psmu_domain *domain;
	struct pipeline pipeline;
	struct psmu_fork *fork;

	if (psmu_domain_create(PSMU_OPTS(psmu_domain_opts, .ticks = FRAMES,
					 .flags = PSMU_DOMAIN_STRICT),
			       &domain) ||
	    make_signal(domain, "frame", sizeof(struct frame), &pipeline.frame) ||
	    make_signal(domain, "mask", sizeof(struct mask), &pipeline.mask))
		errx(1, "%s", psmu_last_error());

	fork = psmu_fork_create(psmu_domain_root(domain));
	psmu_fork_add(fork, "tracker", PSMU_PROCESS, tracker, &pipeline);
	psmu_fork_add(fork, "filter", PSMU_PROCESS, filter, &pipeline);
	psmu_fork_book(fork, pipeline.mask, PSMU_EMIT, 1);
	psmu_fork_add(fork, "camera", PSMU_PROCESS, camera, &pipeline);
	psmu_fork_book(fork, pipeline.frame, PSMU_EMIT, 1);

	if (psmu_fork_run(fork) != -ECANCELED || psmu_domain_destroy(domain))
		errx(1, "%s", psmu_last_error());
	return 0;
}
