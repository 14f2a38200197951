# SPDX-License-Identifier: MIT
# The programs that the tests also run as 32-bit ones, in $(BUILD)/32.

COMPAT_PROGRAMS := examples/hello examples/philosophers examples/priority-queue \
	selftests/compat/fixtures/member \
	$(addprefix selftests/kmod/,disclosure inspect mappings requests)

# With flags of its own, as not every sanitizer has a 32-bit runtime. Nor has Debian's liburing.
compat-programs:
	$(Q)$(MAKE) BUILD=$(BUILD)/32 CFLAGS='-m32 -O1' LDFLAGS= TEST_LIBS=-lm \
		$(COMPAT_PROGRAMS:%=$(BUILD)/32/%)

test-programs: $(if $(SANITIZING)$(CROSS),,compat-programs)

.PHONY: compat-programs
