# SPDX-License-Identifier: MIT
# Each NAME.c here, with any NAME/*.c, becomes $(BUILD)/examples/NAME.

EXAMPLE_SOURCES := $(wildcard libpsmu/examples/*.c)
URING_SOURCES := $(shell grep -l '<liburing.h>' $(EXAMPLE_SOURCES) </dev/null)
HAVE_URING := $(call have_header,liburing.h)
LEFT_OUT := $(if $(HAVE_URING),,$(URING_SOURCES))

example_programs = $(patsubst libpsmu/%.c,$(BUILD)/%,$1)
EXAMPLES := $(call example_programs,$(filter-out $(LEFT_OUT),$(EXAMPLE_SOURCES)))

programs: examples

examples: $(EXAMPLES)
ifneq ($(LEFT_OUT),)
	@echo 'note: $(notdir $(LEFT_OUT:.c=)) left out, as liburing is not installed'
endif

$(EXAMPLES): private LIBS += -lm
$(call example_programs,$(URING_SOURCES)): private LIBS += -luring
$(EXAMPLES): $(BUILD)/%: $(BUILD)/obj/libpsmu/%.o $(BUILD)/libpsmu.a
	$(link)

$(foreach source,$(EXAMPLE_SOURCES),$(eval \
	$(call example_programs,$(source)): $(call objects,$(wildcard $(source:.c=)/*.c))))

# The executables that the example multirate starts.
MEMBER_SOURCES := $(wildcard libpsmu/examples/multirate/members/*.c)
MEMBERS := $(MEMBER_SOURCES:libpsmu/examples/multirate/members/%.c=$(BUILD)/libexec/multirate/%)

$(BUILD)/examples/multirate: $(MEMBERS)
$(MEMBERS): $(BUILD)/libexec/multirate/%: $(BUILD)/obj/libpsmu/examples/multirate/members/%.o \
		$(BUILD)/libpsmu.a
	$(link)

demo:
	$(Q)$(MAKE) -s $(JOBS) $(BUILD)/examples/control-loop
	$(Q)libpsmu/examples/demo $(BUILD)/examples/control-loop

.PHONY: examples demo
