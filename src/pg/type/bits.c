/*
 * The signs of a vector as a bit string, and the distances between such strings.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"
#include "utils/varbit.h"

#include "pg/type/bits.h"
#include "pg/type/vector.h"

/* The positions at which both of two strings have a one, and those at which either has. */
typedef struct Overlap
{
	int both;
	int either;
} Overlap;

void
flash_check_same_bits(int a, int b)
{
	if (a != b)
		ereport(ERROR, errcode(ERRCODE_DATA_EXCEPTION),
				errmsg("cannot compare a string of %d bits with one of %d", a, b));
}

double
flash_hamming_from_overlap(int both, int either)
{
	return either - both;
}

/* Strings with no one in common are at distance 1, even if neither has any. */
double
flash_jaccard_from_overlap(int both, int either)
{
	return 1 - (double) both / Max(either, 1);
}

/* The server keeps the unused bits of a string's last byte zero. */
static Overlap
overlap_of_arguments(FunctionCallInfo fcinfo)
{
	const VarBit *a = PG_GETARG_VARBIT_P(0);
	const VarBit *b = PG_GETARG_VARBIT_P(1);
	Overlap overlap = {0};

	flash_check_same_bits(VARBITLEN(a), VARBITLEN(b));
	for (size_t i = 0; i < VARBITBYTES(a); i++)
	{
		overlap.both += pg_number_of_ones[a->bit_dat[i] & b->bit_dat[i]];
		overlap.either += pg_number_of_ones[a->bit_dat[i] | b->bit_dat[i]];
	}
	return overlap;
}

PG_FUNCTION_INFO_V1(flash_vector_binary_quantize);
Datum
flash_vector_binary_quantize(PG_FUNCTION_ARGS)
{
	const FlashVector *vector = PG_GETARG_FLASH_VECTOR(0);
	VarBit *bits = palloc0(VARBITTOTALLEN(vector->dims));

	SET_VARSIZE(bits, VARBITTOTALLEN(vector->dims));
	VARBITLEN(bits) = vector->dims;
	for (int i = 0; i < vector->dims; i++)
		if (vector->values[i] > 0)
			VARBITS(bits)[i / BITS_PER_BYTE] |= HIGHBIT >> (i % BITS_PER_BYTE);
	PG_RETURN_VARBIT_P(bits);
}

PG_FUNCTION_INFO_V1(flash_bit_hamming_distance);
Datum
flash_bit_hamming_distance(PG_FUNCTION_ARGS)
{
	Overlap overlap = overlap_of_arguments(fcinfo);

	PG_RETURN_FLOAT8(flash_hamming_from_overlap(overlap.both, overlap.either));
}

PG_FUNCTION_INFO_V1(flash_bit_jaccard_distance);
Datum
flash_bit_jaccard_distance(PG_FUNCTION_ARGS)
{
	Overlap overlap = overlap_of_arguments(fcinfo);

	PG_RETURN_FLOAT8(flash_jaccard_from_overlap(overlap.both, overlap.either));
}
