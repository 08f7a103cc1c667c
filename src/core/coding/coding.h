/*
 * What a coding is: a table of methods over a model. The model is one flat image, stored as it lies
 * in memory, and FlashModel is a view into it.
 *
 * Each coding has a file of its own. model.c lists them, and train/train.c chooses among them.
 */
#ifndef FLASH_CORE_CODING_CODING_H
#define FLASH_CORE_CODING_CODING_H

#include "core/coding/distance.h"
#include "core/vector/weights.h"

/* Four for each subspace of the longest code. More would only slow encoding down. */
#define FLASH_MAX_COMPONENTS 1024

/* Of a projected row, which is longest if a single subspace is padded to a unit of them. */
#define FLASH_MAX_ROW_LENGTH (FLASH_MAX_COMPONENTS * FLASH_SUBSPACE_UNIT)

/* Points farther out than this many units are pulled in, so that their squares stay finite. */
#define FLASH_MAX_REACH 1e4

/* Losses below this share of a squared unit count as equal. */
#define FLASH_ERROR_FLOOR 1e-3

/* How the graph's codes stand for rows, by the number that is stored. */
typedef enum FlashCoding
{
	FLASH_CODING_PLAIN,
	FLASH_CODING_DIRECTION,
	FLASH_CODING_OFFSET,
	FLASH_CODING_HAMMING,
	FLASH_CODING_JACCARD,
} FlashCoding;

#define FLASH_CODINGS (FLASH_CODING_JACCARD + 1)

typedef struct FlashCodingMethods FlashCodingMethods;

/* Followed by the centre's direction, and then by whatever the coding keeps. */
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
	const FlashCodingMethods *methods;
	int code_bytes;     /* of a neighbour's code */
	int own_code_bytes; /* of a node's own */
	size_t table_size;
	size_t centroid_size; /* see make_centroid() */
	float slack_unit;     /* the distance between near rows, in the units of a selector's slack */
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
	float *projected; /* the directions of the last batch, if the coding has a projection */
} FlashEncoder;

static inline float
flash_in_units(const FlashModel *model, double norm)
{
	return (float) FLASH_MIN(norm / model->header->unit, FLASH_MAX_REACH);
}

struct FlashCodingMethods
{
	const char *name;
	int factor_bytes;    /* follow the codewords; see factors.h */
	bool for_crowds;     /* it is for rows that no codebook tells apart, and only for those */
	bool of_directions;  /* the codebook is trained on rows of length one */
	bool of_bits;        /* it is for a space of bits, whose exact sketches hold their codes */
	bool sketch_is_code; /* a node's sketch is of floats, and serves as its own code */
	bool can_be_compact; /* a lane is the neighbour's own code, so it can be looked up instead */

	/*
	 * For a coding that has no codebook to train, and otherwise NULL: the subspaces that it takes,
	 * up to `limit`, or zero if that is too few; the shape of a model with so many; and whether a
	 * stored model has such a shape.
	 */
	int (*fixed_subspaces)(int coordinates, int limit);
	void (*fix_shape)(FlashModelHeader *header, int subspaces);
	bool (*has_fixed_shape)(const FlashModelHeader *header, int code_bytes);

	/* The size of an image, which never falls as the header's numbers rise. */
	size_t (*model_size)(const FlashModelHeader *header, int code_bytes);

	/* Finish what flash_model_attach() has begun. */
	void (*attach)(FlashModel *model);

	/* As flash_encode(), for up to FLASH_MULTIPLY_BATCH sketches. */
	double (*encode)(const FlashEncoder *encoder, const FlashSketchArray *sketches, uint8_t *codes);

	/* For flash_plain_encode(): code a projected direction, and return the square that is lost. */
	float (*code_row)(const FlashModel *model, const float *row, float length, uint8_t *code);

	/*
	 * Only the methods and the traits; flash_distance_computer() fills in the rest. If measure() is
	 * left out, a distance is the sum of the entries that a code picks from a table.
	 */
	FlashDistanceComputer computer;
	size_t terms_size; /* what a table has beside its lookup entries */

	/* The asymmetric distance table for a query, which is centred unless `inner_product`. */
	void (*query_table)(const FlashModel *model, const FlashKernels *kernels,
						const FlashPoint *query, bool inner_product, uint8_t *table);

	/* For clustering: make something that stands for the `members` among some nodes' own codes. */
	void (*make_centroid)(const FlashDistanceComputer *computer, const uint8_t *codes,
						  const int *members, int count, uint8_t *centroid);

	/* Measure up to a group of own codes from each of some centroids, which lie end to end. */
	void (*measure_centroids)(const FlashDistanceComputer *computer, const uint8_t *centroids,
							  int centroid_count, const uint8_t *const *codes, int count,
							  FlashGroupDistances *distances);

	/* Those distances are too long, by half the mean distance between the members. */
	bool biased_centroids;
};

extern const FlashCodingMethods flash_plain_coding;
extern const FlashCodingMethods flash_direction_coding;
extern const FlashCodingMethods flash_offset_coding;
extern const FlashCodingMethods flash_hamming_coding;
extern const FlashCodingMethods flash_jaccard_coding;

#endif
