# SPDX-License-Identifier: MIT
# Each NAME.c here is a target for libFuzzer.

FUZZ_SOURCES := $(wildcard selftests/fuzz/*.c)
FUZZ_NAMES := $(FUZZ_SOURCES:selftests/fuzz/%.c=%)
FUZZ_PROGRAMS := $(FUZZ_SOURCES:%.c=$(BUILD)/%)
# Not for libFuzzer: it drives the module, in the debug guest.
FUZZ_GUEST := $(if $(wildcard selftests/kmod/debug/random.c),kmod)

FUZZ ?= $(FUZZ_NAMES) $(FUZZ_GUEST)
FUZZ_SECONDS ?= 10
FUZZ_CC ?= clang
FUZZ_CFLAGS := -O2 -g -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=all

includes += $(if $(filter $(FUZZ_SOURCES),$1),$(LIBRARY_CPPFLAGS) -Iselftests -Itools)

# No input reaches the core as bytes, so to trace its comparisons would only cost time.
$(call objects,selftests/fuzz/core.c $(wildcard kmod/core/*.c)): private ALL_CFLAGS += \
	$(if $(findstring fuzzer,$(CFLAGS)),-fno-sanitize-coverage=trace-cmp)

$(FUZZ_PROGRAMS): private LIBS += -fsanitize=fuzzer -lm $(YAML)
$(FUZZ_PROGRAMS): $(BUILD)/%: $(BUILD)/obj/%.o
	$(link)

# The first is the core's host itself. The others may call into libpsmu and psmctl.
$(BUILD)/selftests/fuzz/core: $(call objects,$(wildcard kmod/core/*.c))
$(filter-out %/core,$(FUZZ_PROGRAMS)): $(LIBRARY_OBJECTS) $(BUILD)/obj/psmctl.a

$(BUILD)/obj/psmctl.a: $(call objects,$(filter-out %/main.c,$(PSMCTL_ALL_SOURCES)))
	$(call say,AR)
	$(Q)rm -f $@ && $(AR) rcs $@ $^

fuzz_native = $(filter $(FUZZ_NAMES),$(FUZZ))
fuzz_unknown = $(filter-out $(FUZZ_NAMES) $(FUZZ_GUEST),$(FUZZ))

fuzz:
	$(if $(fuzz_unknown),$(error FUZZ must be among: $(FUZZ_NAMES) $(FUZZ_GUEST)))
	$(Q)tools/setup/packages fuzz $(if $(filter kmod,$(FUZZ)),test)
ifneq ($(fuzz_native),)
	$(Q)$(MAKE) $(JOBS) BUILD=$(BUILD)/fuzz CC=$(FUZZ_CC) CFLAGS='$(FUZZ_CFLAGS)' \
		$(fuzz_native:%=$(BUILD)/fuzz/selftests/fuzz/%)
endif
ifneq ($(filter kmod,$(FUZZ)),)
	$(Q)$(MAKE) $(JOBS) $(BUILD)/selftests/kmod/debug/random
endif
	$(Q)selftests/fuzz/run $(BUILD) $(FUZZ_SECONDS) $(FUZZ)

.PHONY: fuzz
