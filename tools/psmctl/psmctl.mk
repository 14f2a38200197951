# SPDX-License-Identifier: MIT

programs: $(BUILD)/psmctl

# Without ncurses, "psmctl top" only prints one report after another. NCURSES= insists on that.
NCURSES ?= $(if $(call have_header,curses.h),$(shell pkg-config --libs ncursesw 2>/dev/null || echo -lncursesw))
NCURSES := $(NCURSES)
PSMCTL_ALL_SOURCES := $(wildcard tools/psmctl/*.c tools/psmctl/*/*.c)
PSMCTL_SOURCES := $(filter-out $(if $(NCURSES),,%/screen.c),$(PSMCTL_ALL_SOURCES))

# It reads the engines' logs and speaks to the record and replay hook, which are not public.
includes += $(if $(filter tools/psmctl/%,$1),$(LIBRARY_CPPFLAGS) -Itools \
	$(if $(NCURSES),-DHAVE_NCURSES))

$(BUILD)/psmctl: private LIBS += $(NCURSES)
$(BUILD)/psmctl: $(call objects,$(PSMCTL_SOURCES)) $(LIBRARY_OBJECTS)
	$(link)
ifeq ($(NCURSES),)
	@echo 'note: psmctl top has no full-screen view, as ncurses is left out'
endif

# Rewritten only when it differs, so that installing ncurses takes effect.
ifneq ([$(NCURSES)],$(file <$(BUILD)/ncurses))
$(BUILD)/ncurses: FORCE
endif
$(BUILD)/ncurses:
	@mkdir -p $(@D)
	@echo '[$(NCURSES)]' >$@
$(call objects,tools/psmctl/log/cmd-top.c): $(BUILD)/ncurses

$(BUILD)/selftests/tools/histogram: $(call objects,tools/psmctl/log/histogram.c)
