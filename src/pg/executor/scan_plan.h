/*
 * What the planner tells the executor about a FlashScan, and how that is kept in a CustomScan.
 *
 * The plan's quals are all the conditions on the table, in three runs: filters, which the scan
 * tests before it reads a vector; thresholds, which it tests afterwards; and volatile conditions,
 * which see only the rows that it returns. Each child gives a bitmap that has every
 * row that passes.
 */
#ifndef FLASH_PG_EXECUTOR_SCAN_PLAN_H
#define FLASH_PG_EXECUTOR_SCAN_PLAN_H

#include "nodes/extensible.h"

#include "pg/executor/score.h"

#define FLASH_SCAN_NAME "FlashScan"

/* The conditions that the index's key columns answer, as parallel lists. */
typedef struct FlashKeyConditions
{
	List *tests;   /* each an OpExpr, a ScalarArrayOpExpr or a NullTest, with the key on its left */
	List *columns; /* of the index, from zero */
} FlashKeyConditions;

typedef struct FlashScanPlan
{
	Oid index;
	OpExpr *distance;             /* the indexed value, and then the query */
	Expr *limit;                  /* sizes the first batch; or NULL */
	ScalarArrayOpExpr *join_test; /* a join's key = ANY (a parameter); or NULL */
	Expr *key_origin;             /* never evaluated; see FlashJoinFilter */
	FlashKeyConditions keys;

	int join_column; /* the key column that answers join_test, or zero */
	int filter_count;
	int threshold_count;
	int distance_parameter; /* see known_distance.h */
	bool filtered;          /* some row of the index may fail the filters or thresholds */
	bool limited;           /* the query has a LIMIT */
	bool sorts_pages;       /* a late row may go out at once, as its page will be sorted */
	bool reads_ahead;       /* a node above reads one row past the LIMIT */
	bool nans_first;
	bool nulls_first;
	bool knows_only_join; /* join_test stands for the query's one other table */

	/* Estimates. Shares are of the table's rows, and costs in the planner's units. */
	double rows;
	double share;     /* that passes the filters and the join */
	double key_share; /* that passes the key conditions */
	double join_share;
	double test_cost;
	double join_keys;
	double join_cost;
} FlashScanPlan;

/* To and from custom_exprs and custom_private. A new field must be listed in scan_plan.c. */
extern void flash_scan_plan_pack(const FlashScanPlan *plan, CustomScan *scan);
extern FlashScanPlan flash_scan_plan_unpack(const CustomScan *scan);

static inline FlashMeasure
flash_scan_plan_measure(const FlashScanPlan *plan)
{
	return (FlashMeasure){plan->distance->opno, linitial(plan->distance->args)};
}

#endif
