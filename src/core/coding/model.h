/*
 * The trained model: a centre, a projection onto principal components, and a codebook.
 *
 * A model is one flat image, stored as it lies in memory; FlashModel is a view into it.
 */
#ifndef FLASH_CORE_CODING_MODEL_H
#define FLASH_CORE_CODING_MODEL_H

#include "core/coding/codebook.h"
#include "core/vector/weights.h"

/* Four for each subspace of the longest code. More would only slow encoding down. */
#define FLASH_MAX_COMPONENTS 1024

/* How the graph's codes stand for rows. Training chooses, by the data. */
typedef enum FlashCoding
{
	FLASH_CODING_PLAIN,     /* the paper's: the codewords of the projected row */
	FLASH_CODING_DIRECTION, /* see direction.h */
	FLASH_CODING_OFFSET,    /* see offset.h; its model ends after the centre */
} FlashCoding;

#define FLASH_CODINGS (FLASH_CODING_OFFSET + 1)

/* Followed by the centre's direction, the centroids, the SDT and the projection. */
typedef struct FlashModelHeader
{
	int32_t coordinates;
	int32_t subspaces; /* in use; the codebook may have a few more, all zero */
	int32_t components;
	int32_t rotated; /* components are mixed by a rotation, not dealt out to subspaces */
	double centre_norm;
	double unit;         /* the typical distance from the centre: the codebook's unit of length */
	float variance_kept; /* by the components, as a share of the whole */
	float agreement;     /* share of comparisons among near rows that the codes get right */
	float spacing;       /* typical distance to a nearest sampled row, as a root of table units */
	uint32_t coding;     /* FlashCoding */
	float sdt_scale;     /* table units in a squared unit, for direction codes */
	uint32_t reserved[3];
} FlashModelHeader;

typedef struct FlashModel
{
	FlashModelHeader *header; /* the start of the image */
	size_t size;
	FlashCoding coding;
	int code_bytes;     /* of a neighbour's code */
	int own_code_bytes; /* of a node's own, which only under offset coding is another thing */
	FlashPoint centre;
	FlashCodebook codebook;
	uint8_t *sdt;
	FlashWeights projection;
} FlashModel;

/* Working memory for making codes. */
typedef struct FlashEncoder
{
	const FlashModel *model;
	const FlashKernels *kernels;
	void *scratch;
	float *projected;
} FlashEncoder;

/* The bytes that a code's codewords take. */
static inline int
flash_codeword_bytes(int subspaces)
{
	return (subspaces + FLASH_SUBSPACE_UNIT - 1) / FLASH_SUBSPACE_UNIT * FLASH_SUBSPACE_UNIT / 2;
}

extern int flash_code_bytes(FlashCoding coding, int subspaces);
extern FlashSketchFormat flash_sketch_format(FlashCoding coding, int coordinates);

/* The size of the image that starts with `header`, or zero if the header makes no sense. */
extern size_t flash_model_size(const FlashModelHeader *header);
extern void flash_model_attach(FlashModel *model, FlashModelHeader *image);

extern size_t flash_model_table_size(const FlashModel *model);

/* The asymmetric distance table for a query, centred unless `inner_product`. */
extern void flash_model_query_table(const FlashModel *model, const FlashKernels *kernels,
									const FlashPoint *query, bool inner_product, uint8_t *table);

extern void flash_encoder_init(FlashEncoder *encoder, const FlashModel *model,
							   const FlashKernels *kernels);
extern void flash_encoder_free(FlashEncoder *encoder);

/*
 * Make the codes of some sketches. Returns the sum of their quantisation
 * errors, as the logarithm of the squared distance that each code loses, which rises when rows
 * drift.
 */
extern double flash_encode(const FlashEncoder *encoder, const FlashSketchArray *sketches,
						   uint8_t *codes);

#endif
