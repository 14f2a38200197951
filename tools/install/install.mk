# SPDX-License-Identifier: MIT
# Installing, and the Debian packages.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
MANDIR ?= $(DATADIR)/man
UDEVDIR ?= $(PREFIX)/lib/udev
# DKMS looks nowhere else.
DKMSDIR ?= /usr/src/psm-$(VERSION)

HEADERS := $(wildcard libpsmu/include/*.h libpsmu/include/psmu/*.h)

man: $(BUILD)/man/index

$(BUILD)/man/index: tools/install/man-pages $(HEADERS)
	$(call say,MAN,$(@D))
	$(Q)rm -rf $(@D)
	$(Q)tools/install/man-pages $(VERSION) libpsmu/include $(@D)

# One script has the list of files, so that uninstall cannot miss any.
$(foreach name,BUILD VERSION DESTDIR PREFIX BINDIR LIBDIR INCLUDEDIR DATADIR MANDIR UDEVDIR DKMSDIR, \
	$(eval install uninstall install-dkms uninstall-dkms: export PSM_$(name) = $$($(name))))

install: library $(BUILD)/psmctl $(if $(HAVE_MPI),$(GATEWAY)) man
	$(Q)tools/install/files put user $(if $(HAVE_MPI),mpi)

uninstall: man
	$(Q)tools/install/files remove user mpi

install-dkms:
	$(Q)tools/install/files put dkms

uninstall-dkms:
	$(Q)tools/install/files remove dkms

# From a copy, as dpkg-buildpackage cleans the tree and writes beside it.
deb:
	$(Q)tools/setup/packages deb
	$(Q)rm -rf $(BUILD)/deb && mkdir -p $(BUILD)/deb/psm-$(VERSION)
	$(Q)tools/lint/files | tar -cT - | tar -xC $(BUILD)/deb/psm-$(VERSION)
	$(call say,DEB,$(BUILD)/deb)
	$(Q)cd $(BUILD)/deb/psm-$(VERSION) && env -u MAKEFLAGS -u MAKELEVEL -u BUILD \
		dpkg-buildpackage --build=binary --no-sign >../log 2>&1 || { tail -n 40 ../log; exit 1; }
	$(Q)ls $(BUILD)/deb/*.deb

test-install:
	$(Q)tools/setup/packages test deb install
	$(Q)$(MAKE) deb >/dev/null
	$(Q)PSM_BUILD=$(BUILD) PSM_FULL=$(FULL) selftests/install/run

.PHONY: man install uninstall install-dkms uninstall-dkms deb test-install
