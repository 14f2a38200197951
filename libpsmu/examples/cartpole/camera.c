// SPDX-License-Identifier: MIT
/*
 * A 640x480 camera at 30 Hz. It draws the scene from the side, in place in the shared frame: the
 * cart, the pole, and a green marker where the cart should go. It draws by itself, since MuJoCo's
 * renderer needs OpenGL.
 */
#include <err.h>
#include <math.h>
#include <string.h>

#include "cartpole.h"

#define WIDTH 640
#define HEIGHT 480
#define PIXELS_PER_METRE 200.0
#define RAIL_ROW 360

struct frame {
	uint8_t pixels[HEIGHT][WIDTH][3];
};

PSMU_ARRAY_LAYOUT(frame_layout, uint8_t[HEIGHT][WIDTH][3]);

static const uint8_t grey[] = { 90, 90, 90 };
static const uint8_t blue[] = { 40, 80, 200 };
static const uint8_t red[] = { 200, 60, 40 };
static const uint8_t green[] = { 0, 200, 0 };

/* Limited first, since a cart that has run away is at no place that an int can hold. */
static int pixel_at(double position, int limit)
{
	return (int)lround(fmin(fmax(position, 0), limit));
}

/* Fills a box about the point (@x, @z). All are in metres. */
static void fill(struct frame *frame, double x, double z, double width, double height,
		 const uint8_t colour[3])
{
	int left = pixel_at(WIDTH / 2.0 + (x - width / 2) * PIXELS_PER_METRE, WIDTH);
	int right = pixel_at(WIDTH / 2.0 + (x + width / 2) * PIXELS_PER_METRE, WIDTH);
	int top = pixel_at(RAIL_ROW - (z + height / 2) * PIXELS_PER_METRE, HEIGHT);
	int bottom = pixel_at(RAIL_ROW - (z - height / 2) * PIXELS_PER_METRE, HEIGHT);

	for (int row = top; row < bottom; row++) {
		for (int column = left; column < right; column++)
			memcpy(frame->pixels[row][column], colour, 3);
	}
}

static void draw(struct frame *frame, const struct state *state, double goal)
{
	memset(frame, 235, sizeof(*frame));
	fill(frame, 0, 0, WIDTH / PIXELS_PER_METRE, 0.02, grey);
	fill(frame, state->x, 0, 0.3, 0.1, blue);
	for (int centimetres = 0; centimetres <= 100; centimetres++)
		fill(frame, state->x + sin(state->theta) * centimetres / 100,
		     cos(state->theta) * centimetres / 100, 0.04, 0.04, red);
	fill(frame, goal, -0.25, 0.1, 0.1, green);
}

int main(void)
{
	struct psmu_port *state, *goal, *frame;
	struct psmu_member *member;
	struct state now;
	void *pixels;

	if (psmu_member_open(NULL, "camera", NULL, &member))
		errx(1, "%s", psmu_last_error());
	state = psmu_member_input(member, "state", &state_layout, NULL);
	goal = psmu_member_parameter(member, "goal", PSMU_SCALAR(double),
				     PSMU_OPTS(psmu_port_opts, .initial = &(double){ -0.5 },
					       .unit = "m"));
	frame = psmu_member_output(member, "frame", &frame_layout, NULL);
	psmu_member_rate(member, 30);
	while (psmu_member_next(member) > 0 && !psmu_port_read(state, &now, sizeof(now)) &&
	       !psmu_port_borrow_write(frame, &pixels)) {
		draw(pixels, &now, psmu_port_read_f64(goal));
		psmu_port_release(frame);
	}
	if (psmu_member_close(member))
		errx(1, "%s", psmu_last_error());
}
