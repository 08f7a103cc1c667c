#include "postgres.h"

#include "access/stratnum.h"
#include "catalog/pg_opfamily.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "optimizer/tlist.h"
#include "parser/parse_coerce.h"
#include "parser/parsetree.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"

#include "core/search/stream.h"
#include "pg/planner/goal.h"
#include "pg/planner/inheritance.h"
#include "pg/planner/limit.h"
#include "pg/planner/one_row.h"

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

/*
 * The relation of the parent query that this query is being planned for, or NULL. The parent sizes
 * its relations in turn, and plans each subquery as it comes to it.
 */
static const RelOptInfo *
place_in_parent(const PlannerInfo *root)
{
	const PlannerInfo *parent = root->parent_root;

	for (int i = -1; parent != NULL && (i = bms_next_member(parent->all_baserels, i)) >= 0;)
	{
		RelOptInfo *rel = parent->simple_rel_array[i];

		if (rel->rows == 0 && !IS_DUMMY_REL(rel))
			return rel->rtekind == RTE_SUBQUERY && !parent->simple_rte_array[i]->inh ? rel : NULL;
	}
	return NULL;
}

static bool
find_parents_order(const PlannerInfo *root, FlashSortKey *key)
{
	const RelOptInfo *rel = place_in_parent(root);
	const Query *parent = rel != NULL ? root->parent_root->parse : NULL;
	const Var *column;

	if (parent == NULL || parent->sortClause == NIL || !flash_has_limit(root->parent_root) ||
		parent->hasAggs || parent->groupClause != NIL || parent->groupingSets != NIL ||
		parent->hasWindowFuncs || parent->distinctClause != NIL || parent->hasTargetSRFs ||
		!flash_key_of_clause(linitial(parent->sortClause), root->parent_root->processed_tlist, key))
		return false;
	column = (const Var *) key->expr;
	if (!IsA(column, Var) || (Index) column->varno != rel->relid || column->varattno <= 0)
		return false;
	key->expr = get_tle_by_resno(root->processed_tlist, column->varattno)->expr;
	return true;
}

/* The order in which a LIMIT takes the results. */
static bool
find_limited_order(PlannerInfo *root, FlashGoal *goal, const Ranking *ranking, FlashSortKey *key)
{
	const Query *query = root->parse;
	const Query *limited = query;

	if (query->limitCount == NULL && query->limitOffset == NULL && find_parents_order(root, key))
	{
		goal->for_parent = true;
		limited = root->parent_root->parse;
	}
	else if (!flash_has_limit(root))
		return false;
	else if (query->sortClause == NIL && ranking->window != NULL)
		*key = ranking->order;
	else if (query->sortClause == NIL ||
			 !flash_key_of_clause(linitial(query->sortClause), root->processed_tlist, key))
		return false;
	goal->count = (Expr *) limited->limitCount;
	return flash_is_repeatable(limited->limitCount) && flash_is_repeatable(limited->limitOffset);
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

static List *
all_aggregates(const PlannerInfo *root)
{
	return aggregates_in((Node *) list_make2(root->processed_tlist, root->parse->havingQual));
}

/* Without GROUP BY there is one result, and so no need of an order or a LIMIT. */
static bool
find_extreme(const PlannerInfo *root, FlashGoal *goal, FlashSortKey *key)
{
	List *aggregates = all_aggregates(root);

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
	if (goal->for_parent && (bms_membership(root->parent_root->all_baserels) != BMS_SINGLETON ||
							 place_in_parent(root)->baserestrictinfo != NIL))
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

/* The row that DISTINCT ON keeps is decided by the first key of the order that is not its own. */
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
	return true;
}

static Node *
replace_aggregate(Node *node, void *argument)
{
	if (node != NULL && IsA(node, Aggref))
		return argument;
	return expression_tree_mutator(node, replace_aggregate, argument);
}

/* A key with no aggregate in it is the same for all of a group's rows. */
static bool
trace_aggregates(const PlannerInfo *root, FlashGoal *goal)
{
	List *aggregates = aggregates_in((Node *) goal->groups.expr);

	goal->grouping = FLASH_BY_AGGREGATES;
#if PG_VERSION_NUM >= 160000
	goal->group_clause = root->processed_groupClause;
#else
	goal->group_clause = root->parse->groupClause;
#endif
	if (aggregates == NIL)
		return true;
	if (list_length(aggregates) > 1 || !flash_key_of_aggregate(linitial(aggregates), &goal->best))
		return false;
	goal->score.expr = (Expr *) replace_aggregate((Node *) goal->groups.expr, goal->best.expr);
	return true;
}

/* A DISTINCT that is ordered by the distance itself is served as any such order is. */
static bool
trace_groups(const PlannerInfo *root, FlashGoal *goal, const Ranking *ranking)
{
	const Query *query = root->parse;
	bool aggregates = query->hasAggs || query->groupClause != NIL;

	if (query->distinctClause != NIL)
		return !aggregates && !query->hasWindowFuncs &&
			   (!goal->for_parent || trace_distinct(root, goal));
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

/* Does the key put the nearest rows first, by a score of the index's distance? */
static bool
match_key(PlannerInfo *root, IndexOptInfo *index, FlashSortKey key, FlashOuterRow *outer,
		  FlashScore *score)
{
	Expr *expr = flash_translate(root, index->rel, flash_bind_outer_row(root, outer, key.expr));

	return flash_match_score(expr, flash_measure_of(index), score) &&
		   flash_score_can_order(score) && score->descends == key.descends &&
		   (key.descends || !key.nulls_first);
}

/*
 * A group is given only its best rows. That is all of them if they are at one distance; or else it
 * is all that min() needs, and no other aggregate may be asked for.
 */
static bool
best_rows_suffice(PlannerInfo *root, IndexOptInfo *index, const FlashGoal *goal,
				  FlashOuterRow *outer, Expr *query)
{
	ListCell *cell;

	if (goal->grouping != FLASH_BY_AGGREGATES || !contain_agg_clause((Node *) goal->groups.expr) ||
		flash_columns_identify_row(
			root, flash_named_table(root, index->rel),
			get_sortgrouplist_exprs(root->parse->groupClause, root->processed_tlist)))
		return true;
	foreach (cell, all_aggregates(root))
	{
		FlashSortKey key;
		FlashScore score;

		if (!flash_key_of_aggregate(lfirst(cell), &key) ||
			!match_key(root, index, key, outer, &score) || !equal(score.query, query))
			return false;
	}
	return true;
}

/* Rows that tie for the best of a group must come together, as they do if they tie in its score. */
bool
flash_match_goal(PlannerInfo *root, IndexOptInfo *index, const FlashGoal *goal,
				 FlashOuterRow *outer, FlashOrder *order)
{
	FlashSortKey rows = goal->rows;
	FlashScore score;
	FlashScore best;

	if (!match_key(root, index, rows, outer, &score) ||
		!match_key(root, index, goal->best, outer, &best) || !equal(score.query, best.query) ||
		(best.rounds && goal->grouping != FLASH_BY_AGGREGATES &&
		 !equal(goal->best.expr, rows.expr)) ||
		!best_rows_suffice(root, index, goal, outer, score.query))
		return false;
	rows.expr = flash_bind_outer_row(root, outer, rows.expr);
	*order = (FlashOrder){
		.pathkey = flash_make_pathkey(root, rows),
		.distance = flash_make_distance(flash_measure_of(index), score.query),
		.rewritten = true,
		.descends = score.descends,
		.limit = index->rel->reloptkind == RELOPT_BASEREL ? copyObject(goal->count) : NULL,
		.limited = true,
		.sorts_pages = true,
		.reads_ahead = flash_goal_is_indirect(goal) || list_length(root->sort_pathkeys) > 1,
	};
	return order->pathkey != NULL;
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
