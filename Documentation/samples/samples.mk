# SPDX-License-Identifier: MIT
# Each PAGE.c here runs the code that PAGE.rst shows, and becomes $(BUILD)/samples/PAGE.

SAMPLES := $(patsubst Documentation/%.c,$(BUILD)/%,$(wildcard Documentation/samples/*.c))

test-programs: samples

samples: $(SAMPLES)

$(SAMPLES): $(BUILD)/%: $(BUILD)/obj/Documentation/%.o $(BUILD)/libpsmu.a
	$(link)

samples: $(if $(HAVE_CXX),$(BUILD)/samples/cxx)

$(BUILD)/samples/cxx: $(call objects,Documentation/samples/cxx.cpp) $(BUILD)/libpsmu.a
	$(link)

ifeq ($(SANITIZING),asan)
$(SAMPLES): $(call objects,selftests/fork-guard.c)
endif

.PHONY: samples
