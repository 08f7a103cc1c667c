#include "core/build/calibration.h"

#include <math.h>
#include <string.h>

#include "core/base/arithmetic.h"

/* In hops. A narrower search saves little, as the descent and the rerank then cost the most. */
#define FIRST_EF_SEARCH 8

/* The rerank loses about this much recall, which a search on sketches cannot see. */
#define RERANK_LOSS 0.003

/* An interpolated ef_search may fall this far short of the recall that it was to reach. */
#define GUESS_TOLERANCE 0.005

/* The variance of one query's recall, as a share of the mean miss: a few queries miss most. */
#define MISSES_VARIANCE 0.2

double
flash_calibration_target(int queries, double recall)
{
	return recall + sqrt(MISSES_VARIANCE * (1 - recall) / queries);
}

FlashCalibration
flash_calibration_begin(int queries, double target)
{
	FlashCalibration calibration = {.queries = queries,
									.goal = FLASH_MIN(target + RERANK_LOSS, 1),
									.ef_search = FIRST_EF_SEARCH};

	memset(calibration.passed.hits, FLASH_BASE_ROWS, queries);
	return calibration;
}

/* Misses fall about as a power of ef_search. */
static int
guess_ef_search(const FlashCalibrationPoint *failed, const FlashCalibrationPoint *passed,
				double goal)
{
	double share =
		log((1 - failed->recall) / (1 - goal)) / log((1 - failed->recall) / (1 - passed->recall));

	return (int) ceil(failed->ef_search *
					  pow((double) passed->ef_search / failed->ef_search, share));
}

static FlashCalibrationPoint
measured_point(const FlashCalibration *calibration, const uint8_t *hits)
{
	FlashCalibrationPoint point = {.ef_search = calibration->ef_search};
	int sum = 0;

	for (int query = 0; query < calibration->queries; query++)
	{
		point.hits[query] =
			flash_query_is_open(calibration, query) ? hits[query] : calibration->passed.hits[query];
		sum += point.hits[query];
	}
	point.recall = (double) sum / (FLASH_BASE_ROWS * calibration->queries);
	return point;
}

/*
 * Double ef_search until it is enough, then guess at a narrower one. The guess is measured too, as
 * recall rises in steps where many queries have the same answer.
 */
void
flash_calibration_report(FlashCalibration *calibration, const uint8_t *hits)
{
	FlashCalibrationPoint point = measured_point(calibration, hits);
	double goal = calibration->goal;

	calibration->recall = point.recall;
	if (calibration->passed.ef_search > 0)
	{
		if (point.recall < goal - GUESS_TOLERANCE)
		{
			calibration->ef_search = calibration->passed.ef_search;
			calibration->recall = calibration->passed.recall;
		}
		calibration->done = true;
	}
	else if (point.recall < goal && point.ef_search < FLASH_MAX_EF_SEARCH)
	{
		calibration->failed = point;
		calibration->ef_search = FLASH_MIN(2 * point.ef_search, FLASH_MAX_EF_SEARCH);
	}
	else if (point.recall > goal && point.recall < 1 && calibration->failed.ef_search > 0)
	{
		calibration->passed = point;
		calibration->ef_search = guess_ef_search(&calibration->failed, &point, goal);
	}
	else
		calibration->done = true;
}
