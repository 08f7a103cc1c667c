#include "core/build/calibration.h"

#include <math.h>

#include "core/base/arithmetic.h"
#include "core/search/search.h"

/* In hops. A narrower search saves little, as the descent and the rerank then cost the most. */
#define FIRST_EF_SEARCH 8

/* The rerank loses about this much recall, which a search on sketches cannot see. */
#define RERANK_LOSS 0.003

/* An interpolated ef_search may fall this far short of the recall that it was to reach. */
#define GUESS_TOLERANCE 0.005

/* The variance of one query's recall, as a share of the mean miss: a few queries miss most. */
#define MISSES_VARIANCE 0.2

/*
 * Widths that miss this many times too much are ruled out by one in so many of the queries. With
 * less of either, chance would rule out a width that is enough.
 */
#define HOPELESS_MISSES 2
#define SCOUTING_ONE_IN 4

double
flash_calibration_target(int queries, double recall)
{
	return recall + sqrt(MISSES_VARIANCE * (1 - recall) / queries);
}

FlashCalibration
flash_calibration_begin(void)
{
	return (FlashCalibration){.ef_search = FIRST_EF_SEARCH, .scouting = true};
}

int
flash_calibration_queries(const FlashCalibration *calibration, int queries)
{
	return calibration->scouting ? FLASH_DIVIDE_UP(queries, SCOUTING_ONE_IN) : queries;
}

/* Misses fall about as a power of ef_search. */
static int
guess_ef_search(FlashCalibrationPoint failed, FlashCalibrationPoint passed, double goal)
{
	double share =
		log((1 - failed.recall) / (1 - goal)) / log((1 - failed.recall) / (1 - passed.recall));

	return (int) ceil(failed.ef_search * pow((double) passed.ef_search / failed.ef_search, share));
}

/*
 * Double ef_search until it is enough, then guess at a narrower one. The guess is measured too, as
 * recall rises in steps where many queries have the same answer.
 */
void
flash_calibration_report(FlashCalibration *calibration, double recall, double target)
{
	double goal = FLASH_MIN(target + RERANK_LOSS, 1);

	calibration->recall = recall;
	if (calibration->scouting && (1 - recall <= HOPELESS_MISSES * (1 - goal) ||
								  calibration->ef_search == FLASH_MAX_EF_SEARCH))
		calibration->scouting = false;
	else if (calibration->passed.ef_search > 0)
	{
		if (recall < goal - GUESS_TOLERANCE)
		{
			calibration->ef_search = calibration->passed.ef_search;
			calibration->recall = calibration->passed.recall;
		}
		calibration->done = true;
	}
	else if (recall < goal && calibration->ef_search < FLASH_MAX_EF_SEARCH)
	{
		calibration->failed = (FlashCalibrationPoint){calibration->ef_search, recall};
		calibration->ef_search = FLASH_MIN(2 * calibration->ef_search, FLASH_MAX_EF_SEARCH);
	}
	else if (recall > goal && recall < 1 && calibration->failed.ef_search > 0)
	{
		calibration->passed = (FlashCalibrationPoint){calibration->ef_search, recall};
		calibration->ef_search = guess_ef_search(calibration->failed, calibration->passed, goal);
	}
	else
		calibration->done = true;
}
