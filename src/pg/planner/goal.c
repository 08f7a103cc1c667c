#include "postgres.h"

#include "access/stratnum.h"
#include "catalog/pg_opfamily.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "optimizer/tlist.h"
#include "parser/parse_coerce.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/selfuncs.h"

#include "core/search/stream.h"
#include "pg/planner/goal.h"
#include "pg/planner/limit.h"
#include "pg/planner/order.h"
#include "pg/planner/repetition.h"
#include "pg/planner/subquery.h"

/* A query's one window, all of whose functions are ranks. */
typedef struct Ranking
{
	const WindowClause *window;
	FlashSortKey order;

	/* The condition that the planner has taken from the query above, to end the window by. */
	Expr *bound; /* NULL if there is none */
	bool excludes_bound;
	bool is_dense;
} Ranking;

static Expr *
make_count(int64 count)
{
	return (Expr *) makeConst(INT8OID, -1, InvalidOid, sizeof(int64), Int64GetDatum(count), false,
							  FLOAT8PASSBYVAL);
}

/* A rank only grows, so every condition that may end its window is an upper bound. */
static void
note_bound(Ranking *ranking, const WindowFunc *function, Oid operator, Node * bound)
{
	int strategy = get_op_opfamily_strategy(operator, INTEGER_BTREE_FAM_OID);

	if (strategy == InvalidStrategy || !flash_is_repeatable(bound))
		return;
	ranking->bound = (Expr *) coerce_to_target_type(NULL, bound, exprType(bound), INT8OID, -1,
													COERCION_IMPLICIT, COERCE_IMPLICIT_CAST, -1);
	ranking->bound = (Expr *) eval_const_expressions(NULL, (Node *) ranking->bound);
	ranking->excludes_bound =
		strategy == BTLessStrategyNumber || strategy == BTGreaterStrategyNumber;
	ranking->is_dense = function->winfnoid == F_DENSE_RANK_;
}

static void
find_bound(Ranking *ranking, const WindowFunc *function)
{
	ListCell *cell;

#if PG_VERSION_NUM >= 170000
	foreach (cell, function->runCondition)
	{
		const WindowFuncRunCondition *condition = lfirst(cell);

		note_bound(ranking, function, condition->opno, (Node *) condition->arg);
	}
#else
	foreach (cell, ranking->window->runCondition)
	{
		const OpExpr *condition = lfirst(cell);

		for (int side = 0; is_opclause(condition) && side < 2; side++)
			if (equal(list_nth(condition->args, side), function))
				note_bound(ranking, function, condition->opno, list_nth(condition->args, 1 - side));
	}
#endif
}

static bool
find_ranking(PlannerInfo *root, Ranking *ranking)
{
	List *windows = root->parse->windowClause;
	WindowFuncLists *functions =
		find_window_functions((Node *) root->processed_tlist, list_length(windows));
	ListCell *cell;

	*ranking = (Ranking){0};
	foreach (cell, windows)
	{
		const WindowClause *window = lfirst(cell);

		if (functions->windowFuncs[window->winref] == NIL)
			continue;
		if (ranking->window != NULL)
			return false;
		ranking->window = window;
	}
	if (ranking->window == NULL || ranking->window->orderClause == NIL)
		return false;
	foreach (cell, functions->windowFuncs[ranking->window->winref])
	{
		const WindowFunc *function = lfirst(cell);

		if (function->winfnoid != F_ROW_NUMBER && function->winfnoid != F_RANK_ &&
			function->winfnoid != F_DENSE_RANK_)
			return false;
		find_bound(ranking, function);
	}
	return flash_key_of_clause(linitial(ranking->window->orderClause), root->processed_tlist,
							   &ranking->order);
}

/* The order in which a LIMIT takes the results. */
static bool
find_limited_order(PlannerInfo *root, FlashGoal *goal, const Ranking *ranking, FlashSortKey *key)
{
	const Query *query = root->parse;
	const Query *limited = query;
	const RelOptInfo *rel = flash_place_in_parent(root);

	if (rel != NULL && flash_parents_order(root, rel, key))
	{
		goal->in_parent = rel;
		limited = root->parent_root->parse;
	}
	else if (query->sortClause == NIL && ranking->window != NULL)
		*key = ranking->order;
	else if (query->sortClause == NIL ||
			 !flash_key_of_clause(linitial(query->sortClause), root->processed_tlist, key))
		return false;
	goal->count = (Expr *) limited->limitCount;
	return (goal->in_parent != NULL || flash_has_limit(root)) &&
		   flash_is_repeatable(limited->limitCount) && flash_is_repeatable(limited->limitOffset);
}

static List *
aggregates_in(Node *expr)
{
	List *aggregates = NIL;
	ListCell *cell;

	foreach (cell, pull_var_clause(expr, PVC_INCLUDE_AGGREGATES | PVC_RECURSE_WINDOWFUNCS |
											 PVC_INCLUDE_PLACEHOLDERS))
		if (IsA(lfirst(cell), Aggref))
			aggregates = lappend(aggregates, lfirst(cell));
	return aggregates;
}

/* Without GROUP BY there is one result, and so no need of an order or a LIMIT. */
static bool
find_extreme(const PlannerInfo *root, FlashGoal *goal, FlashSortKey *key)
{
	List *aggregates =
		aggregates_in((Node *) list_make2(root->processed_tlist, root->parse->havingQual));

	if (aggregates == NIL || !flash_key_of_aggregate(linitial(aggregates), key))
		return false;
	key->expr = linitial(aggregates);
	goal->count = make_count(1);
	return true;
}

/* The planner has made the bound a condition of the window, whatever is done with the results. */
static void
cut_by_rank(FlashGoal *goal, const Ranking *ranking)
{
	MinMaxExpr *count = makeNode(MinMaxExpr);

	count->minmaxtype = INT8OID;
	count->op = IS_GREATEST;
	count->args = list_make2(ranking->bound, make_count(1));
	count->location = -1;
	goal->count = (Expr *) eval_const_expressions(NULL, (Node *) count);
	goal->ranks = goal->cut_by_rank = true;
	goal->ranks_are_dense = ranking->is_dense;
}

/*
 * Ranks need their rows in strict order, and for that a count of them. A parent's LIMIT is no such
 * count if the parent may drop rows.
 */
static bool
trace_ranks(const PlannerInfo *root, FlashGoal *goal, const Ranking *ranking, FlashSortKey *key)
{
	if (goal->in_parent != NULL &&
		(bms_membership(root->parent_root->all_baserels) != BMS_SINGLETON ||
		 goal->in_parent->baserestrictinfo != NIL))
		return false;
	goal->ranks = true;
	if (!IsA(key->expr, WindowFunc))
		return equal(key->expr, ranking->order.expr) && key->descends == ranking->order.descends &&
			   key->nulls_first == ranking->order.nulls_first;
	goal->rank = *key;
	*key = ranking->order;
	return !goal->rank.descends;
}

static bool
trace_partitions(FlashGoal *goal, const Ranking *ranking)
{
	goal->grouping = FLASH_BY_PARTITION;
	goal->group_clause = ranking->window->partitionClause;
	goal->best = ranking->order;
	return ranking->bound != NULL && IsA(ranking->bound, Const) &&
		   !((Const *) ranking->bound)->constisnull &&
		   DatumGetInt64(((Const *) ranking->bound)->constvalue) == 1 + ranking->excludes_bound;
}

/*
 * The row that DISTINCT ON keeps is decided by the first key of the order that is not its own. With
 * no order, volatile columns are computed below it, and its Agg would take two alike for one.
 */
static bool
trace_distinct(const PlannerInfo *root, FlashGoal *goal)
{
	const Query *query = root->parse;
	ListCell *cell;

	goal->grouping = FLASH_BY_DISTINCT;
	goal->group_clause = query->distinctClause;
	foreach (cell, query->sortClause)
		if (get_sortgroupref_clause_noerr(lfirst_node(SortGroupClause, cell)->tleSortGroupRef,
										  query->distinctClause) == NULL)
			return flash_key_of_clause(lfirst(cell), root->processed_tlist, &goal->best);
	return query->sortClause != NIL || !flash_is_volatile(root, (Node *) root->processed_tlist);
}

static Node *
replace_aggregate(Node *node, void *argument)
{
	if (node != NULL && IsA(node, Aggref))
		return argument;
	return expression_tree_mutator(node, replace_aggregate, argument);
}

bool
flash_trace_aggregate(Expr **expr, FlashSortKey *best)
{
	List *aggregates = aggregates_in((Node *) *expr);

	if (list_length(aggregates) != 1 || !flash_key_of_aggregate(linitial(aggregates), best))
		return false;
	*expr = (Expr *) replace_aggregate((Node *) *expr, best->expr);
	return true;
}

/* A key with no aggregate in it is the same for all of a group's rows. */
static bool
trace_aggregates(const PlannerInfo *root, FlashGoal *goal)
{
	goal->grouping = FLASH_BY_AGGREGATES;
#if PG_VERSION_NUM >= 160000
	goal->group_clause = root->processed_groupClause;
#else
	goal->group_clause = root->parse->groupClause;
#endif
	return aggregates_in((Node *) goal->score.expr) == NIL ||
		   flash_trace_aggregate(&goal->score.expr, &goal->best);
}

/* A DISTINCT ON that the query's own LIMIT takes by distance is served as any such order is. */
static bool
trace_groups(const PlannerInfo *root, FlashGoal *goal, const Ranking *ranking)
{
	const Query *query = root->parse;
	bool aggregates = query->hasAggs || query->groupClause != NIL;

	if (query->distinctClause != NIL)
		return !aggregates && !query->hasWindowFuncs &&
			   ((query->hasDistinctOn && goal->in_parent == NULL) || trace_distinct(root, goal));
	if (query->hasWindowFuncs && !goal->ranks)
		return !aggregates && trace_partitions(goal, ranking);
	return !aggregates || trace_aggregates(root, goal);
}

/* The planner makes min(x) into a query of its own, but only from one that has a goal itself. */
static bool
may_have_goal(const PlannerInfo *root)
{
	const Query *query = root->parse;

	return query->groupingSets == NIL && !query->hasTargetSRFs &&
		   !flash_stands_for_aggregate(root) &&
		   (!root->hasHavingQual || query->hasAggs || query->groupClause != NIL);
}

bool
flash_find_goal(PlannerInfo *root, FlashGoal *goal)
{
	const Query *query = root->parse;
	Ranking ranking = {0};
	FlashSortKey key;
	bool ranks_all;

	*goal = (FlashGoal){0};
	if (!may_have_goal(root) || (query->hasWindowFuncs && !find_ranking(root, &ranking)))
		return false;
	ranks_all = query->hasWindowFuncs && ranking.window->partitionClause == NIL;
	if (query->hasAggs && query->groupClause == NIL)
	{
		if (query->hasWindowFuncs || !find_extreme(root, goal, &key))
			return false;
	}
	else if (ranks_all && ranking.bound != NULL)
	{
		cut_by_rank(goal, &ranking);
		key = ranking.order;
	}
	else if (!find_limited_order(root, goal, &ranking, &key) ||
			 (ranks_all && !trace_ranks(root, goal, &ranking, &key)))
		return false;

	goal->groups = goal->score = goal->best = key;
	if (!trace_groups(root, goal, &ranking))
		return false;
	goal->rows = goal->score;
	goal->rows.nulls_first |= goal->best.nulls_first;
	return grouping_is_sortable(goal->group_clause) &&
		   !contain_window_function((Node *) goal->rows.expr);
}

void
flash_pursue_goal(PlannerInfo *root, const FlashGoal *goal, PathKey *pathkey)
{
	if (root->query_pathkeys == NIL || linitial(root->query_pathkeys) != pathkey)
		root->query_pathkeys = list_make1(pathkey);
	if (root->tuple_fraction <= 0)
		root->tuple_fraction = flash_goal_rows(root, goal);
}

double
flash_goal_rows(PlannerInfo *root, const FlashGoal *goal)
{
	const Const *count = (const Const *) estimate_expression_value(root, (Node *) goal->count);

	if (!IsA(count, Const) || count->constisnull)
		return FLASH_BASE_ROWS;
	return Max((double) DatumGetInt64(count->constvalue), 1);
}

List *
flash_goal_group_keys(PlannerInfo *root, const FlashGoal *goal)
{
	return make_pathkeys_for_sortclauses(root, goal->group_clause, root->processed_tlist);
}

double
flash_goal_groups(PlannerInfo *root, const FlashGoal *goal)
{
	List *keys = get_sortgrouplist_exprs(goal->group_clause, root->processed_tlist);
	Cardinality *estimates = palloc(sizeof(Cardinality) * root->simple_rel_array_size);
	double most_rows = 1;
	double groups;

	if (flash_goal_group_keys(root, goal) == NIL)
		return 1;
	for (int i = -1; (i = bms_next_member(root->all_baserels, i)) >= 0;)
	{
		RelOptInfo *rel = root->simple_rel_array[i];

		estimates[i] = rel->rows;
		rel->rows = Max(rel->rows, rel->tuples);
		most_rows = Max(most_rows, rel->rows);
	}
	groups = estimate_num_groups(root, keys, most_rows, NULL, NULL);
	for (int i = -1; (i = bms_next_member(root->all_baserels, i)) >= 0;)
		root->simple_rel_array[i]->rows = estimates[i];
	return groups;
}
