#include "core/build/nearest.h"

#include <string.h>

#include "core/base/host.h"
#include "core/graph/store.h"

#define LANES FLASH_PANEL_ROWS

/* Candidates measured at a time. Their distances and the panel stay in the first cache. */
#define STRETCH 32

/* Lanes whose lists are worked on at a time. */
#define HELD_LANES 16

/* Outlines that are on their way from memory while one is copied. */
#define PREFETCH_AHEAD 8

/* One candidate's squared distances from the rows in the lanes, with room for its number. */
typedef FlashNear Distances[LANES];

typedef struct FlashPanel
{
	/* Word w of a row's values lies at [w][lane], which is the layout of a panel of weights. */
	uint32_t words[FLASH_MAX_OUTLINE_WIDTH][LANES];
	int32_t squares[LANES];
	int32_t first_row;
	int32_t lanes; /* in use */

	/* Where the rows are the candidates: what earlier panels have measured for each later one. */
	Distances *mirror;
	int mirror_panels;
	Distances own[LANES]; /* and the distances among the panel's own rows */

	union
	{
		int32_t products[STRETCH][LANES];
		Distances distances[STRETCH];
	};
} FlashPanel;

static inline size_t
value_bytes(FlashOutlineFormat format)
{
	return flash_outline_size(format) - sizeof(FlashOutline);
}

void
flash_candidates_init(FlashCandidates *candidates, FlashOutlineFormat format,
					  const FlashKernels *kernels, int room)
{
	FLASH_ASSERT(room <= FLASH_MAX_CANDIDATES);
	*candidates = (FlashCandidates){
		.format = format,
		.kernels = kernels,
		.values = flash_alloc(value_bytes(format) * room),
		.squares = flash_alloc(sizeof(int32_t) * room),
		.panel = flash_alloc_zero(sizeof(FlashPanel)),
	};
}

void
flash_candidates_add(FlashCandidates *candidates, const FlashOutline *outline)
{
	size_t size = value_bytes(candidates->format);

	memcpy(candidates->values + size * candidates->count, outline->values, size);
	candidates->squares[candidates->count++] = outline->square;
}

void
flash_candidates_set(FlashCandidates *candidates, const FlashOutline *const *outlines, int count)
{
	int size = (int) value_bytes(candidates->format);

	candidates->count = 0;
	for (int i = 0; i < count; i++)
	{
		if (i + PREFETCH_AHEAD < count)
			flash_prefetch_bytes(outlines[i + PREFETCH_AHEAD], size + 63);
		flash_candidates_add(candidates, outlines[i]);
	}
}

typedef uint32_t Quad __attribute__((vector_size(4 * sizeof(uint32_t))));

/* Two perfect shuffles transpose four rows of four words. */
static inline void
transpose(Quad *square)
{
	for (int round = 0; round < 2; round++)
	{
		Quad a = square[0];
		Quad b = square[1];
		Quad c = square[2];
		Quad d = square[3];

		square[0] = (Quad){a[0], c[0], a[1], c[1]};
		square[1] = (Quad){a[2], c[2], a[3], c[3]};
		square[2] = (Quad){b[0], d[0], b[1], d[1]};
		square[3] = (Quad){b[2], d[2], b[3], d[3]};
	}
}

static void
fill_panel(FlashPanel *restrict panel, const FlashOutline *const *rows, int count, size_t size)
{
	panel->lanes = count;
	for (int first = 0; first < count; first += 4)
	{
		const uint8_t *values[4];

		for (int i = 0; i < 4; i++)
		{
			const FlashOutline *row = rows[FLASH_MIN(first + i, count - 1)];

			if (first + i + PREFETCH_AHEAD < count)
				flash_prefetch_bytes(rows[first + i + PREFETCH_AHEAD], (int) size + 63);
			values[i] = row->values;
			panel->squares[first + i] = row->square;
		}
		for (size_t word = 0; word < size / sizeof(uint32_t); word += 4)
		{
			Quad square[4];

			for (int i = 0; i < 4; i++)
				memcpy(&square[i], values[i] + sizeof(uint32_t) * word, sizeof(square[i]));
			transpose(square);
			for (int i = 0; i < 4; i++)
				memcpy(&panel->words[word + i][first], &square[i], sizeof(square[i]));
		}
	}
}

static inline FlashNear
to_near(float square)
{
	return (FlashNear) flash_float_bits(square) / FLASH_MAX_CANDIDATES * FLASH_MAX_CANDIDATES;
}

/* Differences rather than products, whose rounding would swamp the distance within a crowd. */
FLASH_VECTORISED static void
measure_floats(FlashPanel *restrict panel, const float *values, int count, int width)
{
	for (int i = 0; i < count; i++, values += width)
	{
		float sums[LANES] = {0};

		for (int word = 0; word < width; word++)
#pragma GCC unroll 16
			for (int lane = 0; lane < LANES; lane++)
			{
				float value;

				memcpy(&value, &panel->words[word][lane], sizeof(value));
				sums[lane] += (value - values[word]) * (value - values[word]);
			}
		for (int lane = 0; lane < LANES; lane++)
			panel->distances[i][lane] = to_near(sums[lane]);
	}
}

/* The bits that are set in each pair of bits, and then in each nibble. */
static inline uint32_t
count_in_nibbles(uint32_t word)
{
	word -= word >> 1 & 0x55555555;
	return (word & 0x33333333) + (word >> 2 & 0x33333333);
}

static inline uint32_t
nibbles_to_bytes(uint32_t nibbles)
{
	return (nibbles & 0x0f0f0f0f) + (nibbles >> 4 & 0x0f0f0f0f);
}

/* Returns the bits' sums, and leaves what they carry. */
static inline uint32_t
add_bits(uint32_t a, uint32_t b, uint32_t c, uint32_t *carry)
{
	*carry = (a & b) | ((a ^ b) & c);
	return a ^ b ^ c;
}

/*
 * The product of two strings is the number of ones that they share. Vector units cannot count, so
 * four words at a time are first added bit by bit, and only what that carries is counted (Harley
 * and Seal).
 */
FLASH_VECTORISED static void
multiply_bits(FlashPanel *restrict panel, const uint32_t *values, int count, int lanes, int words)
{
	for (int i = 0; i < count; i++, values += words)
		for (int start = 0; start < lanes; start += HELD_LANES)
		{
			uint32_t ones[HELD_LANES] = {0};
			uint32_t twos[HELD_LANES] = {0};
			uint32_t fours[HELD_LANES] = {0};

			for (int word = 0; word < words; word += 4)
#pragma omp simd
				for (int lane = 0; lane < HELD_LANES; lane++)
				{
					uint32_t shared[4];
					uint32_t carries[3];

					for (int j = 0; j < 4; j++)
						shared[j] = panel->words[word + j][start + lane] & values[word + j];
					ones[lane] = add_bits(ones[lane], shared[0], shared[1], &carries[0]);
					ones[lane] = add_bits(ones[lane], shared[2], shared[3], &carries[1]);
					twos[lane] = add_bits(twos[lane], carries[0], carries[1], &carries[2]);
					fours[lane] += nibbles_to_bytes(count_in_nibbles(carries[2]));
				}
#pragma omp simd
			for (int lane = 0; lane < HELD_LANES; lane++)
			{
				uint32_t rest = nibbles_to_bytes(count_in_nibbles(ones[lane]) +
												 2 * count_in_nibbles(twos[lane]));
				uint32_t halves = (fours[lane] & 0x00ff00ff) + (fours[lane] >> 8 & 0x00ff00ff);

				panel->products[i][start + lane] =
					(int32_t) ((rest * 0x01010101 >> 24) +
							   4 * ((halves & 0xffff) + (halves >> 16)));
			}
		}
}

FLASH_VECTORISED static void
products_to_jaccard(FlashPanel *restrict panel, const int32_t *squares, int count)
{
	for (int i = 0; i < count; i++)
		for (int lane = 0; lane < LANES; lane++)
		{
			int32_t either = panel->squares[lane] + squares[i] - panel->products[i][lane];

			panel->distances[i][lane] =
				to_near((float) (either - panel->products[i][lane]) / (float) FLASH_MAX(either, 1));
		}
}

/* A product may have wrapped, but no distance is long enough for that to matter. */
FLASH_VECTORISED static void
products_to_distances(FlashPanel *restrict panel, const int32_t *squares, int count)
{
	for (int i = 0; i < count; i++)
		for (int lane = 0; lane < LANES; lane++)
		{
			uint32_t square = (uint32_t) panel->squares[lane] + squares[i] -
							  2 * (uint32_t) panel->products[i][lane];

			panel->distances[i][lane] =
				to_near((float) (int32_t) (square % FLASH_OUTLINE_DISTANCES));
		}
}

/* Some candidates' distances. */
typedef struct Stretch
{
	Distances *distances;
	int first;
	int count;
	int lanes;
} Stretch;

/* Each distance sinks through the lane's list by a chain of minima and maxima, with no branch. */
__attribute__((always_inline)) static inline void
sink(Stretch stretch, FlashNear (*restrict nearest)[LANES], int k)
{
	for (int start = 0; start < stretch.lanes; start += HELD_LANES)
	{
		FlashNear lists[FLASH_MAX_NEAREST][HELD_LANES];

		for (int rank = 0; rank < k; rank++)
			for (int lane = 0; lane < HELD_LANES; lane++)
				lists[rank][lane] = nearest[rank][start + lane];
		for (int i = 0; i < stretch.count; i++)
		{
			FlashNear sinking[HELD_LANES];

#pragma omp simd
			for (int lane = 0; lane < HELD_LANES; lane++)
				sinking[lane] =
					stretch.distances[i][start + lane] | (FlashNear) (stretch.first + i);
			for (int rank = 0; rank < k; rank++)
#pragma omp simd
				for (int lane = 0; lane < HELD_LANES; lane++)
				{
					FlashNear held = lists[rank][lane];

					lists[rank][lane] = FLASH_MIN(held, sinking[lane]);
					sinking[lane] = FLASH_MAX(held, sinking[lane]);
				}
		}
		for (int rank = 0; rank < k; rank++)
			for (int lane = 0; lane < HELD_LANES; lane++)
				nearest[rank][start + lane] = lists[rank][lane];
	}
}

/* Short lists stay in registers if their length is a constant. These are the usual ones. */
FLASH_VECTORISED static void
keep_nearest(const Stretch *stretch, FlashNear (*restrict nearest)[LANES], int k)
{
	if (k == 1)
		sink(*stretch, nearest, 1);
	else if (k == 2)
		sink(*stretch, nearest, 2);
	else if (k == 3)
		sink(*stretch, nearest, 3);
	else if (k == 6)
		sink(*stretch, nearest, 6);
	else
		sink(*stretch, nearest, k);
}

/* Only the first `lanes` are sure to be measured. */
static void
measure_stretch(const FlashCandidates *candidates, int first, int count, int lanes)
{
	FlashPanel *panel = candidates->panel;
	const uint8_t *values = candidates->values + value_bytes(candidates->format) * first;
	FlashOutlineKind kind = candidates->format.kind;
	int width = candidates->format.width;

	if (kind == FLASH_OUTLINE_FLOATS)
	{
		measure_floats(panel, (const float *) values, count, width);
		return;
	}
	if (kind == FLASH_OUTLINE_LEVELS)
		candidates->kernels->multiply(values, count, FLASH_NARROW_BITS, (int8_t *) panel->words,
									  lanes, width, panel->products[0]);
	else
		multiply_bits(panel, (const uint32_t *) values, count, lanes, width / 4);
	if (kind == FLASH_OUTLINE_SETS)
		products_to_jaccard(panel, candidates->squares + first, count);
	else
		products_to_distances(panel, candidates->squares + first, count);
}

/* The distances of the candidates before it, for the panel that `row` is in. */
static inline Distances *
mirror_of(const FlashPanel *panel, int row)
{
	size_t earlier_panels = row / LANES;

	return panel->mirror + earlier_panels * (earlier_panels - 1) / 2 * LANES;
}

static void
reserve_mirror(FlashPanel *panel, int rows)
{
	int panels = FLASH_DIVIDE_UP(rows, LANES);

	if (panels <= FLASH_MAX(panel->mirror_panels, 1))
		return;
	if (panel->mirror != NULL)
		flash_free(panel->mirror);
	panel->mirror = flash_alloc_zero(sizeof(Distances) * LANES * panels * (panels - 1) / 2);
	panel->mirror_panels = panels;
}

/* Distances are symmetric: copy `count` candidates' in `lanes` lanes to `target`, from `column` on.
 */
static void
reflect(const FlashPanel *panel, int count, int lanes, Distances *target, int column)
{
	for (int lane = 0; lane < lanes; lane += 4)
		for (int candidate = 0; candidate < count; candidate += 4)
		{
			Quad square[4];

			for (int i = 0; i < 4; i++)
				memcpy(&square[i], &panel->distances[candidate + i][lane], sizeof(square[i]));
			transpose(square);
			for (int i = 0; i < 4; i++)
				memcpy(&target[lane + i][column + candidate], &square[i], sizeof(square[i]));
		}
}

FLASH_VECTORISED static void
hide_later_rows(Distances *restrict distances, int count)
{
	for (int i = 0; i < count; i++)
		for (int lane = 0; lane < LANES; lane++)
			distances[i][lane] |= lane < i ? FLASH_NOT_NEAR : 0;
}

/* A few of the panel's rows at a time are measured from those up to them. */
static void
pass_own_rows(const FlashCandidates *candidates, int k, int earlier, FlashNear (*nearest)[LANES])
{
	FlashPanel *panel = candidates->panel;
	Stretch own = {panel->own, panel->first_row, panel->lanes, panel->lanes};

	for (int first = 0; first < own.count; first += HELD_LANES)
	{
		int count = FLASH_MIN(own.count - first, HELD_LANES);

		measure_stretch(candidates, own.first + first, count, first + count);
		memcpy(panel->own + first, panel->distances, sizeof(Distances) * count);
		reflect(panel, count, first, panel->own, first);
	}
	for (int i = 0; i < own.count; i++)
		panel->own[i][i] = FLASH_NOT_NEAR;

	/* So far all candidates were earlier ones, and one list has served for both. */
	memcpy(nearest + k, nearest, sizeof(nearest[0]) * earlier);
	keep_nearest(&own, nearest, k);
	hide_later_rows(panel->own, own.count);
	keep_nearest(&own, nearest + k, earlier);
}

/* Where the rows are the candidates, a later panel need not measure this one's again. */
static void
pass_candidates(const FlashCandidates *candidates, int k, int earlier, FlashNear (*nearest)[LANES])
{
	FlashPanel *panel = candidates->panel;
	int first = 0;

	memset(nearest, 0xff, sizeof(nearest[0]) * k);
	if (earlier > 0)
	{
		if (panel->first_row > 0)
			keep_nearest(
				&(Stretch){mirror_of(panel, panel->first_row), 0, panel->first_row, panel->lanes},
				nearest, k);
		pass_own_rows(candidates, k, earlier, nearest);
		first = panel->first_row + LANES;
	}
	for (; first < candidates->count; first += STRETCH)
	{
		int count = FLASH_MIN(candidates->count - first, STRETCH);

		measure_stretch(candidates, first, count, panel->lanes);
		keep_nearest(&(Stretch){panel->distances, first, count, panel->lanes}, nearest, k);
		if (earlier > 0)
			reflect(panel, count, LANES, mirror_of(panel, first) + panel->first_row, first % LANES);
	}
}

void
flash_nearest(const FlashCandidates *candidates, const FlashOutline *const *rows, size_t count,
			  int k, int earlier, FlashNear *nearest)
{
	FlashNear lists[FLASH_MAX_NEAREST][LANES];

	FLASH_ASSERT(k + earlier <= FLASH_MAX_NEAREST && earlier <= k &&
				 (earlier == 0 || count == (size_t) candidates->count));
	if (earlier > 0)
		reserve_mirror(candidates->panel, candidates->count);
	for (size_t first = 0; first < count; first += LANES)
	{
		int lanes = (int) FLASH_MIN(count - first, LANES);

		flash_poll();
		fill_panel(candidates->panel, rows + first, lanes, value_bytes(candidates->format));
		candidates->panel->first_row = (int32_t) first;
		pass_candidates(candidates, k, earlier, lists);
		for (int rank = 0; rank < k + earlier; rank++)
			for (int lane = 0; lane < lanes; lane++)
				nearest[(first + lane) * (k + earlier) + rank] = lists[rank][lane];
	}
}
