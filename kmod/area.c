// SPDX-License-Identifier: GPL-2.0
/* The board and the cells: large arrays, of which most domains use one page. */
#include <linux/file.h>
#include <linux/gfp.h>
#include <linux/mm.h>
#include <linux/pagemap.h>
#include <linux/shmem_fs.h>

#include "compat.h"
#include "driver.h"

/* No element straddles two pages, which need not be neighbours in the kernel. */
static_assert(PAGE_SIZE % sizeof(struct psm_cell) == 0);
static_assert(PAGE_SIZE % sizeof(struct psm_counters) == 0);
static_assert(sizeof(struct psm_board) % sizeof(struct psm_counters) == 0);

void psm_area_init(struct psm_area *area, size_t size, struct psm_account *account)
{
	xa_init_flags(&area->pages, XA_FLAGS_ACCOUNT);
	area->nr_pages = DIV_ROUND_UP(size, PAGE_SIZE);
	area->account = account;
}

/*
 * Only a page that belongs to a file can hold a futex between processes. Our
 * reference keeps it from being swapped or moved. If user space punches it out
 * of the file, the engine goes on with a page that nobody else sees.
 */
int psm_area_use_shmem(struct psm_area *area, const char *name)
{
	struct file *file = psm_shmem_file(name, area->nr_pages << PAGE_SHIFT);

	if (IS_ERR(file))
		return PTR_ERR(file);
	/* Neither high memory, nor a zone whose pages must stay movable. */
	mapping_set_gfp_mask(file->f_mapping, GFP_USER);
	area->file = file;
	return 0;
}

void psm_area_destroy(struct psm_area *area)
{
	unsigned long index;
	struct page *page;

	xa_for_each(&area->pages, index, page) {
		put_page(page);
		psm_uncharge(area->account, PAGE_SIZE);
		cond_resched();
	}
	xa_destroy(&area->pages);
	if (area->file)
		fput(area->file);
}

static struct page *psm_area_alloc(struct psm_area *area, unsigned long index)
{
	struct page *page;

	if (!area->file)
		return alloc_page(PSM_GFP_MAPPED);
	page = shmem_read_mapping_page(area->file->f_mapping, index);
	return IS_ERR(page) ? NULL : page;
}

/*
 * Returns NULL past the end, or if there is no memory. Page faults come here
 * without the domain's lock, and may race with the core and with each other.
 */
struct page *psm_area_page(struct psm_area *area, unsigned long index)
{
	struct page *page, *old = NULL;

	if (index >= area->nr_pages)
		return NULL;
	page = xa_load(&area->pages, index);
	if (page)
		return page;

	if (!psm_charge(area->account, PAGE_SIZE))
		return NULL;
	page = psm_area_alloc(area, index);
	if (page) {
		old = xa_cmpxchg(&area->pages, index, NULL, page, PSM_GFP);
		if (!old)
			return page;
		put_page(page);
	}
	psm_uncharge(area->account, PAGE_SIZE);
	return xa_is_err(old) ? NULL : old;
}

void *psm_area_at(struct psm_area *area, size_t offset)
{
	struct page *page = psm_area_page(area, offset >> PAGE_SHIFT);

	return page ? page_address(page) + offset_in_page(offset) : NULL;
}

struct psm_counters *psm_host_counters(struct psm_domain *dom, u32 var)
{
	return psm_area_at(&to_kdomain(dom)->board_area,
			   sizeof(struct psm_board) + var * sizeof(struct psm_counters));
}

struct psm_cell *psm_host_cell(struct psm_domain *dom, u32 var)
{
	return psm_area_at(&to_kdomain(dom)->cell_area, var * sizeof(struct psm_cell));
}
