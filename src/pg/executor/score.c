#include "postgres.h"

#include <float.h>
#include <math.h>

#include "access/htup_details.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

#include "pg/executor/score.h"

/* Relative error allowed for a step and its inverse. With less, a row on the border may be lost. */
#define ROUNDING (8 * DBL_EPSILON)

typedef enum StepKind
{
	STEP_NONE,
	STEP_NEGATE,
	STEP_ADD,
	STEP_SUBTRACT,
	STEP_SUBTRACT_FROM,
	STEP_MULTIPLY,
	STEP_DIVIDE,
	STEP_ROUND, /* also a cast */
} StepKind;

typedef struct Step
{
	StepKind kind;
	Expr *operand; /* NULL if it negates or rounds */
	ExprState *operand_state;
} Step;

/* An operator or function with a row's side, and another that is the same for all rows. */
typedef struct Operation
{
	Oid function;
	Expr *row_side;
	Expr *fixed_side; /* NULL if there is one argument */
	bool row_is_left;
} Operation;

bool
flash_is_repeatable(Node *expr)
{
	return !contain_volatile_functions(expr) && !contain_subplans(expr);
}

static bool
is_fixed(Node *expr)
{
	return !contain_var_clause(expr) && flash_is_repeatable(expr);
}

static bool
split_operation(Expr *expr, Operation *operation)
{
	List *arguments;

	if (is_opclause(expr))
	{
		set_opfuncid((OpExpr *) expr);
		operation->function = ((OpExpr *) expr)->opfuncid;
		arguments = ((OpExpr *) expr)->args;
	}
	else if (is_funcclause(expr))
	{
		operation->function = ((FuncExpr *) expr)->funcid;
		arguments = ((FuncExpr *) expr)->args;
	}
	else
		return false;
	if (list_length(arguments) == 1)
	{
		*operation = (Operation){operation->function, linitial(arguments), NULL, true};
		return true;
	}
	if (list_length(arguments) != 2)
		return false;
	operation->row_is_left = contain_var_clause(linitial(arguments));
	operation->row_side = list_nth(arguments, operation->row_is_left ? 0 : 1);
	operation->fixed_side = list_nth(arguments, operation->row_is_left ? 1 : 0);
	return is_fixed((Node *) operation->fixed_side);
}

static double
as_double(Datum value, Oid type)
{
	switch (getBaseType(type))
	{
		case FLOAT8OID:
			return DatumGetFloat8(value);
		case FLOAT4OID:
			return DatumGetFloat4(value);
		case NUMERICOID:
			return DatumGetFloat8(DirectFunctionCall1(numeric_float8_no_overflow, value));
		case INT8OID:
			return (double) DatumGetInt64(value);
		case INT4OID:
			return DatumGetInt32(value);
		case INT2OID:
			return DatumGetInt16(value);
		default:
			return NAN;
	}
}

/* NaN for a NULL, and for what is not a constant. */
static double
constant_of(const Expr *expr)
{
	const Const *constant = (const Const *) expr;

	if (!IsA(expr, Const) || constant->constisnull)
		return NAN;
	return as_double(constant->constvalue, constant->consttype);
}

static bool
is_rounding(Oid function)
{
	static const Oid functions[] = {
		F_CEILING_FLOAT8,     F_CEILING_NUMERIC,      F_CEIL_FLOAT8,   F_CEIL_NUMERIC,
		F_FLOAT4_FLOAT8,      F_FLOAT4_NUMERIC,       F_FLOAT8_FLOAT4, F_FLOAT8_NUMERIC,
		F_FLOOR_FLOAT8,       F_FLOOR_NUMERIC,        F_INT2_FLOAT4,   F_INT2_FLOAT8,
		F_INT2_NUMERIC,       F_INT4_FLOAT4,          F_INT4_FLOAT8,   F_INT4_NUMERIC,
		F_INT8_FLOAT4,        F_INT8_FLOAT8,          F_INT8_NUMERIC,  F_NUMERIC_FLOAT4,
		F_NUMERIC_FLOAT8,     F_NUMERIC_NUMERIC_INT4, F_ROUND_FLOAT8,  F_ROUND_NUMERIC,
		F_ROUND_NUMERIC_INT4, F_TRUNC_FLOAT8,         F_TRUNC_NUMERIC, F_TRUNC_NUMERIC_INT4,
	};

	for (size_t i = 0; i < lengthof(functions); i++)
		if (functions[i] == function)
			return true;
	return false;
}

static StepKind
step_kind(const Operation *operation)
{
	switch (operation->function)
	{
		case F_FLOAT8UM:
		case F_FLOAT4UM:
		case F_NUMERIC_UMINUS:
			return STEP_NEGATE;
		case F_FLOAT8PL:
		case F_FLOAT84PL:
		case F_FLOAT48PL:
		case F_FLOAT4PL:
		case F_NUMERIC_ADD:
			return STEP_ADD;
		case F_FLOAT8MI:
		case F_FLOAT84MI:
		case F_FLOAT48MI:
		case F_FLOAT4MI:
		case F_NUMERIC_SUB:
			return operation->row_is_left ? STEP_SUBTRACT : STEP_SUBTRACT_FROM;
		case F_FLOAT8MUL:
		case F_FLOAT84MUL:
		case F_FLOAT48MUL:
		case F_FLOAT4MUL:
		case F_NUMERIC_MUL:
			return STEP_MULTIPLY;
		case F_FLOAT8DIV:
		case F_FLOAT84DIV:
		case F_FLOAT48DIV:
		case F_FLOAT4DIV:
		case F_NUMERIC_DIV:
			return operation->row_is_left ? STEP_DIVIDE : STEP_NONE;
		default:
			return operation->row_is_left && is_rounding(operation->function) ? STEP_ROUND
																			  : STEP_NONE;
	}
}

/* Returns false if a constant factor leaves no order. */
static bool
add_step(FlashScore *score, StepKind kind, Expr *operand)
{
	Step *step = palloc(sizeof(Step));

	*step = (Step){kind, kind != STEP_ROUND ? operand : NULL, NULL};
	score->steps = lappend(score->steps, step);
	score->descends ^= kind == STEP_NEGATE || kind == STEP_SUBTRACT_FROM;
	score->rounds |= kind == STEP_ROUND;
	score->adds_zero |= (kind == STEP_ADD || kind == STEP_SUBTRACT) && constant_of(operand) == 0;
	if (kind != STEP_MULTIPLY && kind != STEP_DIVIDE)
		return true;
	score->descends ^= constant_of(operand) < 0;
	score->has_open_factor |= !IsA(operand, Const);
	return !IsA(operand, Const) || isnormal(constant_of(operand));
}

/*
 * Is `function` inner_product(), and `distance` its negative? No catalog says so, but whoever wrote
 * both in C, for the same type, has named them so.
 */
static bool
is_negative_of(Oid distance, Oid function)
{
	HeapTuple tuples[] = {SearchSysCache1(PROCOID, ObjectIdGetDatum(distance)),
						  SearchSysCache1(PROCOID, ObjectIdGetDatum(function))};
	Form_pg_proc negative;
	Form_pg_proc positive;
	bool result;

	if (!HeapTupleIsValid(tuples[0]) || !HeapTupleIsValid(tuples[1]))
		elog(ERROR, "cache lookup failed for function %u or %u", distance, function);
	negative = (Form_pg_proc) GETSTRUCT(tuples[0]);
	positive = (Form_pg_proc) GETSTRUCT(tuples[1]);
	result = strcmp(NameStr(positive->proname), "inner_product") == 0 &&
			 strstr(NameStr(negative->proname), "_negative_inner_product") != NULL &&
			 positive->prolang == ClanguageId && positive->pronamespace == negative->pronamespace &&
			 positive->proargtypes.values[0] == negative->proargtypes.values[0] &&
			 positive->proargtypes.values[1] == negative->proargtypes.values[1];
	ReleaseSysCache(tuples[0]);
	ReleaseSysCache(tuples[1]);
	return result;
}

static Expr *
without_relabelling(Expr *expr)
{
	while (IsA(expr, RelabelType))
		expr = ((RelabelType *) expr)->arg;
	return expr;
}

static bool
match_distance(const Operation *operation, FlashMeasure measure, FlashScore *score)
{
	Oid distance;

	if (operation->fixed_side == NULL ||
		!equal(without_relabelling(operation->row_side), without_relabelling(measure.value)))
		return false;
	score->query = operation->fixed_side;
	distance = get_opcode(measure.operator);
	return operation->function == distance ||
		   (is_negative_of(distance, operation->function) && add_step(score, STEP_NEGATE, NULL));
}

bool
flash_match_score(Expr *expr, FlashMeasure measure, FlashScore *score)
{
	Operation operation;

	*score = (FlashScore){.type = exprType((Node *) expr)};
	for (; split_operation(expr, &operation); expr = operation.row_side)
	{
		StepKind kind = step_kind(&operation);

		if (kind == STEP_NONE)
			return match_distance(&operation, measure, score);
		if (!add_step(score, kind, operation.fixed_side))
			break;
	}
	return false;
}

static bool
is_true(const Expr *expr)
{
	const Const *constant = (const Const *) expr;

	return IsA(expr, Const) && !constant->constisnull && DatumGetBool(constant->constvalue);
}

/* The one arm of an OR that depends on the row, or NULL. */
static Expr *
unwrap_or(const BoolExpr *disjunction, List **waivers)
{
	Expr *condition = NULL;
	ListCell *cell;

	foreach (cell, disjunction->args)
	{
		if (is_fixed(lfirst(cell)))
			*waivers = lappend(*waivers, lfirst(cell));
		else if (condition == NULL)
			condition = lfirst(cell);
		else
			return NULL;
	}
	return condition;
}

/* Of a CASE with two results, of which one is true, the other; or NULL. */
static Expr *
unwrap_case(const CaseExpr *choice, List **waivers)
{
	const CaseWhen *when = linitial(choice->args);
	BooleanTest *test = makeNode(BooleanTest);

	if (choice->arg != NULL || list_length(choice->args) > 1 || !is_fixed((Node *) when->expr) ||
		!(is_true(when->result) || is_true(choice->defresult)))
		return NULL;
	test->arg = when->expr;
	test->booltesttype = is_true(when->result) ? IS_TRUE : IS_NOT_TRUE;
	test->location = -1;
	*waivers = lappend(*waivers, test);
	return is_true(when->result) ? choice->defresult : when->result;
}

bool
flash_match_threshold(Expr *expr, FlashMeasure measure, FlashThreshold *threshold)
{
	const FlashScore *score = &threshold->score;
	Operation comparison;
	int strategy;

	*threshold = (FlashThreshold){0};
	while (is_orclause(expr) || (expr != NULL && IsA(expr, CaseExpr)))
		expr = is_orclause(expr) ? unwrap_or((BoolExpr *) expr, &threshold->waivers)
								 : unwrap_case((CaseExpr *) expr, &threshold->waivers);
	if (!is_opclause(expr) || !split_operation(expr, &comparison) ||
		!flash_match_score(comparison.row_side, measure, &threshold->score))
		return false;
	strategy = get_op_opfamily_strategy(
		((OpExpr *) expr)->opno,
		lookup_type_cache(score->type, TYPECACHE_BTREE_OPFAMILY)->btree_opf);
	if (strategy == InvalidStrategy || strategy == BTEqualStrategyNumber)
		return false;
	threshold->limit = comparison.fixed_side;
	threshold->is_least = (strategy > BTEqualStrategyNumber) == comparison.row_is_left;
	return threshold->is_least == score->descends || score->has_open_factor;
}

void
flash_threshold_init(FlashThreshold *threshold, PlanState *parent)
{
	List *waivers = threshold->waivers;
	ListCell *cell;

	threshold->query_state = ExecInitExpr(threshold->score.query, parent);
	threshold->limit_state = ExecInitExpr(threshold->limit, parent);
	if (waivers != NIL)
		threshold->waiver_state = ExecInitQual(
			list_length(waivers) > 1 ? list_make1(make_orclause(waivers)) : waivers, parent);
	foreach (cell, threshold->score.steps)
	{
		Step *step = lfirst(cell);

		step->operand_state = ExecInitExpr(step->operand, parent);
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

/* From x to scale * x + offset. */
typedef struct Line
{
	double scale;
	double offset;
} Line;

static Line
line_of(StepKind kind, double operand)
{
	switch (kind)
	{
		case STEP_NEGATE:
			return (Line){-1, 0};
		case STEP_ADD:
			return (Line){1, operand};
		case STEP_SUBTRACT:
			return (Line){1, -operand};
		case STEP_SUBTRACT_FROM:
			return (Line){-1, operand};
		case STEP_MULTIPLY:
			return (Line){operand, 0};
		case STEP_DIVIDE:
			return (Line){1 / operand, 0};
		default:
			return (Line){1, 0};
	}
}

/* Undo the steps. Where a score is rounded, it is left to the rows to show where the limit lies. */
static double
distance_at_limit(const FlashThreshold *threshold, ExprContext *context, double limit)
{
	double error = 0;
	bool descends = false;
	ListCell *cell;

	foreach (cell, threshold->score.steps)
	{
		const Step *step = lfirst(cell);
		double operand = 0;
		Line line;

		if (step->operand != NULL && !evaluate_number(step->operand_state, context, &operand))
			return -INFINITY;
		line = line_of(step->kind, operand);
		if (!isnormal(line.scale))
			return INFINITY;
		descends ^= line.scale < 0;
		error = (error + ROUNDING * (fabs(limit) + fabs(line.offset))) / fabs(line.scale);
		limit = (limit - line.offset) / line.scale;
	}
	if (descends != threshold->is_least || !isfinite(limit + error))
		return INFINITY;
	return threshold->score.rounds ? DBL_MAX : limit + error;
}

/* Clients often send the query twice, as two parameters, so values are compared. */
FlashBound
flash_threshold_bound(const FlashThreshold *threshold, ExprContext *context, Datum query)
{
	FlashBound bound = {.passes_nan = threshold->is_least, .distance = INFINITY};
	bool is_null;
	Datum own_query;
	double limit;

	bound.waived = threshold->waiver_state != NULL && ExecQual(threshold->waiver_state, context);
	if (bound.waived)
		return bound;
	own_query = ExecEvalExpr(threshold->query_state, context, &is_null);
	if (is_null || !evaluate_number(threshold->limit_state, context, &limit))
		bound.distance = -INFINITY;
	else if (datum_image_eq(own_query, query, false, -1))
		bound.distance = distance_at_limit(threshold, context, limit);
	return bound;
}
