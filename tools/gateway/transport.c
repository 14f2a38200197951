// SPDX-License-Identifier: MIT
/* Messages in order to each node, over MPI; and noticing a node that has fallen silent. */
#include <err.h>
#include <mpi.h>
#include <stdlib.h>
#include <unistd.h>

#include "gateway/gateway.h"

/* A receive of this size is always posted for each node, and no send is larger. */
#define CHUNK_SIZE (1U << 20)
#define TAG 0
#define BEATS_PER_TIMEOUT 8
#define MAX_BEAT_NS NSEC_PER_SEC
/* How long the last messages get to leave, if some node may never take them. */
#define FAREWELL_NS (100 * NSEC_PER_MSEC)

/**
 * struct peer - a node, which may be this one
 * @in: what has come from it; the posted receive writes to the end of this
 * @out: what is to go with the next flush
 * @heard_ns: when something last came
 * @spoken_ns: when something last went
 * @is_lost: it is sent nothing more
 */
struct peer {
	struct message_queue in;
	struct message_queue out;
	u64 heard_ns;
	u64 spoken_ns;
	bool is_lost;
};

/* Bytes on their way, in @nr_requests chunks. */
struct parcel {
	char *bytes;
	u32 node;
	int nr_requests;
	MPI_Request requests[];
};

/**
 * struct transport - the gateway's part in MPI
 * @peers: by node
 * @receives: by node
 * @indices: room for MPI_Testsome()
 * @statuses: likewise
 * @parcels: those not yet delivered
 * @timeout_ns: how long the first node and another may hear nothing of each other
 * @polled_ns: when it was last polled
 */
struct transport {
	struct peer *peers;
	MPI_Request *receives;
	int *indices;
	MPI_Status *statuses;

	VECTOR(struct parcel *) parcels;
	u64 timeout_ns;
	u64 polled_ns;
};

void transport_lose(struct gateway *gateway, u32 node, const char *reason)
{
	if (gateway->transport->peers[node].is_lost)
		return;
	gateway->transport->peers[node].is_lost = true;
	gateway_tell(gateway, GATEWAY_LOST, node, "%s", reason);
}

/* Returns whether @error is none. */
static bool check(struct gateway *gateway, u32 node, int error)
{
	char text[MPI_MAX_ERROR_STRING] = "";
	int length;

	if (error == MPI_SUCCESS)
		return true;
	MPI_Error_string(error, text, &length);
	transport_lose(gateway, node, text);
	return false;
}

static void post_receive(struct gateway *gateway, u32 node)
{
	struct transport *transport = gateway->transport;
	void *room = need(message_reserve(&transport->peers[node].in, CHUNK_SIZE));

	check(gateway, node,
	      MPI_Irecv(room, CHUNK_SIZE, MPI_BYTE, (int)node, TAG, MPI_COMM_WORLD,
			&transport->receives[node]));
}

void transport_open(struct gateway *gateway, u64 timeout_ns)
{
	struct transport *transport = need(calloc(1, sizeof(*transport)));
	int rank, size, level;

	/* The library has a pthread, which makes no call of MPI. */
	if (MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &level) != MPI_SUCCESS)
		errx(EXIT_FAILURE, "cannot start MPI");
	MPI_Comm_set_errhandler(MPI_COMM_WORLD, MPI_ERRORS_RETURN);
	MPI_Comm_rank(MPI_COMM_WORLD, &rank);
	MPI_Comm_size(MPI_COMM_WORLD, &size);
	gateway->node = rank;
	gateway->nr_nodes = size;
	gateway->transport = transport;
	transport->peers = need(calloc(size, sizeof(*transport->peers)));
	transport->receives = need(calloc(size, sizeof(MPI_Request)));
	transport->indices = need(calloc(size, sizeof(*transport->indices)));
	transport->statuses = need(calloc(size, sizeof(*transport->statuses)));
	transport->timeout_ns = timeout_ns;
	transport->polled_ns = now_ns();
	for (u32 node = 0; node < gateway->nr_nodes; node++) {
		transport->peers[node].heard_ns = transport->polled_ns;
		post_receive(gateway, node);
	}
}

/* Returns the body to fill in. It goes to @node with the next flush. */
void *transport_begin(struct gateway *gateway, u32 kind, u32 node, size_t size)
{
	return need(message_add(&gateway->transport->peers[node].out, kind, gateway->node, size));
}

/* As transport_begin(), with a copy of @body; @node may be ALL_OTHER_NODES. */
void transport_send(struct gateway *gateway, u32 kind, u32 node, const void *body, size_t size)
{
	for (u32 to = 0; to < gateway->nr_nodes; to++)
		if (node == ALL_OTHER_NODES ? to != gateway->node : to == node)
			need(message_put(&gateway->transport->peers[to].out, kind, gateway->node,
					 body, size));
}

static void send_parcel(struct gateway *gateway, u32 node)
{
	struct peer *peer = &gateway->transport->peers[node];
	size_t size = peer->out.end, count = (size + CHUNK_SIZE - 1) / CHUNK_SIZE;
	struct parcel *parcel = need(malloc(sizeof(*parcel) + count * sizeof(MPI_Request)));

	*parcel = (struct parcel){ .bytes = peer->out.bytes, .node = node };
	peer->out = (struct message_queue){ 0 };
	peer->spoken_ns = now_ns();
	for (size_t at = 0; at < size && !peer->is_lost; at += CHUNK_SIZE)
		parcel->nr_requests +=
			check(gateway, node,
			      MPI_Isend(parcel->bytes + at, (int)min_u64(size - at, CHUNK_SIZE),
					MPI_BYTE, (int)node, TAG, MPI_COMM_WORLD,
					&parcel->requests[parcel->nr_requests]));
	*need_append(&gateway->transport->parcels) = parcel;
}

/* Sends all that has been begun. Returns at once. */
void transport_flush(struct gateway *gateway)
{
	for (u32 node = 0; node < gateway->nr_nodes; node++)
		if (gateway->transport->peers[node].out.end)
			send_parcel(gateway, node);
}

/* Returns whether some are still on their way to a node that is not lost. */
static bool free_parcels(struct gateway *gateway)
{
	struct transport *transport = gateway->transport;
	bool has_any = false;
	size_t kept = 0;

	for (size_t i = 0; i < transport->parcels.count; i++) {
		struct parcel *parcel = transport->parcels.at[i];
		int is_done = 0;

		check(gateway, parcel->node,
		      MPI_Testall(parcel->nr_requests, parcel->requests, &is_done,
				  MPI_STATUSES_IGNORE));
		if (is_done) {
			free(parcel->bytes);
			free(parcel);
			continue;
		}
		transport->parcels.at[kept++] = parcel;
		has_any |= !transport->peers[parcel->node].is_lost;
	}
	transport->parcels.count = kept;
	return has_any;
}

static void take_chunk(struct gateway *gateway, u32 node, MPI_Status *status)
{
	struct peer *peer = &gateway->transport->peers[node];
	const struct message *message;
	int size;

	MPI_Get_count(status, MPI_BYTE, &size);
	peer->in.end += size;
	peer->heard_ns = now_ns();
	/* The next chunk of a long message is about to come. */
	if (size == CHUNK_SIZE)
		gateway->active_ns = peer->heard_ns;
	while (!peer->is_lost && (message = message_take(&peer->in)))
		gateway_receive(gateway, message);
	post_receive(gateway, node);
}

/* The first node watches all others, and they watch it. */
static void watch_silence(struct gateway *gateway, u64 now)
{
	struct transport *transport = gateway->transport;
	u64 beat_ns = min_u64(transport->timeout_ns / BEATS_PER_TIMEOUT, MAX_BEAT_NS);
	u64 away_ns = now - transport->polled_ns;
	char reason[80];

	transport->polled_ns = now;
	for (u32 node = 0; node < gateway->nr_nodes; node++) {
		struct peer *peer = &transport->peers[node];

		if ((node == FIRST_NODE) == (gateway->node == FIRST_NODE) || peer->is_lost)
			continue;
		/* If we were stopped ourselves, that time counts against nobody. */
		if (away_ns > beat_ns)
			peer->heard_ns = min_u64(now, peer->heard_ns + away_ns - beat_ns);
		if (now - peer->spoken_ns > beat_ns && !peer->out.end)
			transport_begin(gateway, PEER_ALIVE, node, 0);
		if (now - peer->heard_ns <= transport->timeout_ns)
			continue;
		snprintf(reason, sizeof(reason),
			 "node %u has heard nothing of it for %g s (node_timeout)", gateway->node,
			 (double)transport->timeout_ns / NSEC_PER_SEC);
		transport_lose(gateway, node, reason);
	}
}

/* Hands what has come to gateway_receive(). Never waits. */
void transport_poll(struct gateway *gateway)
{
	struct transport *transport = gateway->transport;
	int count = 0, error = MPI_Testsome((int)gateway->nr_nodes, transport->receives, &count,
					    transport->indices, transport->statuses);

	if (error != MPI_ERR_IN_STATUS && !check(gateway, gateway->node, error))
		return;
	for (int i = 0; i < count; i++)
		if (error == MPI_SUCCESS ||
		    check(gateway, transport->indices[i], transport->statuses[i].MPI_ERROR))
			take_chunk(gateway, transport->indices[i], &transport->statuses[i]);
	free_parcels(gateway);
	watch_silence(gateway, now_ns());
}

/* MPI_Finalize() waits for every node, so without @all_take_part MPI is left as it is. */
void transport_close(struct gateway *gateway, bool all_take_part)
{
	struct transport *transport = gateway->transport;
	u64 give_up = time_after(all_take_part ? transport->timeout_ns : FAREWELL_NS);

	transport_flush(gateway);
	while (free_parcels(gateway) && now_ns() < give_up)
		usleep(100);
	if (!all_take_part) {
		/* A small message counts as delivered while it may still be in MPI's own queue. */
		while (now_ns() < give_up)
			transport_poll(gateway);
		_exit(EXIT_FAILURE);
	}
	for (u32 node = 0; node < gateway->nr_nodes; node++) {
		if (transport->receives[node] != MPI_REQUEST_NULL) {
			MPI_Cancel(&transport->receives[node]);
			MPI_Wait(&transport->receives[node], MPI_STATUS_IGNORE);
		}
	}
	MPI_Finalize();
	for (u32 node = 0; node < gateway->nr_nodes; node++)
		message_queue_release(&transport->peers[node].in);
	free(transport->parcels.at);
	free(transport->statuses);
	free(transport->indices);
	free(transport->receives);
	free(transport->peers);
	free(transport);
}
