# SPDX-License-Identifier: MIT
# libpsmu-mpi, where Open MPI's mpicc is found. Only it and its tests link MPI.

MPICC ?= mpicc
ask_mpicc = $(if $(MPICC),$(shell $(MPICC) --showme:$1 2>/dev/null))
MPI_CPPFLAGS := $(addprefix -isystem ,$(call ask_mpicc,incdirs))
MPI_LIBS := $(call ask_mpicc,link)
# Debian has mpicc in a package without the headers, and it may be for another architecture.
HAVE_MPI := $(and $(MPI_LIBS),$(shell $(PROBE) $(MPI_CPPFLAGS) \
	-include mpi.h -shared -x c /dev/null $(MPI_LIBS) -o /dev/null >/dev/null 2>&1 && echo yes))

MPI_SONAME := libpsmu-mpi.so.0
# A sanitizer's run-time comes with the program.
MPI_STRICT := $(if $(SANITIZING),,-z defs)
MPI_OBJECTS := $(call objects,$(wildcard libpsmu/mpi/*.c))

includes += $(if $(filter libpsmu/mpi/%,$1),-Ilibpsmu)
includes += $(if $(filter libpsmu/mpi/% selftests/mpi/%,$1),$(MPI_CPPFLAGS))
$(MPI_OBJECTS): ALL_CFLAGS += -fPIC

library: mpi

ifneq ($(HAVE_MPI),)
mpi: $(BUILD)/libpsmu-mpi.a $(BUILD)/libpsmu-mpi.so
else
mpi:
	@echo 'note: libpsmu-mpi is left out, as no Open MPI was found for this compiler'
endif

$(BUILD)/libpsmu-mpi.a: $(MPI_OBJECTS)
	$(call say,AR)
	$(Q)$(CC) -r -nostdlib -o $(BUILD)/obj/psmu-mpi.o $^
	$(Q)$(OBJCOPY) --wildcard --keep-global-symbol='psmu_*' $(BUILD)/obj/psmu-mpi.o
	$(Q)$(AR) rcs $@ $(BUILD)/obj/psmu-mpi.o

$(BUILD)/$(MPI_SONAME): $(MPI_OBJECTS) $(BUILD)/libpsmu.so libpsmu/mpi/libpsmu-mpi.map
	$(call say,LD)
	$(Q)$(CC) $(ALL_CFLAGS) $(LDFLAGS) -shared -Wl,-soname,$(MPI_SONAME) $(MPI_STRICT) \
		-Wl,--version-script=libpsmu/mpi/libpsmu-mpi.map -o $@ $(filter %.o %.so,$^) $(MPI_LIBS)

$(BUILD)/libpsmu-mpi.so: $(BUILD)/$(MPI_SONAME)
	$(Q)ln -sf $(MPI_SONAME) $@

.PHONY: mpi
