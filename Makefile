# PGXS build of the flash_am library and its two extensions.
#
#   make [PG_CONFIG=...] [WERROR=1] [OPTIMISE=-O0] [PORTABLE=1]
#   make install
#   make installcheck
#   make dist, make deb

PG_CONFIG ?= pg_config
FLASH_VERSION := $(shell sed -n "s/^default_version = '\(.*\)'/\1/p" flash_am.control)

MODULE_big = flash_am
EXTENSION = flash_am flash_am_pgvector
PGFILEDESC = "flash_am - vector index on Flash codes"

SOURCES := $(sort $(shell find src -name '*.c'))
OBJS = $(SOURCES:%.c=build/%.o)

# The server installs a later version by running the first one's script and then the upgrades.
FIRST_VERSION = 1.0.0
UPGRADES := $(notdir $(wildcard sql/upgrade/*--*))
DATA = sql/flash_am_pgvector--preflight.control sql/flash_am_pgvector--preflight.sql
DATA_built = build/sql/flash_am--$(FIRST_VERSION).sql \
	build/sql/flash_am_pgvector--preflight--$(FIRST_VERSION).sql \
	$(foreach extension,$(EXTENSION),$(UPGRADES:%=build/sql/$(extension)--%.sql))

PG_CPPFLAGS = -Isrc
PG_CFLAGS = -std=gnu11 -Wno-declaration-after-statement
# OpenBLAS and LAPACKE are opened at run time, by the one process that trains.
SHLIB_LINK = -lm -ldl

# Take the fallbacks of other systems; see src/core/base/platform.h.
ifeq ($(PORTABLE),1)
PG_CPPFLAGS += -DFLASH_PORTABLE
endif

ifeq ($(WERROR),1)
PG_CFLAGS += -Wall -Wextra -Werror
endif

REGRESS := $(sort $(basename $(notdir $(wildcard test/sql/*.sql))))
REGRESS_OPTS = --inputdir=test --outputdir=build/regress --load-extension=flash_am
ISOLATION := $(sort $(basename $(notdir $(wildcard test/specs/*.spec))))
ISOLATION_OPTS = --inputdir=test --outputdir=build/isolation --load-extension=flash_am
PROVE_TESTS = $(sort $(wildcard test/t/*.pl))
PROVE_FLAGS = -I test/perl

EXTRA_CLEAN = build

# No bitcode: the JIT gains nothing from inlining an index, and it would need clang.
override with_llvm = no

PGXS := $(shell $(PG_CONFIG) --pgxs)
ifeq ($(wildcard $(PGXS)),)
$(error PGXS not found through "$(PG_CONFIG)": install the server development package, or set PG_CONFIG)
endif

# TAP tests start servers of their own, which root cannot, and need Perl modules that not every
# installation has. scripts/test runs them in either case.
ifneq ($(filter installcheck,$(MAKECMDGOALS)),)
TAP_TESTS := $(shell test "$$(id -u)" != 0 && test -d $(dir $(PGXS))../test/perl && \
	perl -MIPC::Run -e 'print 1' 2>/dev/null)
$(if $(TAP_TESTS),,$(info The TAP tests cannot run here; use scripts/test for those.))
endif

include $(PGXS)

# Compiling

# On macOS a library binds to its own symbols anyway, so it needs no list of exports.
ifneq ($(PORTNAME),darwin)
override CFLAGS += -fno-semantic-interposition
SHLIB_LINK += -Wl,--version-script=build/exports.map
$(shlib): build/exports.map
endif

# The core never lets a signed integer wrap, and the server's -fwrapv would keep some loops scalar.
# Clang would warn of each loop that it leaves so.
build/src/core/%.o: PART_CFLAGS = -O3 -fopenmp-simd -fno-math-errno -fno-wrapv -Wno-pass-failed
build/src/pg/%.o: PART_CFLAGS = -Wno-unused-parameter
$(patsubst %,build/src/pg/scan/%.o,allow_list key_filter): PART_CFLAGS = -Wno-unused-parameter -O3
# Without fused multiply-add, every CPU computes the same distance to the last bit.
build/src/pg/type/%.o: PART_CFLAGS = -Wno-unused-parameter -O3 -ffp-contract=off

# The core sees no header of the server's, so it is told whether that checks assertions.
ifneq ($(shell grep 'define USE_ASSERT_CHECKING' $(includedir_server)/pg_config.h),)
override CPPFLAGS += -DFLASH_ASSERTIONS
endif

# Some servers ask for fortified sources, of which the C library warns when it is not optimised.
ifeq ($(OPTIMISE),-O0)
override CPPFLAGS += -U_FORTIFY_SOURCE
endif

# The server's headers are not ours to keep free of warnings.
COMPILE = $(CC) $(CFLAGS) $(CPPFLAGS) -isystem $(includedir_server)

build/%.o: %.c build/flags Makefile
	@mkdir -p $(@D)
	$(COMPILE) $(PART_CFLAGS) $(OPTIMISE) -MMD -MP -c -o $@ $<

# Rewritten only when it would differ, so that another server or other flags rebuild everything.
FLAGS = $(VERSION) $(COMPILE) $(OPTIMISE)
build/flags: FORCE
	@mkdir -p $(@D)
	@echo '$(FLAGS)' | cmp -s - $@ || echo '$(FLAGS)' >$@

.PHONY: FORCE
-include $(OBJS:.o=.d)

# The server loads libraries into one namespace, so export only what it looks up by name: the
# SQL-callable functions, and worker entry points, which are declared "PGDLLEXPORT void".
build/exports.map: $(OBJS)
	{ echo '{ global: Pg_magic_func;'; \
	  nm --defined-only $^ | sed -n -e 's/.* T _PG_init$$/_PG_init;/p' \
		-e 's/.* T pg_finfo_\(flash_.*\)/\1; pg_finfo_\1;/p'; \
	  find src -name '*.[ch]' -exec cat {} + | tr '\n' ' ' | \
		grep -o 'PGDLLEXPORT void flash_[a-z0-9_]*' | sed 's/.* \(.*\)/\1;/' | sort -u; \
	  echo 'local: *; };'; } >$@

# Extension scripts. Both extensions are assembled from the same parts: see sql/upgrade/README.md.

SQL_PARTS := sql/assemble $(wildcard sql/*.sql sql/upgrade/*/*.sql)

build/sql/flash_am--$(FIRST_VERSION).sql: $(SQL_PARTS) | build/sql
	sql/assemble flash_am sql >$@

build/sql/flash_am_pgvector--preflight--$(FIRST_VERSION).sql: $(SQL_PARTS) | build/sql
	sql/assemble flash_am_pgvector sql >$@

build/sql/flash_am--%.sql: $(SQL_PARTS) | build/sql
	sql/assemble flash_am sql/upgrade/$* >$@

build/sql/flash_am_pgvector--%.sql: $(SQL_PARTS) | build/sql
	sql/assemble flash_am_pgvector sql/upgrade/$* >$@

build/sql:
	mkdir -p $@

# Packages, written to build/

dist:
	@mkdir -p build
	git archive --prefix=flash_am-$(FLASH_VERSION)/ -o build/flash_am-$(FLASH_VERSION).tar.gz HEAD

deb: all
	rm -rf build/deb
	$(MAKE) DESTDIR='$(CURDIR)/build/deb' install
	scripts/make-deb build/deb $(FLASH_VERSION) $(MAJORVERSION)

.PHONY: dist deb
.DELETE_ON_ERROR:
