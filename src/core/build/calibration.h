/* Finding the least ef_search that reaches a recall, by doubling and then interpolating. */
#ifndef FLASH_CORE_BUILD_CALIBRATION_H
#define FLASH_CORE_BUILD_CALIBRATION_H

#include "core/build/tuning.h"

/* What the queries found at one ef_search. */
typedef struct FlashCalibrationPoint
{
	int ef_search; /* zero if there has been no such trial */
	double recall;
	uint8_t hits[FLASH_MAX_TUNING_QUERIES];
} FlashCalibrationPoint;

/* Run the open queries at each ef_search that this asks for, and report, until it is done. */
typedef struct FlashCalibration
{
	int queries;
	double goal;
	int ef_search; /* to measure next; the result, once done */
	double recall;
	FlashCalibrationPoint failed;
	FlashCalibrationPoint passed;
	bool done;
} FlashCalibration;

/* What the queries must show, as they are few, for others to reach `recall`. */
extern double flash_calibration_target(int queries, double recall);

extern FlashCalibration flash_calibration_begin(int queries, double target);

/* A wider search finds no fewer rows, so most queries are soon settled by their earlier hits. */
static inline bool
flash_query_is_open(const FlashCalibration *calibration, int query)
{
	return calibration->failed.hits[query] < calibration->passed.hits[query];
}

/* Only the hits of the open queries are read. */
extern void flash_calibration_report(FlashCalibration *calibration, const uint8_t *hits);

#endif
