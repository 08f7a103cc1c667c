#include "pg/type/parse.h"

#include <errno.h>
#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#define SPACES " \t\n\r\v\f"
#define NAME_LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz_"
#define UTF8_BYTE_ORDER_MARK "\xEF\xBB\xBF"
#define UTF8_ELLIPSIS "\xE2\x80\xA6"

/* The most decimal digits that always fit 64 bits, and the highest power of ten a double holds. */
#define MAX_FAST_DIGITS 19
#define MAX_FAST_EXPONENT 22

typedef struct TextReader
{
	const char *next;
	char closing;   /* the bracket that matches the opening one */
	char separator; /* ',' or ' ' once the first has been seen */
	char quote;     /* the one around the element at hand, if any */
	int dims;
} TextReader;

static bool
is_space(char c)
{
	return c == ' ' || (c >= '\t' && c <= '\r');
}

static bool
is_digit(char c)
{
	return c >= '0' && c <= '9';
}

static bool
is_quote(char c)
{
	return c == '"' || c == '\'';
}

static bool
is_opening(char c)
{
	return c == '[' || c == '{';
}

static bool
ends_element(char c)
{
	return c == ',' || c == ']' || c == '}' || c == ';' || c == '\0' || is_space(c);
}

static const char *
skip_spaces(const char *text)
{
	while (is_space(*text))
		text++;
	return text;
}

static bool
starts_with(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) == 0;
}

/* Append a run of digits to *number, which wraps if there are too many, and count them. */
static ptrdiff_t
read_digits(const char **text, uint64_t *number)
{
	const char *start = *text;
	const char *next = start;

	for (; is_digit(*next); next++)
		*number = *number * 10 + (uint64_t) (*next - '0');
	*text = next;
	return next - start;
}

/* Step over an optional sign, and say whether it was a minus. */
static bool
read_sign(const char **text)
{
	char sign = **text;

	if (sign == '-' || sign == '+')
		(*text)++;
	return sign == '-';
}

/*
 * Round digits * 10^exponent to a float, or return false if only strtof can be sure.
 *
 * The double computed here is within two units in its last place of the true value, so both
 * round to the same float unless the 29 bits that a float drops are nearly one half.
 */
static bool
scale_decimal(uint64_t digits, ptrdiff_t exponent, float *value)
{
	static const double powers[MAX_FAST_EXPONENT + 1] = {
		1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
		1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
	};
	const int64_t half = INT64_C(1) << 28;
	double scaled;
	int64_t bits;

	if (exponent < -MAX_FAST_EXPONENT || exponent > MAX_FAST_EXPONENT)
		return false;
	scaled =
		exponent < 0 ? (double) digits / powers[-exponent] : (double) digits * powers[exponent];
	memcpy(&bits, &scaled, sizeof(bits));
	if (scaled > FLT_MAX || llabs((bits & (2 * half - 1)) - half) <= 4)
		return false;
	*value = (float) scaled;
	return true;
}

/*
 * Read an everyday decimal number and return its end, or NULL to leave the job to strtof, which
 * is slow enough to be a good part of a query whose vector arrives as text.
 */
static const char *
read_plain_decimal(const char *text, float *value)
{
	bool negative = read_sign(&text);
	uint64_t digits = 0;
	ptrdiff_t count = read_digits(&text, &digits);
	ptrdiff_t exponent = 0;

	if (count == 0 || count > MAX_FAST_DIGITS)
		return NULL;
	if (*text == '.')
	{
		const char *fraction = ++text;

		if (digits == 0)
		{
			/* Leading zeros take no room. */
			count = 0;
			while (*text == '0')
				text++;
		}
		count += read_digits(&text, &digits);
		exponent = fraction - text;
	}
	if (*text == 'e' || *text == 'E')
	{
		uint64_t power = 0;

		text++;
		bool downward = read_sign(&text);
		ptrdiff_t power_digits = read_digits(&text, &power);

		if (power_digits == 0 || power_digits > 3)
			return NULL;
		exponent += downward ? -(ptrdiff_t) power : (ptrdiff_t) power;
	}
	if (count > MAX_FAST_DIGITS || !(ends_element(*text) || is_quote(*text)) ||
		!scale_decimal(digits, exponent, value))
		return NULL;
	*value = negative ? -*value : *value;
	return text;
}

/* As Python prints "tensor([1., 2.])", "np.float32(1.0)" or "<tf.Tensor: shape=(2,), ...>". */
static bool
is_printed_object(const char *text)
{
	const char *name = text + (*text == '<');
	char after = name[strspn(name, NAME_LETTERS "0123456789.")];

	return strspn(name, NAME_LETTERS) > 0 && (name == text ? after == '(' : after == ':');
}

/* Say why there is no number at `text`. */
static FlashParseFault
diagnose_element(const char *text)
{
	if (*text == '\0')
		return FLASH_PARSE_NO_CLOSING;
	if (is_opening(*text))
		return FLASH_PARSE_NESTED;
	if (*text == ';')
		return FLASH_PARSE_SEMICOLON;
	if (ends_element(*text))
		return FLASH_PARSE_MISSING_ELEMENT;
	if (starts_with(text, "...") || starts_with(text, UTF8_ELLIPSIS))
		return FLASH_PARSE_ELLIPSIS;
	return is_printed_object(text) ? FLASH_PARSE_PRINTED_OBJECT : FLASH_PARSE_NOT_A_NUMBER;
}

/* Returns the number's end, which is `text` if there is none. Leaves errno for check_finite(). */
static const char *
read_number(const char *text, float *value)
{
	const char *end = read_plain_decimal(text, value);
	char *slow_end;

	if (end != NULL)
		return end;
	errno = 0;
	*value = strtof(text, &slow_end);
	return slow_end;
}

/* Underflow also sets ERANGE, and is let through as zero. */
static FlashParseFault
check_finite(float value)
{
	if (isfinite(value))
		return FLASH_PARSE_OK;
	return errno == ERANGE ? FLASH_PARSE_OUT_OF_RANGE : FLASH_PARSE_NOT_FINITE;
}

/*
 * Drivers such as node-postgres quote every element of an array, and JSON and Python quote numbers
 * that they hold as strings. No number needs an escape, so none is recognised.
 */
static FlashParseFault
read_quoted(TextReader *reader, float *value, const char **end)
{
	const char *closing = strchr(reader->next + 1, *reader->next);

	if (closing == NULL || !ends_element(closing[1]))
		return FLASH_PARSE_STRAY_QUOTE;
	reader->quote = *closing;
	reader->next = skip_spaces(reader->next + 1);
	if (reader->next == closing)
		return FLASH_PARSE_MISSING_ELEMENT;
	if (skip_spaces(read_number(reader->next, value)) != closing)
		return is_opening(*reader->next) ? FLASH_PARSE_NESTED : FLASH_PARSE_NOT_A_NUMBER;
	*end = closing + 1;
	return check_finite(*value);
}

static FlashParseFault
read_bare(const TextReader *reader, float *value, const char **end)
{
	*end = read_number(reader->next, value);
	if (*end == reader->next || !ends_element(**end))
		return is_quote(**end) ? FLASH_PARSE_STRAY_QUOTE : diagnose_element(reader->next);
	return check_finite(*value);
}

/* After a fault, the reader stands at the culprit. */
static FlashParseFault
read_element(TextReader *reader, float *value)
{
	const char *end;
	FlashParseFault fault =
		is_quote(*reader->next) ? read_quoted(reader, value, &end) : read_bare(reader, value, &end);

	if (fault == FLASH_PARSE_OK)
	{
		reader->next = skip_spaces(end);
		reader->quote = '\0';
	}
	return fault;
}

/*
 * Step to the next element. One literal must keep to one separator: in "[0,1 0,2]" the commas
 * are probably decimal marks, and reading four elements would be silently wrong.
 */
static FlashParseFault
read_separator(TextReader *reader)
{
	char next = *reader->next;
	char separator = next == ',' ? ',' : ' ';

	if (next == ';')
		return FLASH_PARSE_SEMICOLON;
	if (next == '\0' || next == ']' || next == '}')
		return FLASH_PARSE_NO_CLOSING;
	if (reader->separator != '\0' && reader->separator != separator)
		return FLASH_PARSE_MIXED_SEPARATORS;
	reader->separator = separator;
	if (separator == ',')
		reader->next = skip_spaces(reader->next + 1);
	return FLASH_PARSE_OK;
}

static FlashParseFault
read_literal(TextReader *reader, float *values)
{
	if (is_quote(*reader->next) && is_opening(reader->next[1]))
		return FLASH_PARSE_QUOTED_VECTOR;
	if (!is_opening(*reader->next))
		return is_printed_object(reader->next) ? FLASH_PARSE_PRINTED_OBJECT
											   : FLASH_PARSE_NO_OPENING;
	reader->closing = *reader->next == '[' ? ']' : '}';
	reader->next = skip_spaces(reader->next + 1);

	while (*reader->next != reader->closing)
	{
		FlashParseFault fault = reader->dims > 0 ? read_separator(reader) : FLASH_PARSE_OK;

		if (fault != FLASH_PARSE_OK)
			return fault;
		if (reader->dims == FLASH_VECTOR_MAX_DIMS)
		{
			reader->dims++;
			return FLASH_PARSE_BAD_DIMS;
		}
		fault = read_element(reader, &values[reader->dims]);
		if (fault != FLASH_PARSE_OK)
			return fault;
		reader->dims++;
	}
	if (reader->dims == 0)
		return FLASH_PARSE_BAD_DIMS;
	reader->next = skip_spaces(reader->next + 1);
	return *reader->next == '\0' ? FLASH_PARSE_OK : FLASH_PARSE_TRAILING_TEXT;
}

FlashParseResult
flash_parse_text(const char *text, float *values)
{
	/* COPY leaves a file's byte-order mark in the first field. */
	size_t mark = starts_with(text, UTF8_BYTE_ORDER_MARK) ? strlen(UTF8_BYTE_ORDER_MARK) : 0;
	TextReader reader = {.next = skip_spaces(text + mark)};
	FlashParseFault fault = read_literal(&reader, values);
	const char quote[] = {reader.quote, '\0'};

	return (FlashParseResult){
		.fault = fault,
		.dims = reader.dims,
		.offset = (size_t) (reader.next - text),
		.length = strcspn(reader.next, reader.quote != '\0' ? quote : ",;]}" SPACES),
	};
}

FlashParseResult
flash_parse_binary(const uint8_t *bytes, size_t size, float *values)
{
	if (size < FLASH_VECTOR_BINARY_HEADER)
		return (FlashParseResult){.fault = FLASH_PARSE_TRUNCATED};

	int dims = (int16_t) (bytes[0] << 8 | bytes[1]);

	if (dims < 1 || dims > FLASH_VECTOR_MAX_DIMS)
		return (FlashParseResult){.fault = FLASH_PARSE_BAD_DIMS, .dims = dims};
	if (bytes[2] != 0 || bytes[3] != 0)
		return (FlashParseResult){.fault = FLASH_PARSE_RESERVED_NOT_ZERO};

	size_t end = FLASH_VECTOR_BINARY_HEADER + sizeof(float) * dims;

	if (size < end)
		return (FlashParseResult){.fault = FLASH_PARSE_TRUNCATED};

	for (int i = 0; i < dims; i++)
	{
		const uint8_t *from = bytes + FLASH_VECTOR_BINARY_HEADER + sizeof(float) * i;
		uint32_t bits = (uint32_t) from[0] << 24 | from[1] << 16 | from[2] << 8 | from[3];

		memcpy(&values[i], &bits, sizeof(float));
		if (!isfinite(values[i]))
			return (FlashParseResult){.fault = FLASH_PARSE_NOT_FINITE, .dims = i};
	}
	return (FlashParseResult){.dims = dims, .offset = end};
}
