#include "core/search/l1_bound.h"

#include <math.h>

#include "core/base/arithmetic.h"

/* L1 bounds are trusted after this many reranks, at this many deviations below the least ratio. */
#define MIN_RATIOS 16
#define RATIO_CONFIDENCE 1

/*
 * And after so many in vain for each up to the last useful one, in a batch of the usual size. A
 * larger batch needs fewer, as one row is then less of its recall.
 */
#define IDLE_RERANKS 2

void
flash_l1_record(FlashL1Ratios *ratios, double bound, double distance, bool useful)
{
	double ratio;

	if (!(bound > 0 && distance > 0 && isfinite(distance)))
		return;
	ratio = log(distance / bound);
	ratios->least = ratios->count == 0 ? ratio : fmin(ratios->least, ratio);
	ratios->sum += ratio;
	ratios->squares += ratio * ratio;
	ratios->count++;
	if (useful)
		ratios->last_useful = ratios->count;
}

double
flash_l1_factor(const FlashL1Ratios *ratios, int ef_search, size_t batch)
{
	double count = (double) ratios->count;
	double idle = IDLE_RERANKS * sqrt(FLASH_BASE_ROWS / (double) FLASH_MAX(batch, FLASH_BASE_ROWS));
	int least_count = FLASH_MAX(MIN_RATIOS, ef_search / 4);
	double variance;

	if (count < least_count + (1 + idle) * (double) ratios->last_useful)
		return 1;
	variance = ratios->squares / count - (ratios->sum / count) * (ratios->sum / count);
	return fmax(exp(ratios->least - RATIO_CONFIDENCE * sqrt(fmax(variance, 0))), 1);
}
