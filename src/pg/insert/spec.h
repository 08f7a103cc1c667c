/*
 * What is settled about a new generation before it is trained, and what follows from that and the
 * size of a page: which codes training may choose from, and how nodes are linked.
 */
#ifndef FLASH_PG_INSERT_SPEC_H
#define FLASH_PG_INSERT_SPEC_H

#include "core/graph/link.h"
#include "core/train/train.h"
#include "pg/storage/format.h"

typedef struct FlashSpec
{
	FlashOptions options;
	FlashMeta meta; /* only what outlasts a generation counts: version, dimensions and keys */
	bool crowded;   /* the rows have proved to be so; see core/build/crowding.h */
} FlashSpec;

/* For vectors of these dimensions, or with zero for those that the index has. */
extern FlashSpec flash_spec(Relation index, int dimensions);

/* Are the rows bit strings that serve as their own codes? Their training needs no OpenBLAS. */
extern bool flash_holds_bits(const FlashSpec *spec);

/*
 * Warn of options that cannot be met. ALTER INDEX cannot tell, so an error here would block
 * TRUNCATE, VACUUM FULL, REINDEX and the restoring of a dump.
 */
extern void flash_check_spec(Relation index, const FlashSpec *spec);

/* What to train. Options that cannot be met are cut down, since nothing may fail on them. */
extern FlashTraining flash_training_for(const FlashSpec *spec);

/* Could a coding for crowded rows be had, and is it not in use yet? */
extern bool flash_may_prove_crowded(const FlashSpec *spec);

/*
 * The nodes that `model` would give; without one, the largest that training can lead to. They are
 * those of a build in memory, and so never compact.
 */
extern FlashLayout flash_layout_for(const FlashSpec *spec, const FlashModel *model);

/* The same without room for edges. */
extern FlashLayout flash_bare_layout_for(const FlashSpec *spec, const FlashModel *model);

extern FlashLinkRule flash_rule_for(const FlashOptions *options, const FlashGeneration *generation,
									const FlashModel *model);

#endif
