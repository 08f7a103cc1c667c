/*
 * Product quantisation (Jegou, Douze and Schmid, 2011) with 16 centroids a subspace: training,
 * encoding and lookup tables.
 *
 * Subspaces are the innermost index everywhere, so that loops run across them in vector lanes.
 * Coordinate j of subspace s of a projected row is row[j * subspaces + s].
 */
#ifndef FLASH_CORE_CODING_CODEBOOK_H
#define FLASH_CORE_CODING_CODEBOOK_H

#include "core/base/arithmetic.h"
#include "core/simd/kernels.h"

/* The most whose table entries add up in 15 bits. */
#define FLASH_MAX_SUBSPACES 256
#define FLASH_MAX_TRAINED_BYTES (FLASH_MAX_SUBSPACES / 2)

/* Codes of bits have smaller entries, and so can be as long as a byte can count. */
#define FLASH_MAX_CODE_BYTES 252
#define FLASH_MAX_TABLE_SIZE (2 * FLASH_MAX_CODE_BYTES * FLASH_CENTROIDS)

/* The number of subspaces is a multiple of this; any that were not asked for are all zero. */
#define FLASH_SUBSPACE_UNIT 8

typedef struct FlashCodebook
{
	int subspaces;
	int subspace_dims; /* coordinates in a subspace */
	float *centroids;  /* 16 projected rows: centroid c of every subspace makes up row c */
} FlashCodebook;

/* A sum of table entries stands for step * sum + offset. */
typedef struct FlashTableScale
{
	float step;
	float offset;
} FlashTableScale;

static inline size_t
flash_table_size(int code_bytes)
{
	return (size_t) 2 * code_bytes * FLASH_CENTROIDS;
}

/* The bytes that a code's codewords take. */
static inline int
flash_codeword_bytes(int subspaces)
{
	return FLASH_ROUND_UP(subspaces, FLASH_SUBSPACE_UNIT) / 2;
}

/* A codebook that has no centroids yet. */
static inline FlashCodebook
flash_codebook_shape(int subspaces, int components)
{
	return (FlashCodebook){2 * flash_codeword_bytes(subspaces),
						   FLASH_DIVIDE_UP(components, subspaces), NULL};
}

/* The coordinates of a projected row. */
static inline int
flash_row_length(const FlashCodebook *codebook)
{
	return codebook->subspaces * codebook->subspace_dims;
}

/* Lloyd's algorithm on `count` projected rows. */
extern void flash_codebook_train(FlashCodebook *codebook, const float *rows, int count,
								 int iterations);

/* Returns the squared distance from the row to its code's centroids. */
extern float flash_codebook_encode(const FlashCodebook *codebook, const float *row, uint8_t *code);

/* The inner product of a row with its code's centroids. */
extern float flash_codebook_product(const FlashCodebook *codebook, const float *row,
									const uint8_t *code);

/* The paper's ADT: from a projected query to each centroid, by distance or by inner product. */
extern FlashTableScale flash_codebook_query_table(const FlashCodebook *codebook, const float *query,
												  bool inner_product, uint8_t *table);

/*
 * The paper's SDT: for each subspace, a square of distances between centroids. Only a diagonal
 * holds zeros, so only equal codes are at distance zero. Returns table units per squared unit.
 */
extern float flash_codebook_sdt(const FlashCodebook *codebook, uint8_t *sdt);

/* The sum of the entries that one code picks from a table. */
extern int flash_code_distance(const uint8_t *table, const uint8_t *code, int code_bytes);

#endif
