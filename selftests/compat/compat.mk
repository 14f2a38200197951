# SPDX-License-Identifier: MIT
# The programs that the tests also run as 32-bit ones, in $(BUILD)/32.

COMPAT_PROGRAMS := examples/hello examples/philosophers examples/priority-queue \
	$(addprefix selftests/compat/fixtures/,deadline deadline-time64 member) \
	selftests/tools/fixtures/typed \
	$(addprefix selftests/cxx/,exceptions fixtures/print-layouts-c fixtures/print-layouts-cxx) \
	$(addprefix selftests/kmod/,disclosure inspect mappings requests)

# With flags of its own, as not every sanitizer has a 32-bit runtime. Nor has Debian's liburing.
compat-programs:
	$(Q)$(MAKE) BUILD=$(BUILD)/32 CFLAGS='-m32 -O1' LDFLAGS= TEST_LIBS=-lm \
		$(COMPAT_PROGRAMS:%=$(BUILD)/32/%)

# With another C library and the headers of Linux 5.10, in $(BUILD)/musl.
MUSL_PROGRAMS := examples/hello examples/philosophers examples/priority-queue \
	selftests/libpsmu/death selftests/libpsmu/deadline

musl-programs:
	$(Q)headers=$$(tools/setup/kernel 5.10)/uapi/usr/include && \
		$(MAKE) BUILD=$(BUILD)/musl CC=musl-gcc CFLAGS=-O1 LDFLAGS= TEST_LIBS= MPICC= \
		CPPFLAGS="-isystem $$headers -isystem $$headers/x86_64-linux-gnu" \
		$(MUSL_PROGRAMS:%=$(BUILD)/musl/%)

test-programs: $(if $(SANITIZING)$(CROSS),,compat-programs musl-programs)

.PHONY: compat-programs musl-programs
