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

void
flash_sample_init(FlashSample *sample, const FlashSketchArray *sketches)
{
	double *norms = flash_alloc(sizeof(double) * sketches->count);

	*sample = (FlashSample){
		.sketches = *sketches,
		.members = flash_alloc(sizeof(int) * sketches->count),
		.chunk = flash_alloc(sizeof(float) * FLASH_SAMPLE_CHUNK * sketches->format.coordinates),
	};
	choose_members(sample);
	for (int i = 0; i < sample->count; i++)
		norms[i] = flash_sketch_at(sketches, sample->members[i])->norm;
	sample->unit = flash_nth_value(norms, sample->count, sample->count * 9 / 10);
	if (!(sample->unit > 0))
		sample->unit = 1;
	flash_free(norms);
}

void
flash_sample_free(FlashSample *sample)
{
	flash_free(sample->members);
	flash_free(sample->chunk);
}

int
flash_sample_decode(FlashSample *sample, int first, int end)
{
	FlashSketchFormat format = sample->sketches.format;
	float middle = flash_middle_level(format);
	int count = FLASH_MIN(end - first, FLASH_SAMPLE_CHUNK);
	float *row = sample->chunk;
	uint8_t levels[FLASH_MAX_COORDINATES];

	flash_poll();
	for (int i = 0; i < count; i++, row += format.coordinates)
	{
		const FlashSketch *sketch = flash_sketch_at(&sample->sketches, sample->members[first + i]);
		double length =
			sample->directions ? 1 : FLASH_MIN(sketch->norm / sample->unit, OUTLIER_REACH);
		float step = sketch->step * (float) length;

		flash_sketch_unpack(format, sketch, levels);
		for (int j = 0; j < format.coordinates; j++)
			row[j] = step * ((float) levels[j] - middle);
	}
	return count;
}
