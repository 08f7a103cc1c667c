/*
 * The support functions of the operator classes for bit strings. A string is indexed as a vector of
 * zeros and ones. The core holds all but very long ones exactly; see FLASH_MAX_EXACT_BITS.
 */
#include "postgres.h"

#include <math.h>

#include "utils/varbit.h"
#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#endif

#include "pg/catalog/column.h"
#include "pg/type/bits.h"

static const float nibbles[16][4] = {{0, 0, 0, 0}, {0, 0, 0, 1}, {0, 0, 1, 0}, {0, 0, 1, 1},
									 {0, 1, 0, 0}, {0, 1, 0, 1}, {0, 1, 1, 0}, {0, 1, 1, 1},
									 {1, 0, 0, 0}, {1, 0, 0, 1}, {1, 0, 1, 0}, {1, 0, 1, 1},
									 {1, 1, 0, 0}, {1, 1, 0, 1}, {1, 1, 1, 0}, {1, 1, 1, 1}};

static FlashValues
unpack(Datum datum, bool as_set)
{
	const VarBit *bits = DatumGetVarBitP(datum);
	int count = VARBITLEN(bits);
	float *values;
	int any = 0;

	if (count < 1 || count > FLASH_MAX_DIMENSIONS)
		ereport(ERROR, errcode(count < 1 ? ERRCODE_DATA_EXCEPTION : ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("flash_hnsw takes strings of 1 to %d bits, not %d", FLASH_MAX_DIMENSIONS,
					   count));
	values = palloc(sizeof(float) * VARBITBYTES(bits) * BITS_PER_BYTE);
	for (size_t byte = 0; byte < VARBITBYTES(bits); byte++)
	{
		int eight = bits->bit_dat[byte];

		any |= eight;
		memcpy(values + byte * BITS_PER_BYTE, nibbles[eight >> 4], sizeof(nibbles[0]));
		memcpy(values + byte * BITS_PER_BYTE + 4, nibbles[eight & 15], sizeof(nibbles[0]));
	}

	/*
	 * The empty set has no direction, yet it has a Jaccard distance, which is 1 from every set. The
	 * opposite of the full set is at a right angle or more to them all, and so has that distance.
	 */
	if (as_set && !any)
		for (int i = 0; i < count; i++)
			values[i] = -1;
	return (FlashValues){count, values};
}

static FlashValues
bit_values(Datum datum)
{
	return unpack(datum, false);
}

static FlashValues
set_values(Datum datum)
{
	return unpack(datum, true);
}

/* The Hamming distance is the square itself. It is whole, so a bound of it may be rounded up. */
static double
hamming_from_square(double square)
{
	return ceil(square);
}

static double
hamming_to_square(double distance)
{
	return distance;
}

/*
 * Sets of a and b members with c in common have the cosine c / sqrt(ab), and the Jaccard distance
 * 1 - c / (a + b - c). As a + b >= 2 sqrt(ab), that is at least 1 - cosine / (2 - cosine), and just
 * that for sets of one size. Where one set is twice the other, the two means differ by only 6%.
 */
static double
jaccard_from_square(double square)
{
	return square < 2 ? 2 * square / (2 + square) : 1;
}

static double
jaccard_to_square(double distance)
{
	return distance <= 1 ? 2 * distance / (2 - distance) : INFINITY;
}

static const FlashColumnType bit_type = {
	.values = bit_values, .check_same_dimensions = flash_check_same_bits, .packed = true};
static const FlashColumnType set_type = {
	.values = set_values, .check_same_dimensions = flash_check_same_bits, .packed = true};

static const FlashMetric hamming_metric = {.from_square = hamming_from_square,
										   .to_square = hamming_to_square,
										   .from_overlap = flash_hamming_from_overlap};
static const FlashMetric jaccard_metric = {.normalised = true,
										   .from_square = jaccard_from_square,
										   .to_square = jaccard_to_square,
										   .from_overlap = flash_jaccard_from_overlap};

FLASH_SUPPORT_FUNCTION(flash_hnsw_bit_format, type, bit_type)
FLASH_SUPPORT_FUNCTION(flash_hnsw_set_format, type, set_type)

FLASH_SUPPORT_FUNCTION(flash_hnsw_hamming_metric, metric, hamming_metric)
FLASH_SUPPORT_FUNCTION(flash_hnsw_jaccard_metric, metric, jaccard_metric)
