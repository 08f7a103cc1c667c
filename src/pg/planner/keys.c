#include "postgres.h"

#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "utils/lsyscache.h"

#include "pg/planner/keys.h"

static bool
compares_key(IndexOptInfo *index, int column, Oid operator, Oid collation, List *arguments)
{
	Oid own_collation = index->indexcollations[column];

	return list_length(arguments) == 2 &&
		   match_index_to_operand(linitial(arguments), column, index) &&
		   op_in_opfamily(operator, index->opfamily[column]) &&
		   (!OidIsValid(own_collation) || own_collation == collation) &&
		   !contain_var_clause(lsecond(arguments)) && flash_is_repeatable(lsecond(arguments));
}

static bool
tests_key(IndexOptInfo *index, int column, const Expr *expr)
{
	const NullTest *test = (const NullTest *) expr;
	const OpExpr *op = (const OpExpr *) expr;
	const ScalarArrayOpExpr *any = (const ScalarArrayOpExpr *) expr;

	if (IsA(expr, NullTest))
		return !test->argisrow && match_index_to_operand((Node *) test->arg, column, index);
	if (IsA(expr, OpExpr))
		return compares_key(index, column, op->opno, op->inputcollid, op->args);
	return IsA(expr, ScalarArrayOpExpr) && any->useOr &&
		   compares_key(index, column, any->opno, any->inputcollid, any->args);
}

static Expr *
commuted(Expr *expr)
{
	OpExpr *copy;

	if (!IsA(expr, OpExpr) || list_length(((OpExpr *) expr)->args) != 2 ||
		!OidIsValid(get_commutator(((OpExpr *) expr)->opno)))
		return expr;
	copy = (OpExpr *) copyObject(expr);
	CommuteOpExpr(copy);
	return (Expr *) copy;
}

/* The planner has turned `key = true` into `key`, and `key = false` into `NOT key`. */
static Expr *
as_boolean_equality(Expr *expr)
{
	const BooleanTest *test = (const BooleanTest *) expr;
	bool value = true;

	if (is_notclause(expr))
	{
		value = false;
		expr = get_notclausearg(expr);
	}
	else if (IsA(expr, BooleanTest) &&
			 (test->booltesttype == IS_TRUE || test->booltesttype == IS_FALSE))
	{
		value = test->booltesttype == IS_TRUE;
		expr = test->arg;
	}
	return make_opclause(BooleanEqualOperator, BOOLOID, false, expr,
						 (Expr *) makeBoolConst(value, false), InvalidOid, InvalidOid);
}

/* Restate a condition as a test of one column, or return NULL. */
static Expr *
match_column(IndexOptInfo *index, int column, Expr *expr)
{
	if (tests_key(index, column, expr))
		return expr;
	if (tests_key(index, column, commuted(expr)))
		return commuted(expr);
	if (index->opcintype[column] == BOOLOID && tests_key(index, column, as_boolean_equality(expr)))
		return as_boolean_equality(expr);
	return NULL;
}

/* As for any index, a condition that may leak is not applied before a policy. */
List *
flash_match_keys(IndexOptInfo *index, List *infos, FlashKeyConditions *conditions)
{
	List *matched = NIL;
	ListCell *cell;

	foreach (cell, infos)
	{
		RestrictInfo *info = lfirst_node(RestrictInfo, cell);

		if (!restriction_is_securely_promotable(info, index->rel))
			continue;
		for (int column = 1; column < index->nkeycolumns; column++)
		{
			Expr *test = match_column(index, column, info->clause);

			if (test == NULL)
				continue;
			conditions->tests = lappend(conditions->tests, test);
			conditions->columns = lappend_int(conditions->columns, column);
			matched = lappend(matched, info);
			break;
		}
	}
	return matched;
}

int
flash_match_join_key(IndexOptInfo *index, RestrictInfo *join)
{
	FlashKeyConditions matched = {0};

	if (join != NULL)
		flash_match_keys(index, list_make1(join), &matched);
	return matched.columns != NIL ? linitial_int(matched.columns) : 0;
}
