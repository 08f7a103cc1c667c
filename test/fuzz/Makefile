# libFuzzer targets, one for each NAME.c here, linked with NAME_SOURCES and started from the
# inputs in seeds/NAME.
#
#   make check                  a short run from a fixed seed, reported as TAP
#   make check RUNS=50000000    a long one

ROOT = ../..
BUILD = $(ROOT)/build/fuzz
TARGETS = $(basename $(wildcard *.c))
RUNS = 300000
SEED = 1

vector_binary_SOURCES = $(ROOT)/src/pg/type/parse.c
vector_text_SOURCES = $(ROOT)/src/pg/type/parse.c
pages_SOURCES = support/page_store.c $(ROOT)/src/pg/storage/format.c \
	$(wildcard $(patsubst %,$(ROOT)/src/core/%/*.c,base simd vector coding graph search))

PG_CONFIG ?= pg_config
pages_CFLAGS = -D_GNU_SOURCE -fopenmp-simd -Wno-unused-parameter -Wno-pass-failed \
	-isystem $(shell $(PG_CONFIG) --includedir-server)

# Each run searches, inserts into and vacuums a whole index.
check-pages: RUNS = 3000

FUZZ_CC = clang
FUZZ_CFLAGS = -std=gnu11 -g -O1 -Wall -Wextra -Werror -I$(ROOT)/src -DFLASH_ASSERTIONS \
	-fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all
HEADERS := $(shell find $(ROOT)/src . -name '*.h')

check: $(TARGETS:%=check-%)

check-%: $(BUILD)/%
	@rm -rf $<.corpus && mkdir $<.corpus
	@if $< -seed=$(SEED) -runs=$(RUNS) -artifact_prefix=$<- $<.corpus $(wildcard seeds/$*) \
		>$<.log 2>&1; then echo "ok - fuzz $*"; else tail -n 40 $<.log; echo "not ok - fuzz $*"; exit 1; fi

.SECONDEXPANSION:
$(TARGETS:%=$(BUILD)/%): $(BUILD)/%: %.c $$($$*_SOURCES) $(HEADERS)
	@mkdir -p $(@D)
	$(FUZZ_CC) $(FUZZ_CFLAGS) $($*_CFLAGS) -o $@ $(filter %.c,$^) -lm

.PHONY: check
