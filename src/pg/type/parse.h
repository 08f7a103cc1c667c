/*
 * Readers of a vector's text and binary forms. They allocate nothing, raise nothing and include
 * no server header, so that a fuzzer can drive them alone; io.c words their faults.
 */
#ifndef FLASH_PG_TYPE_PARSE_H
#define FLASH_PG_TYPE_PARSE_H

#include <stddef.h>
#include <stdint.h>

#define FLASH_VECTOR_MAX_DIMS 16000

/* The binary form is int16 dims, int16 zero, then float32 values, all big-endian. */
#define FLASH_VECTOR_BINARY_HEADER 4

typedef enum FlashParseFault
{
	FLASH_PARSE_OK,

	/* Either form */
	FLASH_PARSE_BAD_DIMS,   /* `dims` is below 1 or above the limit */
	FLASH_PARSE_NOT_FINITE, /* values[dims] is NaN or infinite */

	/* Binary form */
	FLASH_PARSE_TRUNCATED,
	FLASH_PARSE_RESERVED_NOT_ZERO,

	/* Text form */
	FLASH_PARSE_OUT_OF_RANGE,
	FLASH_PARSE_NOT_A_NUMBER,
	FLASH_PARSE_NO_OPENING,
	FLASH_PARSE_NO_CLOSING,
	FLASH_PARSE_TRAILING_TEXT,
	FLASH_PARSE_MISSING_ELEMENT,
	FLASH_PARSE_NESTED,
	FLASH_PARSE_STRAY_QUOTE,
	FLASH_PARSE_QUOTED_VECTOR,
	FLASH_PARSE_ELLIPSIS,
	FLASH_PARSE_PRINTED_OBJECT,
	FLASH_PARSE_SEMICOLON,
	FLASH_PARSE_MIXED_SEPARATORS,
} FlashParseFault;

typedef struct FlashParseResult
{
	FlashParseFault fault;
	int dims;      /* elements read without fault */
	size_t offset; /* bytes consumed; after a fault in text, where the culprit starts */
	size_t length; /* bytes in the culprit, if it is an element */
} FlashParseResult;

/*
 * Read "[1,2,3]", "{1,2,3}" or "[1 2 3]" into `values`, which has room for FLASH_VECTOR_MAX_DIMS.
 * An element may be in single or double quotes. Each value is the one strtof gives in the C locale.
 */
extern FlashParseResult flash_parse_text(const char *text, float *values);

/* Read one vector from the start of `bytes`. `values` is as above. */
extern FlashParseResult flash_parse_binary(const uint8_t *bytes, size_t size, float *values);

#endif
