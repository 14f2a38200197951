/* SPDX-License-Identifier: MIT */
/*
 * Shared memory with a store buffer for each CPU. As on arm64, stores to different
 * words may leave it in any order; but a release leaves only after all before it.
 *
 * Two things keep the search small, and lose no behaviour. A store leaves its buffer
 * only when that matters: at a fence, or when another CPU chooses to see it. And CPUs
 * change places only before a step that can tell: a load, a fence or a lock.
 */

#define RING 4

#define VALUE 1
#define STATE 2
#define WAITERS 3
#define HOLDERS 4
#define VAR_MUTEX 5
#define DOMAIN_MUTEX 6
#define EVENT(carrier) (7 + (carrier))
#define EVENT_TAIL(carrier) (10 + (carrier))
/* The module's wait queue is not empty; or the user engine's futex word. */
#define SLEEPER(carrier) (13 + (carrier))
#define OP_TAIL(carrier) (16 + (carrier))
#define OP(carrier, position) (19 + (carrier) * RING + (position))
/* The cell's count, in parts that the reader adds up, so that each word has one writer. */
#define SPENT(carrier) (31 + (carrier))
#define TAKEN 34
#define NR_WORDS 35

#define BUFFER 16
#define RELEASE 128

/* The oldest store comes first. A word may have RELEASE added, and is 0 past the last. */
typedef store_buffer {
	byte word[BUFFER];
	byte value[BUFFER]
};

byte memory[NR_WORDS];
store_buffer buffers[MAX_THREADS];
/* 1 + the CPU that has stores to the word in its buffer. Locks see to it that only one has. */
byte writer[NR_WORDS];
bool taken[DOMAIN_MUTEX + 1];

/* In C, since the verifier would otherwise have a copy for each load and store. */
hidden byte cpu_arg, word_arg, value_arg;

c_code {
	static void append(int cpu, int word, int value)
	{
		struct store_buffer *buffer = &now.buffers[cpu];
		int length = strnlen((char *)buffer->word, BUFFER - 1);

		if (length == BUFFER - 1 || (now.writer[word % RELEASE] ?: cpu + 1) != cpu + 1)
			abort();
		buffer->word[length] = word;
		buffer->value[length] = value;
		now.writer[word % RELEASE] = cpu + 1;
	}

	/* The stores from @first to @last reach memory. */
	static void write_back(int cpu, int first, int last)
	{
		struct store_buffer old = now.buffers[cpu];

		memset(&now.buffers[cpu], 0, sizeof(old));
		for (int at = 0; old.word[at]; at++)
			now.writer[old.word[at] % RELEASE] = 0;
		for (int at = 0; old.word[at]; at++) {
			if (at >= first && at <= last)
				now.memory[old.word[at] % RELEASE] = old.value[at];
			else
				append(cpu, old.word[at], old.value[at]);
		}
	}

	static void commit_oldest(int word)
	{
		int cpu = now.writer[word] - 1, at = 0;

		while (now.buffers[cpu].word[at] % RELEASE != word)
			at++;
		write_back(cpu, now.buffers[cpu].word[at] & RELEASE ? 0 : at, at);
	}

	static void forget(int word)
	{
		int cpu = now.writer[word] - 1;

		for (int at = BUFFER - 1; cpu >= 0 && at >= 0; at--) {
			if (now.buffers[cpu].word[at] % RELEASE == word)
				write_back(cpu, at, at);
		}
		now.memory[word] = 0;
	}

	static int seen_by(int cpu, int word)
	{
		int value = now.memory[word];

		for (int at = 0; now.buffers[cpu].word[at]; at++) {
			if (now.buffers[cpu].word[at] % RELEASE == word)
				value = now.buffers[cpu].value[at];
		}
		return value;
	}
}

/* A CPU runs on until it waits here. The scheduler then lets any go on whose condition holds. */
chan turn = [0] of { byte };

/* Not as the first statement of an option, which an atomic sequence would then never take. */
#define yield_until(condition) turn ? eval(condition)

inline buffer_store(w, v, is_release)
{
	d_step {
		cpu_arg = me;
		word_arg = (w) + (is_release) * RELEASE;
		value_arg = v;
		c_code { append(cpu_arg, word_arg, value_arg); }
	}
}

#define store(w, v) buffer_store(w, v, false)
#define store_release(w, v) buffer_store(w, v, true)

/* Zeroes a word that has done its job, for all CPUs at once, and orders nothing. */
inline reset(w)
{
	d_step {
		word_arg = w;
		c_code { forget(word_arg); }
	}
}

/* Without a turn for the others: after a fence, or for a word that a lock guards. */
inline load_now(w, into)
{
	do
	:: d_step {
		writer[w] && writer[w] != me + 1 ->
		word_arg = w;
		c_code { commit_oldest(word_arg); }
	}
	:: break
	od;
	/* A break cannot jump into a d_step. */
	skip;
	d_step {
		cpu_arg = me;
		word_arg = w;
		c_code { value_arg = seen_by(cpu_arg, word_arg); };
		into = value_arg
	}
}

inline load(w, into)
{
	yield_until(true);
	load_now(w, into)
}

/* Gives the others their turn, whether or not the fence is there. */
inline fence_if(is_there)
{
	yield_until(true);
	d_step {
		cpu_arg = me;
		value_arg = is_there;
		c_code { if (value_arg) write_back(cpu_arg, 0, BUFFER); }
	}
}

#define fence() fence_if(true)

/* An unlock is a release and no more, so a later load may pass what came before it. */
inline lock(mutex)
{
	yield_until(!taken[mutex]);
	d_step {
		taken[mutex] = true;
		word_arg = mutex;
		c_code { while (now.writer[word_arg]) commit_oldest(word_arg); }
	}
}

inline unlock(mutex)
{
	if
	:: buffers[me].word[0] -> store_release(mutex, 0)
	:: else
	fi;
	taken[mutex] = false
}
