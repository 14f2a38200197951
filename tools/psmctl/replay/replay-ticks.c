// SPDX-License-Identifier: MIT
/* Tick by tick: handing out the inputs, and comparing the digests. */
#include <sys/socket.h>

#include "psmctl/replay/replay-domain.h"

/* The variable to name, of those that differ. One that the replay has not touched comes last. */
struct blame {
	struct digest digest;
	u64 rank;
	const char *how;
	size_t count;
};

static void blame_add(struct blame *blame, const struct digest *digest, u64 rank, const char *how)
{
	if (!blame->count++ || rank < blame->rank) {
		blame->digest = *digest;
		blame->rank = rank;
		blame->how = how;
	}
}

static void blame_report(struct replayed *own, const struct blame *blame, u64 tick)
{
	struct divergence *divergence = &own->replay->divergence;
	const char *name = blame->digest.name;

	if (!blame->count || divergence->what)
		return;
	if (!strcmp(name, TAP_OUTPUT) || !strcmp(name, TAP_THREADS) || !strcmp(name, TAP_CHOICE)) {
		diverge(own->replay, own->domain, tick, "there is a difference in the %.*s",
			(int)strlen(name) - 2, name + 1);
	} else {
		diverge(own->replay, own->domain, tick, "variable '%s' %s", name, blame->how);
		memcpy(divergence->variable, name, sizeof(divergence->variable));
	}
	divergence->nr_others = blame->count - 1;
}

/* Both are in the order of their names. */
static void compare(struct replayed *own, const struct frame *frame, const struct tally *tally,
		    u64 tick)
{
	struct blame blame = { 0 };
	size_t at = 0, place = 0;

	while (at < frame->size || place < tally->all.count) {
		const struct tallied *now = place < tally->all.count ? tally->all.at[place] : NULL;
		struct digest then;
		size_t length = at < frame->size ?
					digest_get(frame->bytes + at, frame->size - at, &then) :
					0;
		int order = !now ? -1 : !length ? 1 : strcmp(then.name, now->digest.name);

		if (!now && !length)
			break;
		if (order < 0)
			blame_add(&blame, &then, PSM_NEVER, "is not used, and was before");
		else if (order > 0)
			blame_add(&blame, &now->digest, now->rank, "is used, and was not before");
		else if (then.sum != now->digest.sum)
			blame_add(&blame, &then, now->rank,
				  "has other calls, arguments or results");
		at += order <= 0 ? length : 0;
		place += order >= 0;
	}
	blame_report(own, &blame, tick);
}

/* The present tick is over. */
void ticks_compare(struct replayed *own)
{
	struct frame frame = { 0 };

	if (own->loose || own->domain->tick >= own->recorded->nr_ticks ||
	    (own->digests && !replayed_frame(own, own->digests, &frame)))
		return;
	tally_sort(&own->domain->tally);
	compare(own, &frame, &own->domain->tally, own->domain->tick);
}

/* The domain has reached @tick, and has made no step in those since the present one. */
void ticks_load(struct replayed *own, u64 tick)
{
	struct frame frame;

	own->inputs.count = 0;
	own->digests = 0;
	own->loose = false;
	for (; replayed_frame(own, own->compared, &frame) && frame.tick <= tick;
	     own->compared = frame.next) {
		bool loose = frame.flags & FRAME_FLAG;

		if (frame.tick < tick) {
			if (frame.kind == FRAME_TICK && !loose)
				compare(own, &frame, &(struct tally){ 0 }, frame.tick);
		} else if (frame.kind == FRAME_INPUT) {
			*(struct unused_input *)need(vector_add(&own->inputs)) =
				(struct unused_input){ frame.words[0], frame.offset };
		} else if (frame.kind == FRAME_TICK) {
			own->digests = frame.offset;
			own->loose |= loose;
		} else if (frame.kind == FRAME_DEATH) {
			own->loose = true;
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

void ticks_give_input(struct replayed *own, const struct heard *heard)
{
	struct unused_input *input = own->inputs.at, *end = input + own->inputs.count;
	struct frame frame;

	while (input < end && input->key != heard->message.key)
		input++;
	if (input < end && replayed_frame(own, input->offset, &frame) &&
	    frame.size <= heard->message.arg) {
		send_all(*heard->answer, &frame.words[1], sizeof(frame.words[1]));
		send_all(*heard->answer, frame.bytes, frame.size);
		memmove(input, input + 1, (end - input - 1) * sizeof(*input));
		own->inputs.count--;
	} else if (heard->message.kind == TAP_ASK_IF_INPUT) {
		send_all(*heard->answer, &(s64){ -ENOENT }, sizeof(s64));
	} else if (own->loose) {
		/* It was still waiting for this when a death or a failure came. */
		*(int *)need(vector_add(&own->parked)) = *heard->answer;
		*heard->answer = -1;
	} else if (!own->replay->divergence.what) {
		diverge(own->replay, own->domain, own->domain->tick,
			"variable '%s' asks for input that it did not have before",
			heard->message.name);
		memcpy(own->replay->divergence.variable, heard->message.name, PSM_NAME_SIZE);
	}
}
