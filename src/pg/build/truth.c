#include "postgres.h"

#include "pg/build/truth.h"

void
flash_truth_finder_init(FlashTruthFinder *finder, FlashBuild *build,
						const FlashSketchArray *queries)
{
	size_t size = flash_sketch_size(queries->format);

	finder->participant = &build->participant;
	finder->waiting =
		(FlashSketchArray){queries->format, palloc(size * FLASH_MULTIPLY_BATCH), size, 0};
	flash_tuner_init(&finder->tuner, build->kernels, &build->space, &build->centre,
					 build->image->unit, queries);
}

static void
show_waiting(FlashTruthFinder *finder)
{
	flash_tuner_observe(&finder->tuner, &finder->waiting);
	finder->waiting.count = 0;
}

void
flash_truth_finder_add(FlashTruthFinder *finder, const FlashSketch *sketch)
{
	FlashSketchArray *waiting = &finder->waiting;

	memcpy((void *) flash_sketch_at(waiting, waiting->count++), sketch, waiting->stride);
	if (waiting->count == FLASH_MULTIPLY_BATCH)
		show_waiting(finder);
}

void
flash_truth_finder_finish(FlashTruthFinder *finder)
{
	show_waiting(finder);
	flash_pool_truths(finder->participant, &finder->tuner);
	flash_tuner_add_copies(&finder->tuner);
}

void
flash_pool_truths(FlashParticipant *participant, FlashTuner *tuner)
{
	int queries = tuner->queries.count;
	FlashTruth *all = flash_gather(participant, tuner->truths, sizeof(FlashTruth) * queries);

	for (int i = 0; i < queries * flash_participant_count(participant); i++)
		if (i / queries != flash_rank(participant))
			flash_truth_merge(&tuner->truths[i % queries], &all[i]);
	pfree(all);
}
