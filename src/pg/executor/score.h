/*
 * Expressions of a row's distance from a query: the operator itself or its function, a similarity
 * such as 1 - (v <=> q), either of them cast or rounded, and a threshold on any of these.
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

/* A distance under any number of steps that each keep or reverse its order, and may make ties. */
typedef struct FlashScore
{
	Expr *query; /* the same for all rows */
	List *steps; /* outermost first */
	Oid type;
	bool descends;        /* if the factors that are not constants are positive */
	bool has_open_factor; /* there is such a factor */
	bool rounds;          /* a step is not arithmetic in float8 */
	bool adds_zero;       /* which is how a query asks to be exact */
} FlashScore;

/* A condition that holds only up to some distance. */
typedef struct FlashThreshold
{
	FlashScore score;
	Expr *limit;
	bool is_least; /* the score must be above the limit */
	List *waivers; /* conditions, the same for all rows, of which any one lets every row pass */
	ExprState *query_state;
	ExprState *limit_state;
	ExprState *waiver_state;
} FlashThreshold;

/* What a threshold comes to, for one query. */
typedef struct FlashBound
{
	bool waived;
	bool passes_nan;

	/*
	 * No row beyond this passes. It errs on the far side, so the condition must still be tested;
	 * but once a row has failed, so will all farther ones. If that is not so, it is infinity.
	 */
	double distance;
} FlashBound;

static inline bool
flash_score_can_order(const FlashScore *score)
{
	return !score->has_open_factor && !score->adds_zero;
}

/*
 * May `expr` be compiled and evaluated in a second place? Not with a SubPlan: of two states of a
 * hashed one, only the first to run learns that a parameter has changed. An InitPlan is a Param.
 */
extern bool flash_is_repeatable(Node *expr);

/* Each returns false if `expr` is not of its kind. */
extern bool flash_match_score(Expr *expr, FlashMeasure measure, FlashScore *score);
extern bool flash_match_threshold(Expr *expr, FlashMeasure measure, FlashThreshold *threshold);

extern void flash_threshold_init(FlashThreshold *threshold, PlanState *parent);
extern FlashBound flash_threshold_bound(const FlashThreshold *threshold, ExprContext *context,
										Datum query);

#endif
