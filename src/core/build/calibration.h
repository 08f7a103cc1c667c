/* Finding the least ef_search that reaches a recall, by doubling and then interpolating. */
#ifndef FLASH_CORE_BUILD_CALIBRATION_H
#define FLASH_CORE_BUILD_CALIBRATION_H

#include <stdbool.h>

typedef struct FlashCalibrationPoint
{
	int ef_search; /* zero if there has been no such trial */
	double recall;
} FlashCalibrationPoint;

/* The calibration of ef_search. Report the recall at each value asked for, until it is done. */
typedef struct FlashCalibration
{
	int ef_search; /* to measure next; the result, once done */
	double recall;
	FlashCalibrationPoint failed;
	FlashCalibrationPoint passed;
	bool scouting; /* recall is still so poor that a few queries show it */
	bool done;
} FlashCalibration;

/* What the held-out rows must show, as they are few, for other queries to reach `recall`. */
extern double flash_calibration_target(int queries, double recall);

extern FlashCalibration flash_calibration_begin(void);

/* How many of the queries the next measurement needs. */
extern int flash_calibration_queries(const FlashCalibration *calibration, int queries);
extern void flash_calibration_report(FlashCalibration *calibration, double recall, double target);

#endif
