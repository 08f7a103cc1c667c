#include "postgres.h"

#include <float.h>
#include <math.h>

#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "pg/executor/score.h"

/* Relative error allowed for a step and its inverse. With less, a row on the border may be lost. */
#define ROUNDING (8 * DBL_EPSILON)

/* From x to scale * x + sign * offset. */
typedef struct Step
{
	double scale;
	double sign;
	Expr *offset; /* NULL for zero */
	ExprState *offset_state;
} Step;

/* An operator with a row's side, and another that is the same for all rows. */
typedef struct Operation
{
	Oid function;
	Expr *row_side;
	Expr *fixed_side; /* NULL if the operator has one argument */
	bool row_is_left;
} Operation;

bool
flash_is_repeatable(Node *expr)
{
	return !contain_volatile_functions(expr) && !contain_subplans(expr);
}

static bool
split_operation(Expr *expr, Operation *operation)
{
	OpExpr *op = (OpExpr *) expr;

	if (!is_opclause(expr))
		return false;
	set_opfuncid(op);
	*operation = (Operation){op->opfuncid, linitial(op->args), NULL, true};
	if (list_length(op->args) == 1)
		return true;
	operation->row_is_left = contain_var_clause(linitial(op->args));
	operation->row_side = list_nth(op->args, operation->row_is_left ? 0 : 1);
	operation->fixed_side = list_nth(op->args, operation->row_is_left ? 1 : 0);
	return !contain_var_clause((Node *) operation->fixed_side) &&
		   flash_is_repeatable((Node *) operation->fixed_side);
}

static double
as_double(Datum value, Oid type)
{
	return type == FLOAT4OID ? DatumGetFloat4(value) : DatumGetFloat8(value);
}

/* A factor must be a constant, since its sign decides the order. */
static double
factor_of(const Expr *expr)
{
	const Const *constant = (const Const *) expr;

	if (!IsA(expr, Const) || constant->constisnull)
		return NAN;
	return as_double(constant->constvalue, constant->consttype);
}

static bool
match_step(const Operation *operation, Step *step)
{
	double side = operation->row_is_left ? 1 : -1;

	switch (operation->function)
	{
		case F_FLOAT8UM:
			*step = (Step){.scale = -1};
			break;
		case F_FLOAT8PL:
		case F_FLOAT84PL:
		case F_FLOAT48PL:
			*step = (Step){.scale = 1, .sign = 1, .offset = operation->fixed_side};
			break;
		case F_FLOAT8MI:
		case F_FLOAT84MI:
		case F_FLOAT48MI:
			*step = (Step){.scale = side, .sign = -side, .offset = operation->fixed_side};
			break;
		case F_FLOAT8MUL:
		case F_FLOAT84MUL:
		case F_FLOAT48MUL:
			*step = (Step){.scale = factor_of(operation->fixed_side)};
			break;
		case F_FLOAT8DIV:
		case F_FLOAT84DIV:
			*step = (Step){.scale =
							   operation->row_is_left ? 1 / factor_of(operation->fixed_side) : NAN};
			break;
		default:
			return false;
	}
	return isnormal(step->scale);
}

static Expr *
without_relabelling(Expr *expr)
{
	while (IsA(expr, RelabelType))
		expr = ((RelabelType *) expr)->arg;
	return expr;
}

bool
flash_match_score(Expr *expr, FlashMeasure measure, FlashScore *score)
{
	Operation operation;

	*score = (FlashScore){0};
	for (; split_operation(expr, &operation); expr = operation.row_side)
	{
		Step step;

		if (((OpExpr *) expr)->opno == measure.operator)
		{
			score->query = operation.fixed_side;
			return equal(without_relabelling(operation.row_side),
						 without_relabelling(measure.value));
		}
		if (!match_step(&operation, &step))
			break;
		score->descends ^= step.scale < 0;
		score->steps = lappend(score->steps, memcpy(palloc(sizeof(Step)), &step, sizeof(Step)));
	}
	return false;
}

bool
flash_match_threshold(Expr *expr, FlashMeasure measure, FlashThreshold *threshold)
{
	Operation comparison;
	int strategy;
	bool wants_high_score;

	if (!split_operation(expr, &comparison) ||
		!flash_match_score(comparison.row_side, measure, &threshold->score))
		return false;
	strategy = get_op_opfamily_strategy(
		((OpExpr *) expr)->opno, lookup_type_cache(FLOAT8OID, TYPECACHE_BTREE_OPFAMILY)->btree_opf);
	if (strategy == InvalidStrategy || strategy == BTEqualStrategyNumber)
		return false;
	threshold->limit = comparison.fixed_side;
	wants_high_score = (strategy > BTEqualStrategyNumber) == comparison.row_is_left;
	return wants_high_score == threshold->score.descends;
}

void
flash_threshold_init(FlashThreshold *threshold, PlanState *parent)
{
	ListCell *cell;

	threshold->query_state = ExecInitExpr(threshold->score.query, parent);
	threshold->limit_state = ExecInitExpr(threshold->limit, parent);
	foreach (cell, threshold->score.steps)
	{
		Step *step = lfirst(cell);

		step->offset_state = ExecInitExpr(step->offset, parent);
	}
}

/* Returns false for a NULL. */
static bool
evaluate_number(ExprState *state, ExprContext *context, double *number)
{
	bool is_null;
	Datum value = ExecEvalExpr(state, context, &is_null);

	if (!is_null)
		*number = as_double(value, exprType((Node *) state->expr));
	return !is_null;
}

/* Clients often send the query twice, as two parameters, so values are compared. */
double
flash_threshold_distance(const FlashThreshold *threshold, ExprContext *context, Datum query)
{
	bool is_null;
	Datum own_query = ExecEvalExpr(threshold->query_state, context, &is_null);
	double limit;
	double error = 0;
	ListCell *cell;

	if (is_null || !evaluate_number(threshold->limit_state, context, &limit))
		return -INFINITY;
	if (!datum_image_eq(own_query, query, false, -1))
		return INFINITY;
	foreach (cell, threshold->score.steps)
	{
		const Step *step = lfirst(cell);
		double offset = 0;

		if (step->offset != NULL && !evaluate_number(step->offset_state, context, &offset))
			return -INFINITY;
		error = (error + ROUNDING * (fabs(limit) + fabs(offset))) / fabs(step->scale);
		limit = (limit - step->sign * offset) / step->scale;
	}
	return isfinite(limit + error) ? limit + error : INFINITY;
}
