# SPDX-License-Identifier: MIT

programs: $(BUILD)/psmctl

# Without ncurses, "psmctl top" only prints one report after another. NCURSES= insists on that.
NCURSES ?= $(if $(call have_header,curses.h),$(shell pkg-config --libs ncursesw 2>/dev/null || echo -lncursesw))
NCURSES := $(NCURSES)
# Without libyaml it cannot read rig files. YAML= insists on that. Every target shares the header,
# so only linking shows whether this one has the library.
YAML ?= $(shell libs=$$(pkg-config --libs yaml-0.1 2>/dev/null || echo -lyaml); \
	echo 'int main(void) { return !yaml_get_version_string(); }' | \
	$(PROBE) $(filter-out --coverage,$(LDFLAGS)) -include yaml.h -x c - -o /dev/null $$libs 2>/dev/null && echo $$libs)
YAML := $(YAML)
PSMCTL_ALL_SOURCES := $(wildcard tools/psmctl/*.c tools/psmctl/*/*.c)
PSMCTL_SOURCES := $(filter-out $(if $(NCURSES),,%/screen.c) $(if $(YAML),,%/libyaml.c), \
	$(PSMCTL_ALL_SOURCES))

# It reads the engines' logs and speaks to the record and replay hook, which are not public.
includes += $(if $(filter tools/psmctl/%,$1),$(LIBRARY_CPPFLAGS) -Itools \
	$(if $(NCURSES),-DHAVE_NCURSES) $(if $(YAML),-DHAVE_YAML))

$(BUILD)/psmctl: private LIBS += $(NCURSES) $(YAML)
$(BUILD)/psmctl: $(call objects,$(PSMCTL_SOURCES)) $(LIBRARY_OBJECTS)
	$(link)
ifeq ($(NCURSES),)
	@echo 'note: psmctl top has no full-screen view, as ncurses is left out'
endif
ifeq ($(YAML),)
	@echo 'note: psmctl run cannot read rig files, as libyaml is left out'
endif

# Rewritten only when it differs, so that installing either library takes effect.
ifneq ([$(NCURSES)][$(YAML)],$(file <$(BUILD)/psmctl-libraries))
$(BUILD)/psmctl-libraries: FORCE
endif
$(BUILD)/psmctl-libraries:
	@mkdir -p $(@D)
	@echo '[$(NCURSES)][$(YAML)]' >$@
$(call objects,tools/psmctl/log/cmd-top.c tools/psmctl/rigfile/rigfile.c): $(BUILD)/psmctl-libraries

# The reader of rig files, and what it needs of the rest.
RIGFILE_OBJECTS := $(LIBRARY_OBJECTS) $(call objects,$(filter $(addprefix tools/psmctl/, \
	rigfile/% cli/argument.c cli/cli.c format/text.c format/utf8.c),$(PSMCTL_SOURCES)))

$(BUILD)/selftests/tools/histogram: $(call objects,tools/psmctl/log/histogram.c)
