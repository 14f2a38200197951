# SPDX-License-Identifier: MIT

define HELP
make           the library, psmctl, the examples, the Python package and, if KDIR exists, the module
make demo      run control-loop under random delays, with and without PSM
make install   the library, headers, psmctl and man pages, under DESTDIR and PREFIX (/usr/local)
make install-dkms
               the module's source, for DKMS; uninstall and uninstall-dkms undo these two
make deb       Debian packages, in BUILD/deb
make bench     compare PSM with its peers; narrow it with WORKLOADS=NAME... or ENGINE=user|kernel
make bench-tactics
               what each tactic of waiting is worth; narrow it with WORKLOADS, lengthen it with TRIALS
make test      every test; narrow it with TESTS=NAME..., ENGINE=user|kernel or KERNEL=6.1
make test-kernels
               the module on Linux 5.10, the newest, PREEMPT_RT and arm64; SHORT=1 for a part
make arm64     the library, programs and tests for the arm64 guest, in BUILD/arm64
make fuzz      each fuzzer for FUZZ_SECONDS (15); choose with FUZZ=NAME...
make coverage  the share of the core's branches that its tests take
make test-debug
               the tests on the debug kernel and under the sanitizers, or SANITIZER=asan|tsan
make test-install
               as root: install both ways in a private view of the system, and use the result
make lint      every static check; narrow it with FILES=PATH... or CHECKS=NAME...
make format    lay out the C, C++ and Python files, or FILES
make clean     remove BUILD

BUILD=FOLDER   where the results go (build)
KDIR=FOLDER    the kernel headers for the module (the running kernel's); empty for none
FULL=1         every test, seed and case in the guests and under the sanitizers too
PYTHON=PROGRAM the interpreter that BUILD/python3 runs with the package (/usr/bin/python3)
V=1            show each command
WERROR=        let warnings pass
WITHOUT=NAME...
               leave tactics of waiting out: $(TACTICS)
CC, CPPFLAGS, CFLAGS and LDFLAGS apply to user space. For C++ there are also CXXFLAGS and CXX,
which by default goes with CC.
endef

BUILD ?= build
KDIR ?= /lib/modules/$(shell uname -r)/build
CFLAGS ?= -O2 -g
WERROR ?= -Werror
WARNINGS := -Wall -Wextra $(WERROR) -Wmissing-prototypes -Wstrict-prototypes -Wshadow -Wvla \
	-Wno-unused-parameter
# Only some machines fuse a multiplication and an addition, which changes results.
ALL_CFLAGS = -std=gnu11 -pthread -ffp-contract=off $(WARNINGS) $(CFLAGS)
TACTICS := poll spin yield handoff notice delegate neighbour
# $(call without,TACTICS): the flag that leaves them out; see libpsmu/runtime/wait/wait.h.
without = $(if $1,'-DWITHOUT_TACTICS=0$(shell printf '|1<<TACTIC_%s' $1 | tr a-z A-Z)')
ALL_CPPFLAGS = -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 $(call without,$(WITHOUT)) $(CPPFLAGS)
OBJCOPY ?= objcopy

ifneq ($(words $(BUILD)),1)
$(error BUILD must name one folder, without spaces)
endif

ifneq ($(filter-out $(TACTICS),$(WITHOUT)),)
$(error WITHOUT must be among: $(TACTICS))
endif

MAKEFLAGS += --no-builtin-rules --no-print-directory

ifneq ($(V),1)
Q := @
say = @printf '  %-10s %s\n' '$1' '$(or $2,$@)'
endif

# For a make that a recipe starts: every CPU, unless the user chose a number.
JOBS = $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))

# $(call includes,SOURCE): its header folders, for the compiler and the linters.
# Each part adds its own. The module's tests must do without the library.
includes = $(if $(filter selftests/kmod/%,$1),,-Ilibpsmu/include)
# For finding out what this machine has. With --coverage gcc would leave a file behind.
PROBE = $(CC) $(ALL_CPPFLAGS) $(filter-out --coverage,$(CFLAGS))
# $(call have_header,HEADER): "yes" or nothing.
have_header = $(shell $(PROBE) -include $1 -E -x c /dev/null >/dev/null 2>&1 && echo yes)
objects = $(patsubst %.cpp,$(BUILD)/obj/%.cpp.o,$(patsubst %.c,$(BUILD)/obj/%.o,$1))
linker = $(if $(filter %.cpp.o,$^),$(CXX) $(ALL_CXXFLAGS),$(CC) $(ALL_CFLAGS))

define link
$(call say,LD)
@mkdir -p $(@D)
$(Q)$(linker) $(LDFLAGS) -o $@ $(filter %.o,$^) $(filter %.a %.so,$^) $(LIBS) $(LDLIBS)
endef

all: library programs module

# ---- libpsmu ----

VERSION := $(shell sed -n 's/^.define PSMU_VERSION "\(.*\)"/\1/p' libpsmu/include/psmu.h)
SONAME := libpsmu.so.0
LIBRARY_SOURCES := $(wildcard kmod/core/*.c) \
	$(filter-out libpsmu/bindings/% libpsmu/examples/% libpsmu/mpi/%,$(wildcard libpsmu/*/*.c libpsmu/*/*/*.c))
LIBRARY_OBJECTS := $(LIBRARY_SOURCES:%.c=$(BUILD)/obj/%.o)
LIBRARY_CPPFLAGS := -DPSMU__LIBRARY -Ilibpsmu -Ilibpsmu/engine -Ikmod

includes += $(if $(filter $(LIBRARY_SOURCES),$1),$(LIBRARY_CPPFLAGS))
LIBRARY_CFLAGS := -fPIC -fno-semantic-interposition -fno-strict-aliasing
$(LIBRARY_OBJECTS): ALL_CFLAGS += $(LIBRARY_CFLAGS)

library: $(BUILD)/libpsmu.a $(BUILD)/libpsmu.so

# One object, so that the archive too shows only the public names. On i386 it
# shares the compiler's thunks with the program.
$(BUILD)/libpsmu.a: $(LIBRARY_OBJECTS)
	$(call say,AR)
	$(Q)$(CC) $(filter -m%,$(CFLAGS)) -r -nostdlib -o $(BUILD)/obj/psmu.o $^
	$(Q)$(OBJCOPY) --wildcard --keep-global-symbol='psmu_*' \
		--keep-global-symbol='__x86.get_pc_thunk.*' $(BUILD)/obj/psmu.o
	$(Q)$(AR) rcs $@ $(BUILD)/obj/psmu.o

# Never unloaded, since it leaves a destructor with each pthread that used it.
$(BUILD)/$(SONAME): $(LIBRARY_OBJECTS) libpsmu/libpsmu.map
	$(call say,LD)
	$(Q)$(CC) $(ALL_CFLAGS) $(LDFLAGS) -shared -Wl,-soname,$(SONAME),-z,nodelete \
		-Wl,--version-script=libpsmu/libpsmu.map -o $@ $(LIBRARY_OBJECTS)

$(BUILD)/libpsmu.so: $(BUILD)/$(SONAME)
	$(Q)ln -sf $(SONAME) $@

# ---- The module ----

module:
ifneq ($(and $(KDIR),$(wildcard $(KDIR)/Makefile)),)
	$(call say,KBUILD,$(BUILD)/kmod/host/psm.ko)
	$(Q)tools/vm/build-module $(KDIR) $(BUILD)/kmod/host
else
	@echo 'note: psm.ko is left out, as there are no kernel headers$(if $(KDIR), in $(KDIR))'
endif

# ---- The other parts ----

include libpsmu/bindings/cxx/cxx.mk
include libpsmu/bindings/python/python.mk
include tools/psmctl/psmctl.mk
include libpsmu/examples/examples.mk
include Documentation/samples/samples.mk
include libpsmu/mpi/mpi.mk
include tools/bench/bench.mk
include tools/gateway/gateway.mk
include selftests/selftests.mk
include selftests/fuzz/fuzz.mk
include selftests/coverage/coverage.mk
include tools/install/install.mk
include tools/lint/lint.mk

# ---- Common rules ----

$(BUILD)/obj/%.o: %.c $(BUILD)/settings
	$(call say,CC,$<)
	@mkdir -p $(@D)
	$(Q)$(CC) $(strip $(call includes,$<)) $(ALL_CPPFLAGS) $(ALL_CFLAGS) -MMD -MP -c -o $@ $<

# Rewritten only when it differs, so that other flags rebuild everything.
SETTINGS := $(strip $(CC) $(ALL_CPPFLAGS) $(ALL_CFLAGS) $(LDFLAGS) $(LDLIBS) $(CXX) $(CXXFLAGS))
ifneq ($(SETTINGS),$(file <$(BUILD)/settings))
$(BUILD)/settings: FORCE
endif
$(BUILD)/settings:
	@mkdir -p $(@D)
	@printf '%s\n' '$(subst ','\'',$(SETTINGS))' >$@

clean:
	$(Q)rm -rf $(BUILD)

help:
	@:$(info $(HELP))

-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)

.PHONY: all library programs module clean help FORCE
.DELETE_ON_ERROR:
