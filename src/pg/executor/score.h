/*
 * Expressions of a row's distance from a query: the operator itself, a similarity such as
 * 1 - (v <=> q), and a threshold on either.
 */
#ifndef FLASH_PG_EXECUTOR_SCORE_H
#define FLASH_PG_EXECUTOR_SCORE_H

#include "nodes/execnodes.h"

/* The distance that an index orders by. */
typedef struct FlashMeasure
{
	Oid operator;
	Expr *value; /* the indexed column or expression */
} FlashMeasure;

/* A distance under any number of steps that each keep or reverse its order. */
typedef struct FlashScore
{
	Expr *query; /* the same for all rows */
	List *steps; /* outermost first */
	bool descends;
} FlashScore;

/* A condition that holds only up to some distance. */
typedef struct FlashThreshold
{
	FlashScore score;
	Expr *limit;
	ExprState *query_state;
	ExprState *limit_state;
} FlashThreshold;

/*
 * May `expr` be compiled and evaluated in a second place? Not with a SubPlan: of two states of a
 * hashed one, only the first to run learns that a parameter has changed. An InitPlan is a Param.
 */
extern bool flash_is_repeatable(Node *expr);

/* Each returns false if `expr` is not of its kind. */
extern bool flash_match_score(Expr *expr, FlashMeasure measure, FlashScore *score);
extern bool flash_match_threshold(Expr *expr, FlashMeasure measure, FlashThreshold *threshold);

extern void flash_threshold_init(FlashThreshold *threshold, PlanState *parent);

/*
 * A distance from `query` beyond which no row passes; infinity if none is known. It errs on the far
 * side, so the condition must still be tested.
 */
extern double flash_threshold_distance(const FlashThreshold *threshold, ExprContext *context,
									   Datum query);

#endif
