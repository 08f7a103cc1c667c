/*
 * Each of some rows' nearest among some candidates, by dense products of their outlines. A panel
 * of rows lies in the lanes, and the candidates stream past it.
 */
#ifndef FLASH_CORE_BUILD_NEAREST_H
#define FLASH_CORE_BUILD_NEAREST_H

#include "core/build/outline.h"

/* The most candidates, and nearest ones of a row, in one call. */
#define FLASH_MAX_CANDIDATES 16384
#define FLASH_MAX_NEAREST 48

/* A squared distance as a float, with a candidate's number in its low bits. They order as that. */
typedef uint32_t FlashNear;

#define FLASH_NOT_NEAR UINT32_MAX

/* Candidates, laid out for the kernels, and working memory. */
typedef struct FlashCandidates
{
	FlashOutlineFormat format;
	const FlashKernels *kernels;
	int count;
	uint8_t *values;
	int32_t *squares;
	struct FlashPanel *panel;
} FlashCandidates;

static inline int
flash_near_candidate(FlashNear near)
{
	return (int) (near % FLASH_MAX_CANDIDATES);
}

/* Sixteen bits that order as the distances do. */
static inline uint16_t
flash_near_distance(FlashNear near)
{
	return (uint16_t) (near >> 15);
}

/* A number that rises by one as the distance doubles, and so its square's exponent by two. */
static inline uint32_t
flash_near_octave(FlashNear near)
{
	return near >> 24;
}

extern void flash_candidates_init(FlashCandidates *candidates, FlashOutlineFormat format,
								  const FlashKernels *kernels, int room);
extern void flash_candidates_add(FlashCandidates *candidates, const FlashOutline *outline);
extern void flash_candidates_set(FlashCandidates *candidates, const FlashOutline *const *outlines,
								 int count);

/*
 * List the `k` nearest candidates of each row, nearest first, and then FLASH_NOT_NEAR if there are
 * fewer. Unless `earlier` is zero the rows are the candidates, and none is its own nearest; its
 * list is then followed by one of its `earlier` nearest, at most `k`, among the rows before it.
 * That takes two bytes of working memory for each pair of rows.
 */
extern void flash_nearest(const FlashCandidates *candidates, const FlashOutline *const *rows,
						  size_t count, int k, int earlier, FlashNear *nearest);

#endif
