/*
 * Outlines: rows in the form in which a build by partitions compares them. A row is cut down to
 * its leading principal components, rotated so that one step suits every coordinate, and rounded to
 * a few bits. Rows too crowded for any fixed step keep their leading coordinates as floats instead,
 * and bit strings stay as they are.
 */
#ifndef FLASH_CORE_BUILD_OUTLINE_H
#define FLASH_CORE_BUILD_OUTLINE_H

#include "core/graph/node.h"
#include "core/train/train.h"

/* Signs in a direction's hash. */
#define FLASH_HASH_BITS 12

/* Levels lie at smaller squared distances than this, so 16 bits of their product give those. */
#define FLASH_OUTLINE_DISTANCES (1 << 17)

typedef struct FlashOutline
{
	FlashNodeId slot;
	int32_t square; /* of the levels */
	uint8_t values[];
} FlashOutline;

typedef enum FlashOutlineKind
{
	FLASH_OUTLINE_LEVELS, /* of FLASH_NARROW_BITS, a byte each */
	FLASH_OUTLINE_FLOATS,
	FLASH_OUTLINE_BITS, /* eight to a byte */
	FLASH_OUTLINE_SETS, /* the same, under Jaccard distance */
} FlashOutlineKind;

typedef struct FlashOutlineFormat
{
	int width; /* in bytes or floats: a multiple of 16 */
	FlashOutlineKind kind;
} FlashOutlineFormat;

/* Working memory for making outlines. */
typedef struct FlashOutliner
{
	FlashOutlineFormat format;
	const FlashKernels *kernels;
	FlashWeights projection; /* without rows if the encoder's serves */
	double unit;

	/*
	 * Lopsided rows lie nearest to the short ones, but have their best inner products with the
	 * long. So for that metric the longer a row is, the shorter is its outline.
	 */
	bool inverts;

	void *scratch;
	float *projected;
	size_t stride; /* between those rows */
} FlashOutliner;

static inline size_t
flash_outline_size(FlashOutlineFormat format)
{
	return sizeof(FlashOutline) +
		   format.width * (format.kind == FLASH_OUTLINE_FLOATS ? sizeof(float) : 1);
}

/* `basis` is what training left. It and the encoder must outlast the outliner. */
extern void flash_outliner_init(FlashOutliner *outliner, const FlashEncoder *encoder,
								FlashOutlineBasis *basis, const FlashMetric *metric);

/*
 * Fill in all but the slots of up to FLASH_MULTIPLY_BATCH outlines, which lie end to end. The
 * sketches are those that the encoder has just coded, as its products may be of use.
 */
extern void flash_outline(const FlashOutliner *outliner, const FlashSketchArray *sketches,
						  void *outlines);

/* Some signs of the way from one row to another. Those of the way back are about their inverse. */
extern uint16_t flash_direction_hash(FlashOutlineFormat format, const FlashOutline *from,
									 const FlashOutline *to);

#endif
