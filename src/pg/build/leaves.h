/*
 * The first half of a build by partitions: from nodes to offers of edges. See core/build/carve.h.
 *
 * The first step of carving goes through temporary files. Near leaders form a group, which fits in
 * memory, and a row's outline is written once to each group that has one of its leaders. The
 * further steps take one group at a time, with no lock and no word to the other participants.
 */
#ifndef FLASH_PG_BUILD_LEAVES_H
#define FLASH_PG_BUILD_LEAVES_H

#include "pg/build/ordering.h"

/*
 * Add each FlashOffer to the bucket of its owner's range of `range_slots`. With `flat`, those of
 * the upper layers go to the same rows' nodes on layer 0. Everyone calls this.
 */
extern void flash_link_leaves(FlashBuild *build, const FlashOrderedNodes *ordered, bool flat,
							  FlashBuckets *offers, FlashNodeId range_slots);

#endif
