# SPDX-License-Identifier: MIT
# The package psmu in $(BUILD)/python, linked with the shared library, and $(BUILD)/python3, which
# runs PYTHON with it. pip does not use this file; see backend/psmu_backend.py.

# The system's own comes first, as its packages supply numpy and pytest.
PYTHON ?= $(or $(wildcard /usr/bin/python3),python3)
PYTHON_FOLDER := libpsmu/bindings/python
PYTHON_CPPFLAGS := $(addprefix -isystem ,$(shell $(PYTHON) -BSc \
	'import sysconfig; print(sysconfig.get_path("include"))' 2>/dev/null))
# The headers may be too old, or be for another architecture or C library. A sanitizer's run-time
# would have to come with the interpreter.
HAVE_PYTHON := $(and $(PYTHON_CPPFLAGS),$(if $(findstring -fsanitize,$(CC) $(CFLAGS)),,$(shell \
	$(PROBE) $(PYTHON_CPPFLAGS) -Ilibpsmu/include -E $(PYTHON_FOLDER)/ext/ext.h \
	>/dev/null 2>&1 && echo yes)))

PYTHON_OBJECTS := $(call objects,$(wildcard $(PYTHON_FOLDER)/ext/*.c))
PYTHON_COPIES := $(patsubst $(PYTHON_FOLDER)/src/%,$(BUILD)/python/%, \
	$(wildcard $(addprefix $(PYTHON_FOLDER)/src/psmu/,*.py *.pyi py.typed)))
# Empty for a package, whose library is where the loader looks.
PYTHON_RPATH ?= -Wl,-rpath,'$$ORIGIN/../..'

includes += $(if $(filter $(PYTHON_FOLDER)/%,$1),$(PYTHON_CPPFLAGS))
$(PYTHON_OBJECTS): ALL_CFLAGS += -fPIC -fvisibility=hidden -fno-strict-aliasing

all test-programs: python

ifneq ($(HAVE_PYTHON),)
python: $(BUILD)/python3
else
python:
	@echo 'note: the Python package is left out, as Python 3.11 or later has no headers for this build'
endif

$(BUILD)/python/psmu/_ext.abi3.so: $(PYTHON_OBJECTS) $(BUILD)/libpsmu.so
	$(call say,LD)
	@mkdir -p $(@D)
	$(Q)$(CC) $(ALL_CFLAGS) $(LDFLAGS) -shared $(PYTHON_RPATH) -o $@ $^

$(PYTHON_COPIES): $(BUILD)/python/%: $(PYTHON_FOLDER)/src/%
	@mkdir -p $(@D)
	$(Q)cp $< $@

# Written each time, since PYTHON may be another.
$(BUILD)/python3: $(BUILD)/python/psmu/_ext.abi3.so $(PYTHON_COPIES) FORCE
	$(Q)printf '%s\n' '#!/bin/sh' \
		'PYTHONPATH=$$(cd "$${0%/*}/python" && pwd)$${PYTHONPATH:+:$$PYTHONPATH} exec $(PYTHON) "$$@"' \
		>$@.new && chmod +x $@.new && mv $@.new $@

# By this, pip sees a package that it has not installed.
python-metadata: python
	$(Q)PYTHONPATH=$(PYTHON_FOLDER)/backend $(PYTHON) -Bc \
		'import psmu_backend as b; b.prepare_metadata_for_build_wheel("$(BUILD)/python")'

.PHONY: python python-metadata
