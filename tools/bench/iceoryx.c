// SPDX-License-Identifier: MIT
/* A frame and its acknowledgement through iceoryx, with blocking wait sets. It needs iox-roudi. */
#include <iceoryx_binding_c/log.h>
#include <iceoryx_binding_c/publisher.h>
#include <iceoryx_binding_c/runtime.h>
#include <iceoryx_binding_c/subscriber.h>
#include <iceoryx_binding_c/wait_set.h>
#include <unistd.h>

#include "harness.h"

static const char *const topics[] = { "frame", "acknowledgement" };

static const int64_t *take(iox_ws_t wait_set, iox_sub_t subscriber)
{
	iox_notification_info_t notification;
	const void *payload;
	uint64_t missed;

	while (iox_sub_take_chunk(subscriber, &payload) != ChunkReceiveResult_SUCCESS)
		iox_ws_wait(wait_set, &notification, 1, &missed);
	return payload;
}

static int64_t *loan(iox_pub_t publisher, size_t words)
{
	void *payload;

	expect(iox_pub_loan_chunk(publisher, &payload, words * sizeof(int64_t)) ==
	       AllocationResult_SUCCESS);
	return payload;
}

static void exchange(int index, iox_pub_t publisher, iox_sub_t subscriber, iox_ws_t wait_set)
{
	const int64_t *got;
	int64_t round, *own;

	for_each_round(round, index) {
		if (index) {
			got = take(wait_set, subscriber);
			expect(frame_is_of(got, round));
			iox_sub_release_chunk(subscriber, got);
			own = loan(publisher, 1);
			*own = round;
			iox_pub_publish_chunk(publisher, own);
		} else {
			own = loan(publisher, FRAME_WORDS);
			stamp_frame(own, round);
			iox_pub_publish_chunk(publisher, own);
			got = take(wait_set, subscriber);
			expect(*got == round);
			iox_sub_release_chunk(subscriber, got);
		}
	}
}

static void party(int index)
{
	iox_pub_storage_t publisher_storage;
	iox_sub_storage_t subscriber_storage;
	iox_ws_storage_t wait_set_storage;
	iox_pub_t publisher;
	iox_sub_t subscriber;
	iox_ws_t wait_set;

	iox_set_loglevel(Iceoryx_LogLevel_Error);
	iox_runtime_init(index ? "psm-bench-reader" : "psm-bench-writer");
	publisher = iox_pub_init(&publisher_storage, "psm", "bench", topics[index], NULL);
	subscriber = iox_sub_init(&subscriber_storage, "psm", "bench", topics[!index], NULL);
	wait_set = iox_ws_init(&wait_set_storage);
	expect(iox_ws_attach_subscriber_state(wait_set, subscriber, SubscriberState_HAS_DATA, 0,
					      NULL) == WaitSetResult_SUCCESS);
	while (!iox_pub_has_subscribers(publisher))
		usleep(1000);

	exchange(index, publisher, subscriber, wait_set);
	/* The last acknowledgement must not go with its publisher. */
	while (index && iox_pub_has_subscribers(publisher))
		usleep(1000);
	iox_ws_deinit(wait_set);
	iox_sub_deinit(subscriber);
	iox_pub_deinit(publisher);
}

static void frame(void)
{
	expect(nr_parties == 2);
	fork_parties(party);
}

int main(int argc, char **argv)
{
	return bench_main(argc, argv, (const struct workload[]){ { "frame", frame }, { 0 } });
}
