// SPDX-License-Identifier: MIT
/* Tick by tick: handing out the inputs, and comparing the digests. */
#include <sys/socket.h>

#include "psmctl/replay/replay-domain.h"

/* Compares the present tick, which is over, with its recording. */
void ticks_compare(struct replayed *replayed)
{
	struct frame frame = { 0 };

	if (replayed->racy || replayed->domain->tick >= replayed->recorded->nr_ticks ||
	    (replayed->tick_frame && !replayed_frame(replayed, replayed->tick_frame, &frame)))
		return;
	digests_finish(&replayed->domain->digests, replayed->domain->tick);
	blame_tick(replayed, &frame, &replayed->domain->digests, replayed->domain->tick);
}

/* Makes @tick the present one. The ticks that it skips had no steps, and are compared as such. */
void ticks_load(struct replayed *replayed, u64 tick)
{
	struct frame frame;

	replayed->inputs.count = 0;
	replayed->tick_frame = 0;
	replayed->racy = false;
	for (; replayed_frame(replayed, replayed->compared, &frame) && frame.tick <= tick;
	     replayed->compared = frame.next) {
		bool racy = frame.flags & FRAME_FLAG;

		if (frame.tick < tick) {
			if (frame.kind == FRAME_TICK && !racy)
				blame_tick(replayed, &frame, &(struct digest_set){ 0 }, frame.tick);
		} else if (frame.kind == FRAME_INPUT) {
			*need_append(&replayed->inputs) =
				(struct unused_input){ frame.words[0], frame.offset };
		} else if (frame.kind == FRAME_TICK) {
			replayed->tick_frame = frame.offset;
			replayed->racy |= racy;
		} else if (frame.kind == FRAME_DEATH) {
			replayed->racy = true;
		}
	}
}

static void send_all(int socket, const void *bytes, size_t size)
{
	for (ssize_t count = 0; size && count >= 0; size -= count) {
		bytes = (const char *)bytes + count;
		count = send(socket, bytes, size, MSG_NOSIGNAL);
	}
}

void ticks_give_input(struct replayed *replayed, const struct received *received)
{
	struct unused_input *input = replayed->inputs.at;
	struct unused_input *end = input ? input + replayed->inputs.count : NULL;
	struct frame frame;

	while (input < end && input->key != received->message.key)
		input++;
	if (input < end && replayed_frame(replayed, input->offset, &frame) &&
	    frame.size <= received->message.arg) {
		send_all(*received->answer, &frame.words[1], sizeof(frame.words[1]));
		send_all(*received->answer, frame.bytes, frame.size);
		memmove(input, input + 1, (end - input - 1) * sizeof(*input));
		replayed->inputs.count--;
	} else if (received->message.kind == RR_ASK_IF_INPUT) {
		send_all(*received->answer, &(s64){ -ENOENT }, sizeof(s64));
	} else if (replayed->racy) {
		/* The recorded thread was still waiting for this when a death or a failure came. */
		*need_append(&replayed->unanswered) = *received->answer;
		*received->answer = -1;
	} else if (!replayed->replay->divergence.what) {
		diverge(replayed->replay, replayed->domain, replayed->domain->tick,
			"variable '%s' asks for input that it did not have before",
			received->message.name);
		memcpy(replayed->replay->divergence.variable, received->message.name,
		       PSM_NAME_SIZE);
	}
}
