# SPDX-License-Identifier: MIT
# A check that passes leaves a stamp, $(LINT)/CHECK/FILE.ok, and runs again only
# when the file or something that it depends on has changed. Passes of the slow
# checks are also kept in the cache, by content, for other checkouts.

LINT := $(BUILD)/lint
ALL_CHECKS := format shellcheck ruff mypy headers kernel-doc checkpatch layers module tidy sphinx
CHECKS ?= $(ALL_CHECKS)
LINT_KERNELS := $(or $(PSM_KERNEL),6.1 6.12)

ALL_FILES := $(shell tools/lint/files)
LINT_FILES := $(if $(FILES),$(shell tools/lint/files $(FILES)),$(ALL_FILES))
ifeq ($(LINT_FILES),)
$(error no files to check)
endif
ifneq ($(filter-out $(ALL_CHECKS),$(CHECKS)),)
$(error CHECKS must be among: $(ALL_CHECKS))
endif

# $(call scripts,INTERPRETER-REGEX,FILES)
scripts = $(shell awk 'FNR == 1 && /^.!.*[\/ ]($1)$$/ { print FILENAME } { nextfile }' $2)
stamps = $(patsubst %,$(LINT)/$1/%.ok,$2)
# A stamp has the time at which make began, so that a file edited during its check is checked again.
BEGAN := $(shell date +%s.%N)
passed = @mkdir -p $(@D) && touch -d @$(BEGAN) $@
# $(call remember,MORE-INPUTS) COMMAND. What this file says is in the command.
remember = tools/lint/remember $1 $(filter-out tools/lint/checks.mk,$^) --

C_FILES := $(filter %.c %.h,$(LINT_FILES))
CXX_FILES := $(filter %.cpp %.hpp,$(LINT_FILES))
# C++ may lie beside C, so its settings are named and not looked for.
CXX_STYLE := libpsmu/bindings/cxx/.clang-format
CXX_TIDY := libpsmu/bindings/cxx/.clang-tidy
KERNEL_ONLY := $(filter-out kmod/core/%,$(filter kmod/%,$(ALL_FILES)))
PUBLIC_HEADERS := libpsmu/include/%.h kmod/uapi/%.h

stamps_format := $(call stamps,format,$(C_FILES) $(CXX_FILES))
$(LINT)/format/%.ok: % .clang-format $(CXX_STYLE)
	$(call say,FORMAT,$<)
	$(Q)clang-format $(if $(filter $<,$(CXX_FILES)),--style=file:$(CXX_STYLE)) \
		--dry-run --Werror --ferror-limit=5 $<
	$(passed)

stamps_tidy := $(call stamps,tidy,$(filter-out $(KERNEL_ONLY),$(filter %.c,$(C_FILES))) \
	$(filter %.cpp %/psmu.hpp,$(CXX_FILES)))
tidy_flags = $(strip $(call includes,$<)) $(ALL_CPPFLAGS) $(LANGUAGE)
LANGUAGE := -std=gnu11
$(LINT)/tidy/%pp.ok: private LANGUAGE := -x c++ -std=c++17
$(LINT)/tidy/%pp.ok: private WARNINGS = $(CXX_WARNINGS)
$(LINT)/tidy/%pp.ok: private TIDY_OPTIONS := --config-file=$(CXX_TIDY)
TIDY_CONFIGS := $(filter .clang-tidy %/.clang-tidy,$(ALL_FILES))
$(LINT)/tidy/%.ok: % $(TIDY_CONFIGS) | $(KERNEL_TOOLS)
	$(call say,TIDY,$<)
	@mkdir -p $(@D)
	$(Q)$(CC) $(tidy_flags) -M -MP -MT $@ -MF $(@:.ok=.d) $<
	$(Q)tools/lint/remember +clang-tidy $(TIDY_CONFIGS) @$(@:.ok=.d) -- \
		clang-tidy --quiet $(TIDY_OPTIONS) $< -- $(tidy_flags) $(WARNINGS) $(BOUNDS) \
		-fno-caret-diagnostics
	$(passed)
-include $(wildcard $(stamps_tidy:.ok=.d))

# Each assertion doubles a test's paths, so the analyser uses up any bound that it gets.
$(LINT)/tidy/selftests/%.ok: private BOUNDS := -Xclang -analyzer-config -Xclang max-nodes=15000

# .checkpatch.conf holds for all; user space is spared what suits only a kernel.
stamps_checkpatch := $(call stamps,checkpatch,$(C_FILES))
CHECKPATCH_FILES := $(addprefix $(KERNEL_TOOLS)/,checkpatch.pl const_structs.checkpatch spelling.txt)
USER_IGNORES := $(shell sed 's/[^A-Z_].*//' tools/lint/checkpatch-user.ignore)
$(LINT)/checkpatch/%.ok: % .checkpatch.conf tools/lint/checkpatch-user.ignore | $(KERNEL_TOOLS)
	$(call say,CHECKPATCH,$<)
	$(Q)$(call remember,+perl $(CHECKPATCH_FILES)) \
		perl $(KERNEL_TOOLS)/checkpatch.pl --terse --no-summary \
		$(addprefix --ignore ,$(IGNORES) $(if $(filter kmod/%,$<),,$(USER_IGNORES))) --file $<
	$(passed)

# A UAPI header has no __packed.
$(call stamps,checkpatch,kmod/uapi/psm.h): private IGNORES := PREFER_DEFINED_ATTRIBUTE_MACRO
# It takes a C++ template's brackets for operators.
$(call stamps,checkpatch,libpsmu/include/psmu/program.h libpsmu/include/psmu/choice.h): private IGNORES := SPACING
# And a lambda's return for that of the macro's user.
$(call stamps,checkpatch,libpsmu/include/psmu.h): private IGNORES := SPACING MACRO_WITH_FLOW_CONTROL
# These macros make lists and declarations, and it takes the cases of _Generic for labels.
$(call stamps,checkpatch,libpsmu/include/psmu/field-list.h): private IGNORES := COMPLEX_MACRO \
	INDENTED_LABEL MACRO_ARG_UNUSED MULTISTATEMENT_MACRO_USE_DO_WHILE SPACING \
	TRAILING_SEMICOLON TRAILING_STATEMENTS
$(call stamps,checkpatch,selftests/layout/structs.h): private IGNORES := COMPLEX_MACRO \
	LINE_SPACING VOLATILE
# It does not know PyObject for a type.
$(call stamps,checkpatch,$(PYTHON_FOLDER)/ext/module.c): private IGNORES := SPACING
# __always_inline is no expression.
$(call stamps,checkpatch,libpsmu/base/util.h libpsmu/types/common.h): private IGNORES := COMPLEX_MACRO

# No header has these names, and the macros define functions or return.
$(call stamps,checkpatch,selftests/leak-check.c selftests/fork-guard.c): \
	private IGNORES := AVOID_EXTERNS FUNCTION_ARGUMENTS
$(call stamps,checkpatch,selftests/shortage/inject.h): private IGNORES := LEADING_SPACE \
	MULTISTATEMENT_MACRO_USE_DO_WHILE
$(call stamps,checkpatch,selftests/shortage/sweep.h): private IGNORES := COMPLEX_MACRO \
	MACRO_WITH_FLOW_CONTROL

stamps_kernel-doc := $(call stamps,kernel-doc,$(shell grep -lF '/**' $(C_FILES) </dev/null))
$(LINT)/kernel-doc/%.ok: % | $(KERNEL_TOOLS)
	$(call say,KERNEL-DOC,$<)
	$(Q)perl $(KERNEL_TOOLS)/kernel-doc -none -Wall -Werror $<
	$(passed)

# Alone and twice, with none of the project's own definitions. Like the kernel's,
# the UAPI header has flexible arrays, which C++ takes only as an extension.
stamps_headers := $(call stamps,headers,$(filter $(PUBLIC_HEADERS),$(LINT_FILES)))
header_flags = -pedantic -Wall -Wextra -Werror -fsyntax-only -Ilibpsmu/include $(MPI_CPPFLAGS) \
	-include $< -include $<
$(LINT)/headers/%.ok: % $(filter $(PUBLIC_HEADERS),$(ALL_FILES))
	$(call say,HEADER,$<)
	$(Q)echo 'extern int not_empty;' | $(CC) -std=c11 $(header_flags) -x c -
	$(Q)$(CXX) -std=c++17 $(header_flags) $(if $(filter kmod/%,$<),-Wno-pedantic) -x c++ /dev/null
	$(passed)

CXX_HEADERS := libpsmu/bindings/cxx/%.hpp
stamps_headers += $(call stamps,headers,$(filter $(CXX_HEADERS),$(LINT_FILES)))
$(LINT)/headers/%.hpp.ok: %.hpp $(filter $(PUBLIC_HEADERS) $(CXX_HEADERS),$(ALL_FILES))
	$(call say,HEADER,$<)
	$(Q)$(CXX) -std=c++17 $(header_flags) -Ilibpsmu/bindings/cxx -x c++ /dev/null
	$(passed)

stamps_shellcheck := $(call stamps,shellcheck, \
	$(sort $(filter %.sh,$(LINT_FILES)) $(call scripts,sh|bash,$(LINT_FILES))))
$(LINT)/shellcheck/%.ok: % $(filter %.sh,$(ALL_FILES))
	$(call say,SHELLCHECK,$<)
	$(Q)$(call remember,+shellcheck) shellcheck --external-sources --format=gcc $<
	$(passed)

python_files = $(sort $(filter %.py %.pyi,$1) $(call scripts,python3,$1))
# The package psmu is checked as a whole, by way of its __init__.py. Its tests have no types.
PACKAGE := $(PYTHON_FOLDER)/src/psmu
stamps_mypy := $(call stamps,mypy,$(if $(filter $(PACKAGE)/%,$(LINT_FILES)),$(PACKAGE)/__init__.py) \
	$(filter-out $(PACKAGE)/% $(PYTHON_FOLDER)/tests/%,$(call python_files,$(LINT_FILES))))
$(LINT)/mypy/%.ok: % $(filter %.py %.pyi,$(ALL_FILES))
	$(call say,MYPY,$<)
	$(Q)$(call remember,+mypy) env MYPYPATH=$(filter-out $(PACKAGE),$(<D)):$(dir $(PACKAGE)) \
		mypy --strict --no-error-summary --cache-dir=$(@:.ok=.cache) $<
	$(passed)

stamps_ruff := $(call stamps,ruff,$(call python_files,$(LINT_FILES)))
$(LINT)/ruff/%.ok: % ruff.toml tools/setup/ruff
	$(call say,RUFF,$<)
	$(Q)ruff=$$(tools/setup/ruff) && $$ruff check --quiet --no-cache $< && \
		$$ruff format --quiet --no-cache --diff $<
	$(passed)

# With objects of its own, since a build may be running. Unoptimised, they keep every reference.
LAYERS_PAGE := Documentation/internals/architecture.rst
LAYERED := $(filter-out libpsmu/bindings/% libpsmu/examples/% libpsmu/include/%, \
	$(filter %.c %.h,$(filter kmod/core/% libpsmu/%,$(ALL_FILES))))
LAYERED_OBJECTS := $(patsubst %.c,$(LINT)/layers/%.o,$(filter %.c,$(LAYERED)))
ifneq ($(filter $(LAYERED) $(LAYERS_PAGE),$(LINT_FILES)),)
stamps_layers := $(LINT)/layers.ok
endif
$(LINT)/layers/%.o: %.c
	@mkdir -p $(@D)
	$(Q)$(CC) $(call includes,$<) $(ALL_CPPFLAGS) -std=gnu11 -MMD -MP -c -o $@ $<
-include $(wildcard $(LAYERED_OBJECTS:.o=.d))
$(LINT)/layers.ok: $(LAYERS_PAGE) $(LAYERED) $(LAYERED_OBJECTS) tools/lint/layers
	$(call say,LAYERS,$<)
	$(Q)tools/lint/layers $< $(LINT)/layers $(LAYERED)
	$(passed)

ifneq ($(filter kmod/%,$(LINT_FILES)),)
stamps_module := $(call stamps,module,$(notdir $(LINT_KERNELS:/=)))
endif
$(LINT)/module/%.ok: $(filter kmod/%,$(ALL_FILES)) tools/lint/module tools/vm/build-module
	$(call say,SPARSE,kmod on $*)
	$(Q)kernel=$$(tools/setup/kernel $(or $(PSM_KERNEL),$*)) && \
		$(call remember,+sparse +gcc $$kernel/build/Module.symvers $$kernel/build/.config) \
		tools/lint/module $(or $(PSM_KERNEL),$*) $(@:.ok=)
	$(passed)

# The manual may quote any source file.
ifneq ($(and $(wildcard Documentation/conf.py),$(filter Documentation/%,$(LINT_FILES))),)
stamps_sphinx := $(LINT)/sphinx.ok
endif
$(LINT)/sphinx.ok: $(filter Documentation/% %.c %.h %.cpp,$(ALL_FILES)) | $(KERNEL_TOOLS)
	$(call say,SPHINX,Documentation)
	$(Q)PYTHONDONTWRITEBYTECODE=1 sphinx-build -q -E -W --keep-going Documentation $(LINT)/html
	$(passed)

STAMPS := $(foreach check,$(CHECKS),$(stamps_$(check)))
$(STAMPS): tools/lint/checks.mk

run-checks: $(STAMPS)
	@echo 'lint: $(words $(STAMPS)) checks, no findings'

run-format:
	$(Q)$(if $(C_FILES),clang-format -i $(C_FILES),:)
	$(Q)$(if $(CXX_FILES),clang-format --style=file:$(CXX_STYLE) -i $(CXX_FILES),:)
	$(Q)$(if $(stamps_ruff),ruff=$$(tools/setup/ruff) && $$ruff format --quiet --no-cache \
		$(call python_files,$(LINT_FILES)),:)

.PHONY: run-checks run-format
