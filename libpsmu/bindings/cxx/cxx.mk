# SPDX-License-Identifier: MIT
# Programs in C++. $(call objects,...) takes NAME.cpp as it does NAME.c, and $(link) then uses the
# C++ compiler. Build such a program only if HAVE_CXX is not empty:
#
#	$(BUILD)/program: $(call objects,program.cpp helper.c) $(BUILD)/libpsmu.a
#		$(link)

# $(call cxx_beside,CC): such as "ccache clang++-19 -m32" for "ccache clang-19 -m32". Make's own g++
# might be for another machine, C library or sanitizer than the library is.
cxx_name = $(patsubst cc,c++,$(subst clang,clang++,$(subst gcc,g++,$1)))
cxx_word = $(if $(filter -%,$1),$1,$(patsubst %$(notdir $1),%$(call cxx_name,$(notdir $1)),$1))
cxx_beside = $(foreach word,$1,$(call cxx_word,$(word)))

ifeq ($(origin CXX),default)
CXX := $(call cxx_beside,$(CC))
endif

CXX_WARNINGS := -Wall -Wextra $(WERROR) -Wshadow -Wvla -Wno-unused-parameter
# CFLAGS has the word size and the sanitizer, which must be the library's.
CXX_MACHINE = $(filter-out -std=% -W%,$(CFLAGS)) $(CXXFLAGS)
ALL_CXXFLAGS = -std=c++17 -pthread -ffp-contract=off $(CXX_WARNINGS) $(CXX_MACHINE)

# The program needs the C++ library's headers and its code, for this word size.
HAVE_CXX := $(and $(CXX),$(shell echo 'int main() { throw 0; }' | $(CXX) -std=c++17 \
	$(ALL_CPPFLAGS) $(filter-out --coverage,$(CXX_MACHINE)) -include cstddef -x c++ - \
	-o /dev/null >/dev/null 2>&1 && echo yes))

includes += $(if $(filter %.cpp %.hpp,$1),-Ilibpsmu/bindings/cxx)

$(BUILD)/obj/%.cpp.o: %.cpp $(BUILD)/settings
	$(call say,CXX,$<)
	@mkdir -p $(@D)
	$(Q)$(CXX) $(strip $(call includes,$<)) $(ALL_CPPFLAGS) $(ALL_CXXFLAGS) -MMD -MP -c -o $@ $<

programs: cxx

cxx:
ifeq ($(HAVE_CXX),)
	@echo 'note: programs in C++ are left out, as there is no C++17 compiler$(if $(CXX), $(CXX))'
endif

.PHONY: cxx
