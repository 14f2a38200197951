# SPDX-License-Identifier: MIT
# PSM, and each peer, is a program of its own.

BENCH_PROGRAMS := $(addprefix $(BUILD)/bench/,psm members plain iceoryx mpi)
ICEORYX_CPPFLAGS := $(addprefix -isystem ,$(wildcard /usr/include/iceoryx/v*))

includes += $(if $(filter tools/bench/iceoryx.c,$1),$(ICEORYX_CPPFLAGS))
includes += $(if $(filter tools/bench/mpi.c,$1),$(MPI_CPPFLAGS))

$(BUILD)/bench/psm $(BUILD)/bench/members: $(BUILD)/libpsmu.a
$(BUILD)/bench/psm: private LIBS += -luring
$(BUILD)/bench/iceoryx: private LIBS += -liceoryx_binding_c
$(BUILD)/bench/mpi: private LIBS += $(MPI_LIBS)
$(BENCH_PROGRAMS): $(BUILD)/bench/%: $(BUILD)/obj/tools/bench/%.o $(BUILD)/obj/tools/bench/harness.o
	$(link)

bench-programs: $(BENCH_PROGRAMS) python

bench:
	$(Q)tools/setup/packages test bench
	$(Q)$(MAKE) $(JOBS) bench-programs
	$(Q)tools/bench/run --build $(BUILD) $(ENGINE:%=--engine %) $(KERNEL:%=--kernel %) $(WORKLOADS)

# Only the files that wait are compiled again.
WAIT_SOURCES := $(filter libpsmu/runtime/wait/%,$(LIBRARY_SOURCES))
$(BUILD)/without-%/bench/psm: $(WAIT_SOURCES) $(BUILD)/bench/psm
	$(call say,LD)
	@mkdir -p $(@D)
	$(Q)$(CC) $(call includes,$<) $(ALL_CPPFLAGS) $(call without,$*) $(ALL_CFLAGS) \
		$(LIBRARY_CFLAGS) $(LDFLAGS) -o $@ $(WAIT_SOURCES) \
		$(call objects,$(filter-out $(WAIT_SOURCES),$(LIBRARY_SOURCES))) \
		$(call objects,tools/bench/psm.c tools/bench/harness.c) -luring

bench-tactics:
	$(Q)tools/setup/packages test
	$(Q)$(MAKE) $(JOBS) $(TACTICS:%=$(BUILD)/without-%/bench/psm)
	$(Q)tools/bench/tactics --build $(BUILD) $(TACTICS:%=--tactic %) $(TRIALS:%=--trials %) \
		$(WORKLOADS)

.PHONY: bench bench-programs bench-tactics
