# SPDX-License-Identifier: MIT
# psm-gateway, where Open MPI is found. 'psmctl run' starts it under mpirun, and so links no MPI itself.

GATEWAY := $(BUILD)/libexec/psm/psm-gateway

includes += $(if $(filter tools/gateway/%,$1),$(LIBRARY_CPPFLAGS) -Itools $(MPI_CPPFLAGS))

programs: $(if $(HAVE_MPI),$(GATEWAY))

# It stands in for other members, which the public interface has no words for.
$(GATEWAY): private LIBS += $(MPI_LIBS)
$(GATEWAY): $(call objects,$(wildcard tools/gateway/*.c)) $(LIBRARY_OBJECTS)
	$(link)
