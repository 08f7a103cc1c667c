#include "postgres.h"

#include "pg/build/truth.h"

void
flash_find_truths(FlashBuild *build, const FlashRows *rows, FlashTuner *tuner)
{
	FlashRowPass pass = flash_row_pass(build, rows);

	flash_tuner_init(tuner, build->kernels, &build->space, &build->centre, &rows->queries);
	while (flash_next_group(&pass))
	{
		flash_tuner_observe(tuner, &pass.group);
		flash_report_progress(&build->participant, pass.group.count);
	}
	flash_pool_truths(&build->participant, tuner);
	flash_tuner_add_copies(tuner);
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
