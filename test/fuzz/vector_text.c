/*
 * Whatever the text parser accepts must hold exactly the numbers that strtof finds in it, and
 * whatever it refuses must be blamed on a place inside the text.
 */
#include <assert.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "pg/type/parse.h"

#define PADDING "\"' \t\n\r\v\f"

static float values[FLASH_VECTOR_MAX_DIMS];

static void
compare_with_strtof(char *text, int dims)
{
	char *next = strpbrk(text, "[{") + 1;

	assert(dims >= 1 && dims <= FLASH_VECTOR_MAX_DIMS);
	for (int i = 0; i < dims; i++)
	{
		float expected = strtof(next + strspn(next, PADDING), &next);

		assert(isfinite(expected));
		assert(values[i] == expected && !signbit(values[i]) == !signbit(expected));
		next += strspn(next, "," PADDING);
	}
	assert(*next == ']' || *next == '}');
}

int
LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	char *text = strndup((const char *) data, size);
	FlashParseResult parsed = flash_parse_text(text, values);

	assert(parsed.offset + parsed.length <= strlen(text));
	if (parsed.fault == FLASH_PARSE_OK)
		compare_with_strtof(text, parsed.dims);
	else if (parsed.fault == FLASH_PARSE_NOT_FINITE)
		assert(!isfinite(values[parsed.dims]));
	else if (parsed.fault == FLASH_PARSE_BAD_DIMS)
		assert(parsed.dims < 1 || parsed.dims > FLASH_VECTOR_MAX_DIMS);
	free(text);
	return 0;
}
