/* What the distances between bit strings share with their index. */
#ifndef FLASH_PG_TYPE_BITS_H
#define FLASH_PG_TYPE_BITS_H

/* Raise an error unless two strings are of one length. */
extern void flash_check_same_bits(int a, int b);

/* The operators' results. An index must give the very same; see FlashMetric.from_overlap. */
extern double flash_hamming_from_overlap(int both, int either);
extern double flash_jaccard_from_overlap(int both, int either);

#endif
