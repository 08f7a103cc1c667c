/*
 * Input and output of the vector type, as text and in binary, and its type modifier.
 */
#include "postgres.h"

#include "common/shortest_dec.h"
#include "libpq/pqformat.h"
#include "mb/pg_wchar.h"
#include "utils/array.h"

#include "pg/type/vector.h"

/* A literal can run to megabytes; an error message quotes this many bytes of it. */
#define QUOTED_BYTES 80

#define DECIMAL_MARK_HINT "Separate elements with commas, and use a point as the decimal mark."

typedef struct SyntaxAdvice
{
	const char *detail;
	const char *hint;
} SyntaxAdvice;

static const SyntaxAdvice syntax_advice[] = {
	[FLASH_PARSE_NOT_A_NUMBER] = {NULL, "Write a vector as plain numbers, like [1,-2.5,3e-4]."},
	[FLASH_PARSE_NO_OPENING] = {"The opening bracket is missing.", "Write a vector like [1,2,3]."},
	[FLASH_PARSE_NO_CLOSING] = {"The matching closing bracket is missing.",
								"In a CSV file, put the vector in double quotes."},
	[FLASH_PARSE_TRAILING_TEXT] = {"There is text after the closing bracket.", NULL},
	[FLASH_PARSE_MISSING_ELEMENT] = {"An element is empty.", NULL},
	[FLASH_PARSE_NESTED] = {"Brackets are nested, but a vector is a flat list.",
							"Pass one row of the matrix at a time, as in matrix[0].tolist()."},
	[FLASH_PARSE_STRAY_QUOTE] = {"A quote has no partner, or encloses only part of an element.",
								 "Put each element in one pair of quotes, or in none."},
	[FLASH_PARSE_QUOTED_VECTOR] = {"The vector as a whole is in quotes.",
								   "It may have been encoded twice, or be CSV read as plain text."},
	[FLASH_PARSE_ELLIPSIS] = {"Elements were left out and replaced by \"...\".",
							  "NumPy abbreviates long arrays in print; export them with tolist()."},
	[FLASH_PARSE_PRINTED_OBJECT] =
		{"This looks like a tensor, an array or a number as Python prints it.",
		 "Convert the tensor or array with tolist() first."},
	[FLASH_PARSE_SEMICOLON] = {"Elements are separated by semicolons.", DECIMAL_MARK_HINT},
	[FLASH_PARSE_MIXED_SEPARATORS] = {"Some elements are separated by commas and others by spaces.",
									  DECIMAL_MARK_HINT},
};

/* Copy the first `length` bytes of `text` for a message, cut short if there are many. */
static char *
abbreviate(const char *text, size_t length)
{
	if (length <= QUOTED_BYTES)
		return pnstrdup(text, length);
	return psprintf("%.*s...", pg_mbcliplen(text, (int) length, QUOTED_BYTES), text);
}

static void
report_text_fault(const char *text, const FlashParseResult *parsed, struct Node *escontext)
{
	const char *element = abbreviate(text + parsed->offset, parsed->length);
	SyntaxAdvice advice = syntax_advice[parsed->fault];

	if (parsed->fault == FLASH_PARSE_OUT_OF_RANGE)
	{
		errsave(escontext, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
				errmsg("vector element \"%s\" is too large for single precision", element));
		return;
	}
	if (parsed->fault == FLASH_PARSE_NOT_A_NUMBER)
		advice.detail = psprintf("Element %d, \"%s\", is not a number.", parsed->dims + 1, element);
	errsave(escontext, errcode(ERRCODE_INVALID_TEXT_REPRESENTATION),
			errmsg("could not read \"%s\" as a vector", abbreviate(text, strlen(text))),
			errdetail("%s", advice.detail), advice.hint ? errhint("%s", advice.hint) : 0);
}

/* Report a fault of either form. `input` is what was parsed. */
static void
report_fault(const char *input, const FlashParseResult *parsed, const float *values,
			 struct Node *escontext)
{
	switch (parsed->fault)
	{
		case FLASH_PARSE_BAD_DIMS:
			flash_vector_check_dims(parsed->dims, -1, escontext);
			break;
		case FLASH_PARSE_NOT_FINITE:
			flash_vector_check_value(values[parsed->dims], escontext);
			break;
		case FLASH_PARSE_TRUNCATED:
			errsave(escontext, errcode(ERRCODE_PROTOCOL_VIOLATION),
					errmsg("insufficient data left in message"));
			break;
		case FLASH_PARSE_RESERVED_NOT_ZERO:
			errsave(escontext, errcode(ERRCODE_DATA_EXCEPTION),
					errmsg("the reserved field of a binary vector holds %d instead of zero",
						   (int16) ((uint8) input[2] << 8 | (uint8) input[3])));
			break;
		default:
			report_text_fault(input, parsed, escontext);
	}
}

/* Make the datum for what a parser read, or return NULL after a soft error. */
static FlashVector *
vector_from_parsed(const char *input, const FlashParseResult *parsed, const float *values,
				   int32 typmod, struct Node *escontext)
{
	if (parsed->fault != FLASH_PARSE_OK)
	{
		report_fault(input, parsed, values, escontext);
		return NULL;
	}
	if (!flash_vector_check_dims(parsed->dims, typmod, escontext))
		return NULL;

	FlashVector *vector = flash_vector_new(parsed->dims);

	memcpy(vector->values, values, sizeof(float) * parsed->dims);
	return vector;
}

PG_FUNCTION_INFO_V1(flash_vector_in);
Datum
flash_vector_in(PG_FUNCTION_ARGS)
{
	const char *text = PG_GETARG_CSTRING(0);
	int32 typmod = PG_GETARG_INT32(2);
	float values[FLASH_VECTOR_MAX_DIMS];
	FlashParseResult parsed = flash_parse_text(text, values);

	PG_RETURN_POINTER(vector_from_parsed(text, &parsed, values, typmod, fcinfo->context));
}

PG_FUNCTION_INFO_V1(flash_vector_recv);
Datum
flash_vector_recv(PG_FUNCTION_ARGS)
{
	StringInfo message = (StringInfo) PG_GETARG_POINTER(0);
	int32 typmod = PG_GETARG_INT32(2);
	const char *bytes = message->data + message->cursor;
	float values[FLASH_VECTOR_MAX_DIMS];
	FlashParseResult parsed =
		flash_parse_binary((const uint8 *) bytes, message->len - message->cursor, values);

	message->cursor += (int) parsed.offset;
	PG_RETURN_POINTER(vector_from_parsed(bytes, &parsed, values, typmod, NULL));
}

/* Each element gets the fewest digits that read back as the same float. */
PG_FUNCTION_INFO_V1(flash_vector_out);
Datum
flash_vector_out(PG_FUNCTION_ARGS)
{
	FlashVector *vector = PG_GETARG_FLASH_VECTOR(0);

	/* The length of a number counts a terminator, whose place the separator takes. */
	char *text = palloc((Size) vector->dims * FLOAT_SHORTEST_DECIMAL_LEN + sizeof("[]"));
	char *end = text;

	*end++ = '[';
	for (int i = 0; i < vector->dims; i++)
	{
		if (i > 0)
			*end++ = ',';
		end += float_to_shortest_decimal_bufn(vector->values[i], end);
	}
	*end++ = ']';
	*end = '\0';
	PG_FREE_IF_COPY(vector, 0);
	PG_RETURN_CSTRING(text);
}

PG_FUNCTION_INFO_V1(flash_vector_send);
Datum
flash_vector_send(PG_FUNCTION_ARGS)
{
	FlashVector *vector = PG_GETARG_FLASH_VECTOR(0);
	StringInfoData message;

	pq_begintypsend(&message);
	enlargeStringInfo(&message, (int) (FLASH_VECTOR_BINARY_HEADER + sizeof(float) * vector->dims));
	pq_writeint16(&message, vector->dims);
	pq_writeint16(&message, 0);
	for (int i = 0; i < vector->dims; i++)
	{
		uint32 bits;

		memcpy(&bits, &vector->values[i], sizeof(bits));
		pq_writeint32(&message, bits);
	}
	PG_FREE_IF_COPY(vector, 0);
	PG_RETURN_BYTEA_P(pq_endtypsend(&message));
}

/* The type modifier is the dimension itself. */
PG_FUNCTION_INFO_V1(flash_vector_typmod_in);
Datum
flash_vector_typmod_in(PG_FUNCTION_ARGS)
{
	int count;
	const int32 *modifiers = ArrayGetIntegerTypmods(PG_GETARG_ARRAYTYPE_P(0), &count);

	if (count != 1)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("type vector takes one modifier"),
				errhint("Give the number of dimensions alone, as in vector(768)."));
	if (modifiers[0] < 1 || modifiers[0] > FLASH_VECTOR_MAX_DIMS)
		ereport(
			ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("a vector has 1 to %d dimensions, not %d", FLASH_VECTOR_MAX_DIMS, modifiers[0]));
	PG_RETURN_INT32(modifiers[0]);
}
