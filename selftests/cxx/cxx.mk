# SPDX-License-Identifier: MIT
# The tests of the C++ binding, with the warnings that its users may ask for.

CXX_TEST_SOURCES := $(wildcard selftests/cxx/*.cpp selftests/cxx/fixtures/*.cpp)
CXX_TESTS := $(CXX_TEST_SOURCES:%.cpp=$(BUILD)/%)
STRICT_CXX_WARNINGS := -Wall -Wextra -Wpedantic -Wshadow -Wconversion -Wsign-conversion \
	-Wold-style-cast $(WERROR)

$(call objects,$(CXX_TEST_SOURCES)): private CXX_WARNINGS := $(STRICT_CXX_WARNINGS)
$(CXX_TESTS): $(BUILD)/%: $(BUILD)/obj/%.cpp.o $(BUILD)/libpsmu.a
	$(link)

ifeq ($(SANITIZING),asan)
$(CXX_TESTS): $(call objects,selftests/fork-guard.c selftests/leak-check.c)
$(CXX_TESTS): private LIBS += -Wl,--wrap=_exit
endif

# ---- With other compilers and libraries, as $(BUILD)/selftests/cxx/TOOLCHAIN/NAME ----

toolchain_gcc-20-lto := g++ -std=c++20 -O1 -flto=2
toolchain_gcc-static := g++ -std=c++17 -static-libstdc++ -DSTATIC_CXX_LIBRARY
toolchain_clang-17 := clang++ -std=c++17
toolchain_clang-20-libc++ := clang++ -std=c++20 -stdlib=libc++

# Exceptions depend most on the toolchain. selftests/cxx/toolchains.sh has the same list.
TOOLCHAIN_TESTS := $(addprefix $(BUILD)/selftests/cxx/, \
	$(addsuffix /exceptions,gcc-20-lto gcc-static clang-17 clang-20-libc++) \
	$(addprefix clang-20-libc++/,lifetime ports fixtures/print-layouts-cxx))

define toolchain_rule
$(BUILD)/selftests/cxx/$1/%: selftests/cxx/%.cpp $(BUILD)/libpsmu.so
	$$(call say,CXX)
	@mkdir -p $$(@D) $(BUILD)/obj/selftests/cxx/$1/$$(*D)
	$(Q)$(toolchain_$1) $$(strip $$(call includes,$$<)) $(STRICT_CXX_WARNINGS) -pthread \
		-MMD -MP -MT $$@ -MF $(BUILD)/obj/selftests/cxx/$1/$$*.d -o $$@ $$< $(BUILD)/libpsmu.so \
		-Wl,-rpath,'$$$$ORIGIN/../../..:$$$$ORIGIN/../../../..'
endef
$(foreach name,gcc-20-lto gcc-static clang-17 clang-20-libc++,$(eval $(call toolchain_rule,$(name))))

test-programs: $(if $(HAVE_CXX),$(CXX_TESTS) $(if $(SANITIZING),,$(TOOLCHAIN_TESTS)))
