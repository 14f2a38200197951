# SPDX-License-Identifier: MIT
# FOLDER/NAME.c is a test, and FOLDER/fixtures/NAME.c a program that a test
# starts. Each becomes a program of the same path under $(BUILD).

# ---- run-case, which needs nothing but the library ----

RUN_CASE_SOURCES := $(wildcard selftests/run-case/*.c)

ifneq ($(RUN_CASE_SOURCES),)
programs: $(BUILD)/selftests/run-case

$(BUILD)/selftests/run-case: $(call objects,$(RUN_CASE_SOURCES)) $(BUILD)/libpsmu.a
	$(link)
endif

# ---- Test programs ----

TEST_SOURCES := $(filter-out $(RUN_CASE_SOURCES) selftests/fuzz/% \
	$(if $(HAVE_MPI),,selftests/mpi/%), \
	$(wildcard selftests/*/*.c selftests/*/fixtures/*.c selftests/kmod/debug/*.c))
TEST_PROGRAMS := $(TEST_SOURCES:%.c=$(BUILD)/%)
KERNEL_TOOLS := $(BUILD)/kernel-tools

tests_in = $(filter $(1:%=$(BUILD)/selftests/%/%),$(TEST_PROGRAMS))

includes += $(if $(filter $(TEST_SOURCES),$1),-Iselftests -isystem $(KERNEL_TOOLS))
includes += $(if $(filter selftests/kmod/%,$1),-Ikmod/uapi)
includes += $(if $(filter selftests/containers/% selftests/core/% selftests/layout/% \
	selftests/on-death/% selftests/rig/internal-% selftests/shortage/%,$1),$(LIBRARY_CPPFLAGS))
includes += $(if $(filter selftests/rigfile/%,$1),$(LIBRARY_CPPFLAGS) -Itools)

$(KERNEL_TOOLS):
	@mkdir -p $(@D)
	$(Q)folder=$$(tools/setup/kernel-tools) && ln -sfn "$$folder" $@

$(call objects,$(TEST_SOURCES)): | $(KERNEL_TOOLS)

# The harness defines a fixture's functions without declaring them.
$(call objects,$(TEST_SOURCES)) $(TEST_SOURCES:%=$(BUILD)/lint/tidy/%.ok): \
	private WARNINGS += -Wno-missing-prototypes

TEST_LIBS := -luring -lm
$(TEST_PROGRAMS): private LIBS += $(TEST_LIBS)
$(TEST_PROGRAMS): $(BUILD)/%: $(BUILD)/obj/%.o
	$(link)

# These are the core's host themselves.
BARE_TESTS := $(filter $(BUILD)/selftests/core/bare-%,$(TEST_PROGRAMS))

$(BARE_TESTS): $(call objects,$(wildcard kmod/core/*.c))
$(filter-out $(BARE_TESTS),$(call tests_in,containers core)): $(LIBRARY_OBJECTS)
$(BUILD)/selftests/conformance/fixtures/everywhere: \
	$(call objects,$(filter-out %/main.c,$(RUN_CASE_SOURCES)))
$(filter-out $(call tests_in,containers kmod core launch layout libpsmu mpi on-death rig rigfile \
	shortage),$(TEST_PROGRAMS)): \
	$(BUILD)/libpsmu.a
$(call tests_in,rigfile): $(RIGFILE_OBJECTS)
$(call tests_in,rigfile): private LIBS += $(YAML)

INTERNAL_TESTS := $(call tests_in,layout/fixtures) \
	$(filter $(BUILD)/selftests/layout/internal-% $(BUILD)/selftests/rig/internal-%,$(TEST_PROGRAMS))
$(INTERNAL_TESTS): $(LIBRARY_OBJECTS)

# These come between the library and its resources: see shortage/inject.h.
WRAPPED := accept4 eventfd fopen64 fork ftruncate64 heap_take memfd_create mmap64 munmap open64 \
	openat64 opendir pthread_create socket socketpair \
	$(if $(SANITIZING),aligned_alloc calloc free malloc realloc)
$(call tests_in,shortage): $(LIBRARY_OBJECTS)
$(call tests_in,shortage): private LIBS += $(WRAPPED:%=-Wl,--wrap=%)

# These give their members a fault policy, as the launcher would: see on-death/launcher.h.
$(call tests_in,on-death): $(LIBRARY_OBJECTS)
$(call tests_in,on-death): private LIBS += -Wl,--wrap=expendable_open

# The shared library, so that a function it fails to export is noticed.
SHARED_TESTS := $(filter-out $(INTERNAL_TESTS),$(call tests_in,launch layout libpsmu mpi rig))
$(SHARED_TESTS): $(BUILD)/libpsmu.so
$(SHARED_TESTS): private LIBS += -Wl,-rpath,'$$ORIGIN/../..:$$ORIGIN/../../..'
$(call tests_in,mpi): $(BUILD)/libpsmu-mpi.so
$(call tests_in,mpi): private LIBS += $(MPI_LIBS)

# ---- Sanitizers, each with a build of its own in $(BUILD)/NAME ----

SANITIZERS := $(or $(SANITIZER),$(if $(KERNEL)$(filter kernel,$(ENGINE)),,asan tsan))
# gcc's UBSan, beside ASan, ignores log_path.
ASAN_CC ?= clang
# An older TSan lets a process fork while its allocator is locked, and the child then hangs.
TSAN_CC ?= clang-19
cc_asan = $(ASAN_CC)
cc_tsan = $(TSAN_CC)
sanitize_asan := -fsanitize=address,undefined -fno-sanitize-recover=all
sanitize_tsan := -fsanitize=thread

# Unlike gcc, clang warns about what the harness's own macros do.
ifdef SANITIZING
$(call objects,$(TEST_SOURCES)): private WARNINGS += -Wno-sign-compare \
	-Wno-ordered-compare-function-pointers
endif

ifeq ($(SANITIZING),asan)
LEAK_CHECKED := $(filter-out $(call tests_in,kmod) $(foreach program,$(TEST_PROGRAMS), \
	$(if $(findstring /fixtures/,$(program)),$(program))),$(TEST_PROGRAMS))
$(LEAK_CHECKED): $(call objects,selftests/leak-check.c)
$(LEAK_CHECKED): private LIBS += -Wl,--wrap=_exit

ASAN_PROGRAMS := $(TEST_PROGRAMS) $(EXAMPLES) $(MEMBERS) $(BUILD)/selftests/run-case $(BUILD)/psmctl
$(ASAN_PROGRAMS): $(call objects,selftests/fork-guard.c)
endif

sanitized-asan sanitized-tsan: sanitized-%:
	$(Q)$(MAKE) BUILD=$(BUILD)/$* SANITIZING=$* CC=$(cc_$*) CXX=$(call cxx_beside,$(cc_$*)) \
		CFLAGS='-O1 -gline-tables-only -fno-omit-frame-pointer $(sanitize_$*)' \
		library programs test-programs

# ---- For the arm64 guest, in $(BUILD)/arm64 ----

ARM64_TARGETS ?= library programs test-programs

arm64:
	$(Q)folder=$$(tools/setup/kernel arm64) && tools=$$folder/headers/usr/bin/aarch64-linux-gnu && \
		$(MAKE) BUILD=$(BUILD)/arm64 CROSS=1 CC="$$tools-gcc --sysroot=$$folder/root" \
		AR=$$tools-ar OBJCOPY=$$tools-objcopy CXX= MPICC= NCURSES='-lncursesw -ltinfo' \
		$(ARM64_TARGETS)

# ---- Running ----

test-programs: $(filter-out $(if $(SANITIZING),$(call tests_in,kmod)),$(TEST_PROGRAMS))

run_tests = selftests/run --build $(BUILD) $(ENGINE:%=--engine %) $(KERNEL:%=--kernel %) \
	$(if $(filter-out 0,$(FULL)),--full)

include selftests/compat/compat.mk
include selftests/cxx/cxx.mk

# A second make, as what it can build depends on the packages. Guests get their
# own module, so the running kernel's is not needed.
test:
	$(Q)tools/setup/packages test
	$(Q)$(MAKE) $(JOBS) library programs test-programs $(filter arm64,$(KERNEL) $(PSM_KERNEL))
	$(Q)$(run_tests) $(TESTS)

SHORT_RUN := $(filter-out 0,$(SHORT))
# All that selftests/compat/cross-replay needs.
SHORT_ARM64 := $(addprefix $(BUILD)/arm64/,psmctl selftests/compat/fixtures/recorded)

test-kernels:
	$(Q)tools/setup/packages test kernels
	$(Q)$(MAKE) $(JOBS) library programs test-programs arm64 \
		$(if $(SHORT_RUN),ARM64_TARGETS='$(SHORT_ARM64)')
	$(Q)$(run_tests) --further-kernels $(if $(SHORT_RUN),--short) $(TESTS)

# What test-debug needs beyond the build of "make test", so that the two can overlap.
debug-builds:
	$(Q)tools/setup/packages test sanitize
	$(Q)tools/setup/kernel debug >/dev/null
	$(Q)$(MAKE) $(JOBS) sanitized-asan sanitized-tsan

test-debug:
	$(Q)tools/setup/packages test $(if $(SANITIZERS),sanitize)
	$(Q)$(MAKE) $(JOBS) $(SANITIZERS:%=sanitized-%) \
		$(if $(SANITIZER)$(filter user,$(ENGINE)),,library programs test-programs)
	$(Q)$(run_tests) --debug $(SANITIZER:%=--sanitizer %) $(TESTS)

.PHONY: arm64 debug-builds test test-debug test-kernels test-programs sanitized-asan sanitized-tsan
