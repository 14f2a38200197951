// SPDX-License-Identifier: MIT
/*
 * Lending a variable's memory to Python, which may go on using it after the borrow.
 *
 * So Python never gets the library's own address. A large value is lent through an alias: a second
 * mapping of the same pages. When the borrow ends, private pages replace that mapping in one step,
 * and stay until the last array has gone. A small value is lent as a copy, which costs less.
 */
#include "ext.h"

#include <sys/mman.h>
#include <unistd.h>

/* An alias costs three system calls for each view, which is several times a copy of this much. */
#define MIN_ALIASED_BYTES (64 << 10)

/* Linux has had this for shared mappings since 5.13. */
#ifndef MREMAP_DONTUNMAP
#define MREMAP_DONTUNMAP 4
#endif

/* Returns false if @data is in private memory, or if the process can map no more. */
static bool alias_open(struct root *root, struct alias *alias, char *data, size_t size)
{
	size_t i, page = sysconf(_SC_PAGESIZE), offset = (uintptr_t)data % page;
	void *base;

	alias->pages = data - offset;
	alias->length = (offset + size + page - 1) / page * page;
	for (i = 0; i < MAX_SPARE_ALIASES; i++) {
		struct alias *spare = &root->spares[i];

		if (spare->base && spare->pages == alias->pages && spare->length == alias->length) {
			alias->base = spare->base;
			spare->base = NULL;
			return true;
		}
	}
	/* With an old size of 0 this maps shared pages a second time. */
	base = mremap(alias->pages, 0, alias->length, MREMAP_MAYMOVE);
	alias->base = base == MAP_FAILED ? NULL : base;
	return alias->base;
}

static void alias_close(struct alias *alias)
{
	if (alias->base)
		munmap(alias->base, alias->length);
	alias->base = NULL;
}

/* Moves @alias's page tables to a spare, so that the next view need not fault each page in again. */
static void save_page_tables(struct root *root, const struct alias *alias)
{
	void *base = mremap(alias->base, alias->length, alias->length,
			    MREMAP_MAYMOVE | MREMAP_DONTUNMAP, NULL);
	unsigned int i = 0;

	if (base == MAP_FAILED)
		return;
	while (i < MAX_SPARE_ALIASES && root->spares[i].base)
		i++;
	if (i == MAX_SPARE_ALIASES)
		i = root->next_spare++ % MAX_SPARE_ALIASES;
	alias_close(&root->spares[i]);
	root->spares[i] = (struct alias){ alias->pages, base, alias->length };
}

/* Puts private pages in the alias's place: zeros, or a copy. Returns false for lack of memory. */
static bool make_private(struct loan *loan, bool keeps_value)
{
	const int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
	const struct alias *alias = &loan->alias;
	char *pages = mmap(keeps_value ? NULL : alias->base, alias->length, PROT_READ | PROT_WRITE,
			   flags | (keeps_value ? MAP_POPULATE : MAP_FIXED), -1, 0);

	if (pages == MAP_FAILED || !keeps_value)
		return pages != MAP_FAILED;
	memcpy(pages + (loan->data - alias->base), loan->source, loan->size);
	if (mremap(pages, alias->length, alias->length, MREMAP_MAYMOVE | MREMAP_FIXED,
		   alias->base) != MAP_FAILED)
		return true;
	munmap(pages, alias->length);
	return false;
}

/* From here on, nothing that Python does with the loan reaches the variable. */
static void loan_detach(struct root *root, struct loan *loan, bool keeps_value)
{
	if (!loan->alias.base) {
		if (loan->is_writable)
			memcpy(loan->source, loan->data, loan->size);
	} else {
		save_page_tables(root, &loan->alias);
		if (!(keeps_value && make_private(loan, true)) && !make_private(loan, false))
			root_fail(root, "there is no memory to end its view", true);
	}
	loan->source = NULL;
}

static void loan_remove(struct loan **link)
{
	struct loan *loan = *link;

	*link = loan->next;
	Py_DECREF(&loan->header);
}

/* Ends the library's borrows for the loans that are detached. Returns its first error, or 0. */
int loans_release_owed(struct root *root)
{
	struct loan **link = &root->loans;
	int error = 0;

	while (*link) {
		int ret;

		if ((*link)->source) {
			link = &(*link)->next;
			continue;
		}
		ret = (*link)->release(root, (*link)->object);
		error = error ?: ret;
		loan_remove(link);
	}
	root->owes_release = false;
	return error;
}

/* The root has ended, and its domain's memory is about to go. Views that are open keep their values. */
void loans_drop(struct root *root)
{
	size_t i;

	loans_make_private(root);
	while (root->loans)
		loan_remove(&root->loans);
	for (i = 0; i < MAX_SPARE_ALIASES; i++)
		alias_close(&root->spares[i]);
}

/* Cuts all loans off, without writing any back. The child of a fork() does so before Python runs. */
void loans_make_private(struct root *root)
{
	struct loan *loan;

	for (loan = root->loans; loan; loan = loan->next) {
		if (loan->source && loan->alias.base && !make_private(loan, true))
			make_private(loan, false);
		loan->source = NULL;
	}
}

static bool loan_attach(struct root *root, struct loan *loan, char *source, size_t size)
{
	if (size >= MIN_ALIASED_BYTES && alias_open(root, &loan->alias, source, size)) {
		loan->data = loan->alias.base + (source - loan->alias.pages);
	} else {
		loan->data = malloc(size ?: 1);
		if (!loan->data)
			return false;
		memcpy(loan->data, source, size);
	}
	loan->source = source;
	loan->size = size;
	return true;
}

/* Makes @call, which borrows into its own result and result_size. Returns the loan. */
PyObject *root_borrow(struct root *root, struct call *call, bool is_writable,
		      int (*release)(struct root *root, void *object))
{
	struct loan *loan = (struct loan *)PyType_GenericAlloc(loan_type, 0);

	if (!loan || root_run(root, call) < 0) {
		Py_XDECREF((PyObject *)loan);
		return NULL;
	}
	loan->release = release;
	loan->object = call->object;
	loan->is_writable = is_writable;
	loan->next = root->loans;
	root->loans = loan;
	if (loan_attach(root, loan, call->result, call->result_size))
		return Py_NewRef(&loan->header);
	root->owes_release = true;
	return root_raise(root, root_fail(root, "there is no memory for its view", true));
}

/*
 * end_loan(loan, keeps_value, is_whole)
 *
 * If an exception has cut the block short, the release is left to the root's next call. So should
 * the exception fail the run, no reader has seen half a value.
 */
PyObject *root_end_loan(struct root *root, PyObject *args)
{
	struct loan *loan, *own;
	int keeps_value, is_whole;

	if (!PyArg_ParseTuple(args, "O!pp", loan_type, &loan, &keeps_value, &is_whole))
		return NULL;
	if (!loan->source)
		Py_RETURN_NONE;
	if (root_check_owner(root))
		return NULL;
	for (own = root->loans; own != loan; own = own->next) {
		if (!own)
			return raise_error(-EINVAL, "the loan is not one of '%s'", root->name);
	}
	loan_detach(root, loan, keeps_value);
	root->owes_release = true;
	if (!is_whole || root->pending.attempt)
		Py_RETURN_NONE;
	return none_or_raise(root, loans_release_owed(root));
}

static int loan_get_buffer(struct loan *loan, Py_buffer *buffer, int flags)
{
	return PyBuffer_FillInfo(buffer, &loan->header, loan->data, (Py_ssize_t)loan->size,
				 !loan->is_writable, flags);
}

static Py_ssize_t loan_length(struct loan *loan)
{
	return (Py_ssize_t)loan->size;
}

static void loan_dealloc(struct loan *loan)
{
	if (!loan->alias.base)
		free(loan->data);
	alias_close(&loan->alias);
	object_free(&loan->header);
}

static PyType_Slot loan_slots[] = {
	{ Py_tp_dealloc, loan_dealloc },
	{ Py_bf_getbuffer, loan_get_buffer },
	{ Py_sq_length, loan_length },
	{},
};

PyType_Spec loan_spec = {
	.name = "psmu._ext.Loan",
	.basicsize = sizeof(struct loan),
	.flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE | Py_TPFLAGS_DISALLOW_INSTANTIATION,
	.slots = loan_slots,
};

/* The mixin Exporter does what __buffer__() can from Python 3.12 on: it exports self._plain(). */
static int exporter_get_buffer(PyObject *self, Py_buffer *buffer, int flags)
{
	PyObject *plain;
	int ret;

	if (Py_EnterRecursiveCall(" while exporting a buffer"))
		return -1;
	plain = PyObject_CallMethod(self, "_plain", NULL);
	ret = plain ? PyObject_GetBuffer(plain, buffer, flags) : -1;
	Py_XDECREF(plain);
	Py_LeaveRecursiveCall();
	return ret;
}

/* numpy.frombuffer() holds on to the buffer only if its object has this slot. */
static void exporter_release_buffer(PyObject *self, Py_buffer *buffer)
{
}

static PyType_Slot exporter_slots[] = {
	{ Py_bf_getbuffer, exporter_get_buffer },
	{ Py_bf_releasebuffer, exporter_release_buffer },
	{},
};

PyType_Spec exporter_spec = {
	.name = "psmu._ext.Exporter",
	.flags = BASE_CLASS_FLAGS,
	.slots = exporter_slots,
};
