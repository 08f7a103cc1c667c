#include "core/train/sample.h"

#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"

/* Outliers are pulled in to this many units. */
#define OUTLIER_REACH 2

typedef struct Fingerprint
{
	uint64_t hash;
	int index;
} Fingerprint;

static uint64_t
hash_sketch(const FlashSketch *sketch, size_t size)
{
	uint64_t hash = 0;

	for (size_t i = 0; i < size; i += sizeof(uint32_t))
	{
		uint32_t word;

		memcpy(&word, (const uint8_t *) sketch + i, sizeof(word));
		hash = (hash ^ word) * UINT64_C(0x100000001b3);
	}
	return flash_mix(hash);
}

static int
compare_fingerprints(const void *a, const void *b)
{
	uint64_t first = ((const Fingerprint *) a)->hash;
	uint64_t second = ((const Fingerprint *) b)->hash;

	return (first > second) - (first < second);
}

/* Sorting by hash both shuffles the rows and brings copies together. */
static void
choose_members(FlashSample *sample)
{
	const FlashSketchArray *sketches = &sample->sketches;
	Fingerprint *prints = flash_alloc(sizeof(Fingerprint) * sketches->count);

	for (int i = 0; i < sketches->count; i++)
		prints[i] = (Fingerprint){
			hash_sketch(flash_sketch_at(sketches, i), flash_sketch_size(sketches->format)), i};
	qsort(prints, sketches->count, sizeof(Fingerprint), compare_fingerprints);
	for (int i = 0; i < sketches->count; i++)
		if (i == 0 || prints[i].hash != prints[i - 1].hash)
			sample->members[sample->count++] = prints[i].index;
	flash_free(prints);
}

static void
find_unit(FlashSample *sample)
{
	double *norms = flash_alloc(sizeof(double) * sample->count);

	for (int i = 0; i < sample->count; i++)
		norms[i] = flash_member_sketch(sample, i)->norm;
	sample->unit = flash_nth_value(norms, sample->count, sample->count * 9 / 10);
	if (!(sample->unit > 0))
		sample->unit = 1;
	flash_free(norms);
}

void
flash_sample_init(FlashSample *sample, const FlashSketchArray *sketches,
				  const FlashKernels *kernels)
{
	*sample = (FlashSample){
		.sketches = *sketches,
		.kernels = kernels,
		.members = flash_alloc(sizeof(int) * sketches->count),
		.chunk = flash_alloc(sizeof(float) * FLASH_SAMPLE_CHUNK * sketches->format.coordinates),
	};
	choose_members(sample);
	find_unit(sample);
}

void
flash_sample_free(FlashSample *sample)
{
	flash_free(sample->members);
	flash_free(sample->chunk);
}

static float
member_length(const FlashSample *sample, int member)
{
	double reach = flash_member_sketch(sample, member)->norm / sample->unit;

	return sample->directions ? 1 : (float) FLASH_MIN(reach, OUTLIER_REACH);
}

FLASH_VECTORISED static void
decode_member(const FlashSample *sample, int member, float *restrict row)
{
	FlashSketchFormat format = sample->sketches.format;
	const FlashSketch *sketch = flash_member_sketch(sample, member);
	float middle = flash_middle_level(format);
	float step = sketch->step * member_length(sample, member);
	uint8_t levels[FLASH_MAX_COORDINATES];

	flash_sketch_unpack(format, sketch, levels);
	for (int j = 0; j < format.coordinates; j++)
		row[j] = step * ((float) levels[j] - middle);
}

int
flash_sample_decode(FlashSample *sample, int first, int end)
{
	size_t coordinates = sample->sketches.format.coordinates;
	int count = FLASH_MIN(end - first, FLASH_SAMPLE_CHUNK);

	flash_poll();
	for (int i = 0; i < count; i++)
		decode_member(sample, first + i, sample->chunk + coordinates * i);
	return count;
}

float
flash_sample_square(const FlashSample *sample, int member)
{
	float row[FLASH_MAX_COORDINATES];

	decode_member(sample, member, row);
	return flash_dot(row, row, sample->sketches.format.coordinates);
}

FlashWeights
flash_sample_weights(const FlashSample *sample, const float *matrix, int count)
{
	int coordinates = sample->sketches.format.coordinates;
	FlashWeights weights = flash_weights_create(count, coordinates);

	for (int row = 0; row < count; row++)
		flash_weights_set_row(&weights, row, matrix + (size_t) coordinates * row);
	return weights;
}

void
flash_sample_multiply(const FlashSample *sample, int first, int end, const FlashWeights *weights,
					  int count, float *products)
{
	size_t size = flash_sketch_size(sample->sketches.format);
	uint8_t *sketches = flash_alloc(size * FLASH_MULTIPLY_BATCH);
	void *scratch = flash_alloc(flash_weights_scratch_size(weights, FLASH_MULTIPLY_BATCH));
	float *unscaled = flash_alloc(sizeof(float) * weights->rows * FLASH_MULTIPLY_BATCH);
	FlashSketchArray batch = {sample->sketches.format, sketches, size, 0};

	for (; first < end; first += batch.count)
	{
		flash_poll();
		batch.count = FLASH_MIN(end - first, FLASH_MULTIPLY_BATCH);
		for (int i = 0; i < batch.count; i++)
			memcpy(sketches + size * i, flash_member_sketch(sample, first + i), size);
		flash_weights_apply(weights, sample->kernels, &batch, scratch, unscaled);
		for (int i = 0; i < batch.count; i++, products += count)
		{
			float length = member_length(sample, first + i);

			for (int row = 0; row < count; row++)
				products[row] = length * unscaled[i * weights->rows + row];
		}
	}
	flash_free(unscaled);
	flash_free(scratch);
	flash_free(sketches);
}
