// SPDX-License-Identifier: GPL-2.0
/* The four kinds of mapping: board, cells, queues and values. */
#include <linux/mm.h>
#include <linux/sched/signal.h>

#include "compat.h"
#include "driver.h"

#define PSM_PGOFF(offset) ((pgoff_t)((offset) >> PAGE_SHIFT))
#define PSM_QUEUE_STRIDE (PSM_OFF_QUEUE(1) - PSM_OFF_QUEUE(0))

/* A 32-bit kernel refuses to map a character device beyond 4 GiB. */
static_assert(PSM_OFF_VALUES <= ULONG_MAX, "psm needs a 64-bit kernel");
static_assert(PSM_OFF_BOARD == 0);
static_assert(PSM_QUEUE_STRIDE % PAGE_SIZE == 0);
static_assert(PSM_OFF_QUEUE(PSM_CARRIER_IDS) <= PSM_OFF_VALUES);

/* Does @vma lie within @nr_pages from @start? It does not begin before. */
static bool psm_vma_fits(struct vm_area_struct *vma, pgoff_t start, unsigned long nr_pages)
{
	pgoff_t first = vma->vm_pgoff - start;

	return first < nr_pages && vma_pages(vma) <= nr_pages - first;
}

/*
 * Leave @vma as if its file were open for reading only. With VM_SHARED,
 * remap_file_pages() would map a shmem file anew, and writable.
 */
static int psm_vma_deny_write(struct vm_area_struct *vma)
{
	if (vma->vm_flags & VM_WRITE)
		return -EACCES;
	psm_vm_flags_mod(vma, 0, VM_MAYWRITE | VM_SHARED);
	return 0;
}

static vm_fault_t psm_board_fault(struct vm_fault *vmf)
{
	struct page *page = psm_area_page(vmf->vma->vm_private_data, vmf->pgoff);

	/* Not VM_FAULT_OOM: at the user's cap, the fault would repeat for ever. */
	if (!page)
		return VM_FAULT_SIGBUS;
	get_page(page);
	vmf->page = page;
	return 0;
}

static const struct vm_operations_struct psm_board_vm_ops = {
	.fault = psm_board_fault,
};

static int psm_mmap_board(struct psm_area *board, struct vm_area_struct *vma)
{
	if (!psm_vma_fits(vma, PSM_PGOFF(PSM_OFF_BOARD), board->nr_pages))
		return -EINVAL;
	/* A core dump would allocate every page. */
	psm_vm_flags_mod(vma, VM_DONTEXPAND | VM_DONTDUMP, 0);
	vma->vm_private_data = board;
	vma->vm_ops = &psm_board_vm_ops;
	return 0;
}

/* The VMA becomes one of @shmem, with all that such a file can do. */
static int psm_mmap_shmem(struct file *shmem, pgoff_t start, struct vm_area_struct *vma)
{
	if (!psm_vma_fits(vma, start, PSM_PGOFF(i_size_read(file_inode(shmem)))))
		return -EINVAL;
	/* A core dump would allocate every page, which here may be gigabytes. */
	psm_vm_flags_mod(vma, VM_DONTDUMP, 0);
	vma->vm_pgoff -= start;
	return psm_mmap_other_file(vma, shmem);
}

/* mremap() opens a second VMA before it asks us, and closes it when we refuse. */
static void psm_queue_open(struct vm_area_struct *vma)
{
	struct psm_kcarrier *kc = vma->vm_private_data;

	refcount_inc(&kc->mappings);
}

/* The VMA still holds the members' file, and so the domain. */
static void psm_queue_close(struct vm_area_struct *vma)
{
	struct psm_kcarrier *kc = vma->vm_private_data;

	if (refcount_dec_and_test(&kc->mappings))
		psm_kcarrier_unmap(kc, vma->vm_file);
}

static int psm_queue_may_split(struct vm_area_struct *vma, unsigned long addr)
{
	return -EINVAL;
}

static int psm_queue_mremap(PSM_MREMAP_PARAMETERS)
{
	return -EINVAL;
}

static vm_fault_t psm_queue_fault(struct vm_fault *vmf)
{
	struct psm_kcarrier *kc = vmf->vma->vm_private_data;
	size_t offset = (vmf->pgoff - vmf->vma->vm_pgoff) << PAGE_SHIFT;

	if (WARN_ON_ONCE(offset >= PSM_QUEUE_BYTES))
		return VM_FAULT_SIGBUS;
	vmf->page = virt_to_page((void *)kc->queue + offset);
	get_page(vmf->page);
	return 0;
}

static const struct vm_operations_struct psm_queue_vm_ops = {
	.open = psm_queue_open,
	.close = psm_queue_close,
	.PSM_MAY_SPLIT = psm_queue_may_split,
	.mremap = psm_queue_mremap,
	.fault = psm_queue_fault,
};

static int psm_mmap_queue(struct psm_kdomain *kdom, struct vm_area_struct *vma)
{
	pgoff_t offset = vma->vm_pgoff - PSM_PGOFF(PSM_OFF_QUEUE(0));
	struct psm_kcarrier *kc;

	if (offset % PSM_PGOFF(PSM_QUEUE_STRIDE) || vma_pages(vma) != PSM_PGOFF(PSM_QUEUE_BYTES))
		return -EINVAL;
	kc = psm_kcarrier_map(kdom, offset / PSM_PGOFF(PSM_QUEUE_STRIDE));
	if (IS_ERR(kc))
		return PTR_ERR(kc);

	/*
	 * Nothing may fail from here on, since the VMA is not closed if ->mmap() fails.
	 * If the system call fails later, it is.
	 */
	refcount_set(&kc->mappings, 1);
	/* VM_IO keeps MADV_DOFORK from clearing VM_DONTCOPY. */
	psm_vm_flags_mod(vma, VM_DONTCOPY | VM_IO | VM_DONTEXPAND | VM_DONTDUMP, 0);
	vma->vm_private_data = kc;
	vma->vm_ops = &psm_queue_vm_ops;
	return 0;
}

int psm_mmap(struct file *file, struct vm_area_struct *vma)
{
	struct psm_kdomain *kdom = psm_file_domain(file);
	pgoff_t pgoff = vma->vm_pgoff;
	bool member;

	if (!kdom)
		return -EBADFD;
	if (!(vma->vm_flags & VM_MAYSHARE))
		return -EINVAL;

	member = psm_is_member(kdom, file);
	if ((!member || pgoff < PSM_PGOFF(PSM_OFF_CELLS)) && psm_vma_deny_write(vma))
		return -EACCES;

	if (pgoff >= PSM_PGOFF(PSM_OFF_VALUES))
		return psm_mmap_shmem(kdom->values, PSM_PGOFF(PSM_OFF_VALUES), vma);
	if (pgoff >= PSM_PGOFF(PSM_OFF_QUEUE(0)))
		return member ? psm_mmap_queue(kdom, vma) : -EACCES;
	if (pgoff >= PSM_PGOFF(PSM_OFF_CELLS))
		return psm_mmap_shmem(kdom->cell_area.file, PSM_PGOFF(PSM_OFF_CELLS), vma);
	return psm_mmap_board(&kdom->board_area, vma);
}
