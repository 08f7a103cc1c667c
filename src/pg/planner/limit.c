#include "postgres.h"

#include "pg/executor/score.h"
#include "pg/planner/limit.h"

bool
flash_has_limit(const PlannerInfo *root)
{
	const Node *count = root->parse->limitCount;

	return count != NULL && !(IsA(count, Const) && ((const Const *) count)->constisnull);
}

bool
flash_wants_few_rows(const PlannerInfo *root)
{
	return flash_has_limit(root) || root->tuple_fraction >= 1;
}

/* The planner's limit_tuples is an estimate unless the clauses are constants. */
bool
flash_takes_at_most(const PlannerInfo *root, int64 rows)
{
	const Query *query = root->parse;

	return root->limit_tuples > 0 && root->limit_tuples <= (double) rows &&
		   IsA(query->limitCount, Const) &&
		   (query->limitOffset == NULL || IsA(query->limitOffset, Const)) &&
		   query->limitOption != LIMIT_OPTION_WITH_TIES && query->rowMarks == NIL &&
		   list_length(root->query_pathkeys) == 1 &&
		   bms_membership(root->all_baserels) == BMS_SINGLETON;
}

bool
flash_takes_first_rows(const PlannerInfo *root)
{
	const Query *query = root->parse;

	return query->sortClause != NIL && flash_has_limit(root) && !query->hasAggs &&
		   query->groupClause == NIL && query->groupingSets == NIL && !query->hasWindowFuncs &&
		   query->distinctClause == NIL && !query->hasTargetSRFs;
}

bool
flash_limit_bounds_joins(const PlannerInfo *root)
{
	const Query *query = root->parse;

	return flash_has_limit(root) && flash_is_repeatable(query->limitCount) &&
		   flash_is_repeatable(query->limitOffset) &&
		   query->limitOption != LIMIT_OPTION_WITH_TIES && query->rowMarks == NIL &&
		   !query->hasAggs && query->groupClause == NIL && query->groupingSets == NIL &&
		   query->distinctClause == NIL && !query->hasWindowFuncs && !query->hasTargetSRFs &&
		   list_length(root->sort_pathkeys) == 1;
}

/*
 * Partitions share a LIMIT, so none starts with all of it. An OFFSET does not count, since all the
 * pages of a query must search alike.
 */
Expr *
flash_first_batch(const PlannerInfo *root, const RelOptInfo *rel)
{
	Node *count = root->parse->limitCount;

	if (!flash_has_limit(root) || rel->reloptkind != RELOPT_BASEREL || !flash_is_repeatable(count))
		return NULL;
	return (Expr *) copyObject(count);
}
