/* SPDX-License-Identifier: MIT */
/*
 * The launcher, which is the process behind 'psmctl run'. It starts the members of a rig file, makes
 * their domain, and sees the run to its end. runtime/launch/protocol.h has what it says to them.
 *
 * It is one event loop, and nothing here needs a lock. Under mpirun each node has a launcher. Each
 * hears of every member's options and ports, and so all come to the same domain and the same wiring.
 */
#ifndef PSMCTL_RUN_LAUNCHER_H
#define PSMCTL_RUN_LAUNCHER_H

#include "psmctl/psmctl.h"
#include "psmctl/rigfile/rigfile.h"
#include "rig/shared.h"
#include "runtime/launch/protocol.h"

/* What a shell gives for a command that Ctrl-C has ended. */
#define STATUS_INTERRUPTED ((enum status)(128 + SIGINT))

struct launcher;

/* A descriptor in the event loop, or -1. */
struct watch {
	int fd;
	void (*ready)(struct launcher *launcher, struct watch *watch);
};

/* A socket in the event loop. @fds go with the first byte of @out, and are not ours to close. */
struct stream {
	struct watch watch;
	struct message_queue in;
	struct message_queue out;
	struct message_fds fds;
	bool awaits_room;
};

/* Lines of text, each to be passed to free(). */
struct lines {
	VECTOR(char *) all;
};

/* What a program has written to standard error, up to the end of a line. */
struct error_pipe {
	struct watch watch;
	const char *name;
	char *line;
	size_t length;
};

/**
 * struct member_process - one start of a member's program
 * @pid: its process, which leads a group of its own unless it is debugged; 0 once it is reaped
 * @caller: the connection that has taken the member's name, while that is open
 * @has_called: it has asked to join
 * @is_ready: it has declared its ports, or has come to its link
 * @has_left: it has left the domain by choice
 * @has_own_domain: it has made a domain without a name
 * @was_ended: the launcher has signalled it, so how it ends says nothing
 * @left_in: with @has_left, the tick that it was last in, or PSM_NEVER
 * @kill_at: it has failed alone, and is killed if it is still there at this time; or 0
 * @reason: why it has failed alone, or NULL
 */
struct member_process {
	pid_t pid;
	struct caller *caller;
	bool has_called;
	bool is_ready;
	bool has_left;
	bool has_own_domain;
	bool was_ended;
	u64 left_in;
	u64 kill_at;
	char *reason;
};

/* What a port is connected to. @field is the layout of the part that an input reads, or NULL. */
struct binding {
	char name[PSM_NAME_SIZE];
	u32 flags;
	u64 offset;
	struct layout *field;
};

/**
 * struct run_member - a member of the rig file, on whichever node
 * @spec: what the file says of it
 * @node: where it runs
 * @is_local: that is here
 * @has_options: @options are known
 * @is_ready: @ports are known
 * @is_absent: it has ended for good, and nothing waits for it
 * @options: what its program first asked for
 * @ports: its first manifest, or NULL for a member without ports
 * @ports_size: the bytes in that
 * @bindings: for each of @ports, once all members are ready
 *
 * The rest is only for a local member:
 * @wrapper: words to put before its command, or NULL
 * @is_debugged: @wrapper is a debugger, which has the terminal
 * @domain_name: the name by which its program knows the rig's domain, or empty
 * @used_maps: for its inputs and then its outputs in the file, whether the program has that name
 * @process: its latest start
 * @errors: its standard error
 * @nr_restarts: how often it has been started again
 * @restart_by: it is to be started again, at this time at the latest; or 0
 * @holds_place: it is absent, and the domain still has a place for it
 * @leaves_early: it has left in good order, and the user is to hear of it if the ticks go on
 */
struct run_member {
	const struct rig_member *spec;
	u32 node;
	bool is_local;
	bool has_options;
	bool is_ready;
	bool is_absent;
	struct launch_options options;
	struct manifest *ports;
	size_t ports_size;
	struct binding *bindings;

	char **wrapper;
	bool is_debugged;
	char domain_name[PSM_NAME_SIZE];
	bool *used_maps;
	struct member_process process;
	struct error_pipe errors;
	u32 nr_restarts;
	u64 restart_by;
	bool holds_place;
	bool leaves_early;
};

/**
 * enum caller_state - how far a connection has got
 * @CALLER_NEW: it has said nothing
 * @CALLER_JOINING: it waits for the domain to be made
 * @CALLER_JOINED: it is a member of the domain
 * @CALLER_LEAVING: it waits for its text to be printed
 * @CALLER_DONE: it has had its last answer
 */
enum caller_state {
	CALLER_NEW,
	CALLER_JOINING,
	CALLER_JOINED,
	CALLER_LEAVING,
	CALLER_DONE,
};

/**
 * struct caller - a connection from a member's program
 * @stream: its socket
 * @state: how far it has got
 * @member: whose program it is, once it has said so
 * @name: what it is called in the domain: the member's name, unless another connection has that
 * @ports: a manifest that has not been answered, or NULL
 * @ports_size: the bytes in that
 * @has_ended: it will send no more text
 * @text_until: the tick after the last one of which it has sent text
 */
struct caller {
	struct stream stream;
	enum caller_state state;
	struct run_member *member;
	char name[PSM_NAME_SIZE];
	struct manifest *ports;
	size_t ports_size;
	bool has_ended;
	u64 text_until;
};

/**
 * enum run_phase - how far the run has got
 * @RUN_GATHERING: the members' options are coming in
 * @RUN_WIRING: the domain is made, and their ports are coming in
 * @RUN_TICKING: all have been let go
 * @RUN_ENDING: no more ticks will come, and the programs are exiting
 */
enum run_phase {
	RUN_GATHERING,
	RUN_WIRING,
	RUN_TICKING,
	RUN_ENDING,
};

/**
 * struct run_domain - the rig's domain on this node
 * @exists: it has been made
 * @engine: a member's kind of connection, without a carrier
 * @config: what its members share
 * @flags: LAUNCH_*
 * @programs_carry_on: the programs have asked for PSMU_DOMAIN_CARRIES_ON themselves
 * @keeps_time: the run's clock is periodic, though it may be on another node or be replayed
 * @rendezvous: lets in those whom the launcher has not started
 * @server: for members that may fail alone, or NULL
 * @rr: keeps a recording open while members come and go, or NULL
 */
struct run_domain {
	bool exists;
	struct engine engine;
	struct shared_config config;
	u32 flags;
	bool programs_carry_on;
	bool keeps_time;
	struct rendezvous *rendezvous;
	struct engine_server *server;
	struct rr_hook *rr;
};

/**
 * struct run_outcome - what the summary tells
 * @is_failing: the run has failed, here or on another node
 * @status: with @is_failing, the exit status
 * @failures: why
 * @culprit: the member whose death is the first of @failures, until its exit has said more; or NULL
 * @notes: what has happened to members without failing the run
 * @was_stopped: the user has asked for the end
 * @was_hurried: the user has done so when the ticks were over already
 * @began_ns: when the members were let go
 * @ended_ns: when the ticks were seen to be over
 */
struct run_outcome {
	bool is_failing;
	enum status status;
	struct lines failures;
	struct run_member *culprit;
	struct lines notes;
	bool was_stopped;
	bool was_hurried;
	u64 began_ns;
	u64 ended_ns;
};

/**
 * struct launcher - one run, on one node; cmd-run.c sets the fields up to @nr_nodes
 * @rig: the file, with the command line's changes
 * @overrides: the values of --set
 * @members: as in @rig
 * @label: the name of the domain, and of the launcher's socket
 * @folder: where the run's sockets are
 * @is_quiet: a run that ends well needs no summary
 * @is_in_foreground: standard error is a terminal, and psmctl was not started in its background
 * @has_wrapper: a member runs under a tool that may be slow, so nothing times out
 * @node: this one's rank
 * @nr_nodes: how many there are
 * @phase: how far the run has got
 * @is_suspended: the user has stopped the members, with Ctrl-Z
 * @epoll: the event loop
 * @signals: a signalfd
 * @meeting: where @listener is
 * @listener: for the members' calls
 * @callers: the open connections, and those that have just closed
 * @nr_processes: the members' that have not been reaped
 * @turned_ns: when the event loop last came round
 * @progress_ns: when a member last started, joined or got ready
 * @terminate_at: when the programs that are still there get SIGTERM, or 0
 * @kill_at: when they get SIGKILL, or 0
 * @domain: the rig's
 * @outcome: for the summary
 * @console: console.c's
 * @settings: settings.c's
 * @nets: nets.c's, once all members are ready
 * @shares: shares.c's
 * @texts: text.c's
 * @nodes: nodes.c's; NULL on a single node
 */
struct launcher {
	struct rig rig;
	struct rig_pairs overrides;
	struct run_member *members;
	char label[PSM_NAME_SIZE];
	char *folder;
	bool is_quiet;
	bool is_in_foreground;
	bool has_wrapper;
	u32 node;
	u32 nr_nodes;

	enum run_phase phase;
	bool is_suspended;
	int epoll;
	struct watch signals;
	struct meeting meeting;
	struct watch listener;

	VECTOR(struct caller *) callers;
	size_t nr_processes;
	u64 turned_ns;
	u64 progress_ns;
	u64 terminate_at;
	u64 kill_at;
	struct run_domain domain;
	struct run_outcome outcome;

	struct console *console;
	struct settings *settings;
	struct nets *nets;
	void *shares;
	struct texts *texts;
	struct nodes *nodes;
};

#define for_each_member(member, launcher)    \
	for ((member) = (launcher)->members; \
	     (member) < (launcher)->members + (launcher)->rig.members.count; (member)++)

/* launcher.c */
enum status launcher_run(struct launcher *launcher);
void launcher_note_progress(struct launcher *launcher);
struct run_member *launcher_find_member(const struct launcher *launcher, const char *name);

/* loop.c */
void watch_add(struct launcher *launcher, struct watch *watch);
void watch_close(struct launcher *launcher, struct watch *watch);
void watches_serve(struct launcher *launcher, int timeout_ms);
void stream_flush(struct launcher *launcher, struct stream *stream);
bool stream_fill(struct launcher *launcher, struct stream *stream);
void stream_close(struct launcher *launcher, struct stream *stream);

/* ending.c */
void run_fail(struct launcher *launcher, enum status status, const char *fmt, ...)
	PSMU__PRINTF(3, 4);
void run_fail_with(struct launcher *launcher, enum status status, struct lines *problems);
void run_abandon(struct launcher *launcher, enum status status, const char *reason);
void run_stop(struct launcher *launcher);
void run_stop_at_once(struct launcher *launcher);
void run_check_domain(struct launcher *launcher);
void run_check_deadlines(struct launcher *launcher);

/* summary.c */
void lines_add(struct lines *lines, const char *fmt, ...) PSMU__PRINTF(2, 3);
void lines_release(struct lines *lines);
void problem_add(const struct launcher *launcher, struct lines *problems, struct place place,
		 const char *fmt, ...) PSMU__PRINTF(4, 5);
void run_note(struct launcher *launcher, const char *fmt, ...) PSMU__PRINTF(2, 3);
enum status summary_status(const struct launcher *launcher);
void summary_print(struct launcher *launcher);

/* member.c */
enum rig_on_failure member_policy(const struct launcher *launcher, const struct run_member *member);
void member_launch(struct launcher *launcher, struct run_member *member);
void member_signal(struct run_member *member, int number);
void member_exited(struct launcher *launcher, struct run_member *member, int wait_status);
void member_doom(struct launcher *launcher, struct run_member *member);
bool member_is_awaited(const struct launcher *launcher, const struct run_member *member);
void members_check(struct launcher *launcher);

/* calls.c */
void callers_accept(struct launcher *launcher, struct watch *watch);
void caller_serve(struct launcher *launcher, struct watch *watch);
void callers_hear_new(struct launcher *launcher);
void *caller_begin_answer(struct caller *caller, size_t size);
void caller_answer(struct launcher *launcher, struct caller *caller, const void *body, size_t size);
void caller_refuse(struct launcher *launcher, struct caller *caller, int error, const char *fmt,
		   ...) PSMU__PRINTF(4, 5);
void callers_sweep(struct launcher *launcher, bool all);

/* join.c */
void join_request(struct launcher *launcher, struct caller *caller, const char *domain_name,
		  const struct launch_join *join);
void join_welcome(struct launcher *launcher, struct caller *caller);
bool join_is_rigs_name(const struct launcher *launcher, const char *domain_name);

/* domain.c */
void domain_make(struct launcher *launcher);
void domain_unmake(struct launcher *launcher);
u64 domain_next_tick(const struct launcher *launcher);
bool domain_is_over(const struct launcher *launcher);
void domain_kill(struct launcher *launcher);

/* options.c */
bool options_merge(struct launcher *launcher, struct psmu_domain_opts *opts);

/* settings.c */
void settings_collect(struct launcher *launcher);
bool settings_exist(const struct launcher *launcher);
bool settings_are_own(struct launcher *launcher, const struct run_member *member,
		      const struct manifest *manifest, u32 port);
void *settings_value(struct launcher *launcher, const struct run_member *member,
		     const struct manifest *manifest, u32 port, size_t *size,
		     struct lines *problems);
void settings_apply(struct launcher *launcher, struct lines *problems);
void settings_release(struct launcher *launcher);

/* shares.c */
enum share_kind {
	SHARE_PORT,
	SHARE_VARIABLE,
	SHARE_CHANNEL,
	SHARE_DOMAIN,
};

bool shares_add(struct launcher *launcher, const struct run_member *member, enum share_kind kind,
		const char *name);
void shares_add_ports(struct launcher *launcher);
bool shares_have_other(const struct launcher *launcher, const struct run_member *member,
		       const char *name);
void shares_announce(struct launcher *launcher, const struct run_member *member,
		     enum share_kind kind, const char *name);
const struct run_member *shares_find_domain(const struct launcher *launcher, const char *name);
void shares_release(struct launcher *launcher);

/* text.c */
void texts_open(struct launcher *launcher);
void texts_add(struct launcher *launcher, const char *member, u64 tick, const char *bytes,
	       size_t size);
u64 texts_complete_before(const struct launcher *launcher);
void texts_mark(struct launcher *launcher, u32 node, u64 tick);
void texts_print(struct launcher *launcher);
bool texts_are_held(const struct launcher *launcher);
void texts_close(struct launcher *launcher);

#endif /* PSMCTL_RUN_LAUNCHER_H */
