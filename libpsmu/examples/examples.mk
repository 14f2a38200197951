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

# ---- Rigs: each member is a program of its own ----

SPRING := $(addprefix $(BUILD)/examples/spring/,plant controller-c $(if $(HAVE_CXX),controller-cxx))

examples: $(SPRING) $(BUILD)/examples/spring/rig.yaml $(BUILD)/examples/spring/controller.py
$(BUILD)/examples/spring/plant: $(call objects,libpsmu/examples/spring/plant.c)
$(BUILD)/examples/spring/controller-c: $(call objects,libpsmu/examples/spring/controller.c)
$(BUILD)/examples/spring/controller-cxx: $(call objects,libpsmu/examples/spring/controller.cpp)

$(BUILD)/examples/spring/rig.yaml $(BUILD)/examples/spring/controller.py: $(BUILD)/%: libpsmu/%
	@mkdir -p $(@D)
	$(Q)cp $< $@

CARTPOLE := $(BUILD)/libexec/cartpole
CARTPOLE_FILES := $(addprefix $(CARTPOLE)/,cartpole.yaml contained.yaml cartpole.xml policy.py)
CARTPOLE_LACKS := $(if $(call have_header,mujoco/mujoco.h),,MuJoCo) $(if $(HAVE_CXX),,C++) \
	$(if $(HAVE_PYTHON),,Python) $(if $(YAML),,libyaml)

examples: cartpole

ifeq ($(strip $(CARTPOLE_LACKS)),)
cartpole: $(BUILD)/examples/cartpole
else
cartpole:
	@echo 'note: cartpole is left out, as this build lacks: $(strip $(CARTPOLE_LACKS))'
endif

$(BUILD)/examples/cartpole: libpsmu/examples/cartpole/start \
		$(addprefix $(CARTPOLE)/,plant controller camera) $(CARTPOLE_FILES) | python $(BUILD)/psmctl
	@mkdir -p $(@D)
	$(Q)cp $< $@

$(CARTPOLE_FILES): $(CARTPOLE)/%: libpsmu/examples/cartpole/%
	@mkdir -p $(@D)
	$(Q)cp $< $@

$(CARTPOLE)/plant: $(call objects,libpsmu/examples/cartpole/plant.c)
$(CARTPOLE)/plant: private LIBS += -lmujoco
$(CARTPOLE)/camera: $(call objects,libpsmu/examples/cartpole/camera.c)
$(CARTPOLE)/camera: private LIBS += -lm
$(CARTPOLE)/controller: $(call objects,libpsmu/examples/cartpole/controller.cpp)

$(SPRING) $(addprefix $(CARTPOLE)/,plant controller camera): $(BUILD)/libpsmu.a
	$(link)

demo:
	$(Q)$(MAKE) -s $(JOBS) $(BUILD)/examples/control-loop
	$(Q)libpsmu/examples/demo $(BUILD)/examples/control-loop

.PHONY: cartpole examples demo
