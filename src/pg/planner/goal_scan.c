#include "postgres.h"

#include <float.h>

#include "catalog/pg_class.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "utils/fmgroids.h"

#include "pg/planner/goal_scan.h"
#include "pg/planner/inheritance.h"
#include "pg/planner/one_row.h"
#include "pg/planner/scan_path.h"
#include "pg/planner/subquery.h"

/* An index, held against a goal. */
typedef struct Match
{
	PlannerInfo *root;
	IndexOptInfo *index;
	const FlashGoal *goal;
	FlashOuterRow *outer;
	FlashScore score; /* of the goal's rows */
	FlashScore best;
} Match;

static Expr *
for_scan(const Match *match, Expr *expr)
{
	return flash_translate(match->root, match->index->rel,
						   flash_bind_outer_row(match->root, match->outer, expr));
}

/* Does the key put the nearest rows first, by a score of the index's distance? */
static bool
match_key(const Match *match, FlashSortKey key, FlashScore *score)
{
	return flash_match_score(for_scan(match, key.expr), flash_measure_of(match->index), score) &&
		   flash_score_can_order(score) && score->descends == key.descends &&
		   (key.descends || !key.nulls_first);
}

static bool
match_same_query(const Match *match, FlashSortKey key, FlashScore *score)
{
	return match_key(match, key, score) && equal(score->query, match->score.query);
}

/* Is it (array_agg(x ORDER BY distance))[1], which is how GROUP BY names one of the best rows? */
static bool
is_best_element(const Match *match, const SubscriptingRef *element)
{
	const Aggref *array = (const Aggref *) element->refexpr;
	const Const *subscript;
	const FlashSortKey *best = &match->goal->best;
	FlashSortKey key;
	FlashScore score;

	if (!IsA(array, Aggref) || array->aggfnoid != F_ARRAY_AGG_ANYNONARRAY ||
		array->aggorder == NIL || array->aggfilter != NULL || element->reflowerindexpr != NIL ||
		list_length(element->refupperindexpr) != 1)
		return false;
	subscript = linitial(element->refupperindexpr);
	return IsA(subscript, Const) && !subscript->constisnull &&
		   DatumGetInt32(subscript->constvalue) == 1 &&
		   flash_key_of_clause(linitial(array->aggorder), array->args, &key) &&
		   match_same_query(match, key, &score) && key.descends == best->descends &&
		   !key.nulls_first && (!score.rounds || equal(key.expr, best->expr));
}

static bool
needs_other_rows(Node *node, void *context)
{
	const Match *match = context;
	FlashSortKey key;
	FlashScore score;

	if (node == NULL ||
		(IsA(node, SubscriptingRef) && is_best_element(match, (SubscriptingRef *) node)))
		return false;
	if (!IsA(node, Aggref))
		return expression_tree_walker(node, needs_other_rows, context);

	/* A NaN is the best by a similarity, and would hide the least distance. */
	return !flash_key_of_aggregate((Aggref *) node, &key) ||
		   !match_same_query(match, key, &score) || (match->best.descends && !score.descends);
}

/* The parser lets a parent's primary key stand for its columns, though a child may repeat it. */
static bool
groups_have_one_score(const Match *match, const RelOptInfo *table)
{
	const RangeTblEntry *entry = match->root->simple_rte_array[table->relid];

	return !contain_agg_clause((Node *) match->goal->groups.expr) &&
		   (match->root->parse->constraintDeps == NIL || !entry->inh ||
			entry->relkind == RELKIND_PARTITIONED_TABLE);
}

/*
 * A group is given only its best rows. That is all of them if they are at one distance; or else it
 * is all that min() needs, and no aggregate may be asked for that needs more. Rows that tie when
 * rounded must come together.
 */
static bool
best_rows_suffice(Match *match)
{
	PlannerInfo *root = match->root;
	const Query *query = root->parse;
	const RelOptInfo *table = flash_named_table(root, match->index->rel);

	if (match->goal->grouping != FLASH_BY_AGGREGATES)
		return !match->best.rounds || equal(match->goal->best.expr, match->goal->score.expr);
	return groups_have_one_score(match, table) ||
		   !needs_other_rows((Node *) list_make2(root->processed_tlist, query->havingQual),
							 match) ||
		   flash_columns_identify_row(
			   root, table, get_sortgrouplist_exprs(query->groupClause, root->processed_tlist));
}

static bool
match_goal(Match *match)
{
	return match_key(match, match->goal->rows, &match->score) &&
		   match_same_query(match, match->goal->best, &match->best) && best_rows_suffice(match);
}

bool
flash_index_serves_goal(PlannerInfo *root, IndexOptInfo *index, const FlashGoal *goal,
						FlashOuterRow *outer)
{
	return match_goal(&(Match){.root = root, .index = index, .goal = goal, .outer = outer});
}

/* A parent's conditions may not see the rows that a security barrier hides. */
static List *
conditions_on_groups(const Match *match)
{
	const PlannerInfo *root = match->root;
	const RelOptInfo *rel = match->goal->in_parent;
	List *clauses = list_copy((List *) root->parse->havingQual);
	ListCell *cell;

	if (rel == NULL || root->parent_root->simple_rte_array[rel->relid]->security_barrier)
		return clauses;
	foreach (cell, rel->baserestrictinfo)
	{
		Expr *clause = lfirst_node(RestrictInfo, cell)->clause;

		if (flash_restate_in_subquery(root, rel, &clause))
			clauses = lappend(clauses, clause);
	}
	return clauses;
}

/* A NaN would pass a least similarity, and stand in for its group's better rows that fail. */
static Expr *
make_number_test(const Match *match, List *waivers)
{
	Expr *test = make_opclause(
		Float8LessOperator, BOOLOID, false,
		(Expr *) flash_make_distance(flash_measure_of(match->index), match->score.query),
		(Expr *) makeConst(FLOAT8OID, -1, InvalidOid, sizeof(float8), Float8GetDatum(DBL_MAX / 2),
						   false, FLOAT8PASSBYVAL),
		InvalidOid, InvalidOid);

	return waivers != NIL ? make_orclause(lcons(test, list_copy(waivers))) : test;
}

/*
 * A threshold on a group's best row drops the group just if it would drop all of its rows. So the
 * scan may test it too, and end there. That needs a threshold that is sure to keep near rows, and
 * the best row to be the nearest, not a NULL or a NaN that would fail it.
 */
static List *
thresholds_on_groups(const Match *match)
{
	List *thresholds = NIL;
	ListCell *cell;

	if (match->goal->grouping == FLASH_UNGROUPED || match->best.rounds ||
		match->goal->best.nulls_first ||
		(match->goal->grouping == FLASH_BY_AGGREGATES && match->goal->group_clause == NIL))
		return NIL;
	foreach (cell, conditions_on_groups(match))
	{
		Expr *clause = lfirst(cell);
		FlashThreshold threshold;
		FlashSortKey best;

		if (!flash_is_repeatable((Node *) clause) || contain_window_function((Node *) clause) ||
			(contain_agg_clause((Node *) clause) && !flash_trace_aggregate(&clause, &best)))
			continue;
		clause = for_scan(match, clause);
		if (!flash_match_threshold(clause, flash_measure_of(match->index), &threshold) ||
			threshold.score.has_open_factor || (match->best.descends && !threshold.is_least) ||
			!equal(threshold.score.query, match->score.query))
			continue;
		thresholds = lappend(thresholds, clause);
		if (threshold.is_least && !match->best.descends)
			thresholds = lappend(thresholds, make_number_test(match, threshold.waivers));
	}
	return thresholds;
}

/* The scan would then have to read all rows, to learn that there are no more groups. */
static bool
takes_all_groups(PlannerInfo *root, const FlashGoal *goal)
{
	return flash_goal_group_keys(root, goal) != NIL &&
		   flash_goal_rows(root, goal) >= flash_goal_groups(root, goal);
}

/* A lone table's scan claims all its rows, lest a low estimate make a sort of them seem cheap. */
Path *
flash_goal_scan(PlannerInfo *root, IndexOptInfo *index, const FlashGoal *goal, FlashOuterRow *outer)
{
	Match match = {.root = root, .index = index, .goal = goal, .outer = outer};
	FlashSortKey rows = goal->rows;
	FlashOrder order;
	Path *path;

	if (!match_goal(&match) || takes_all_groups(root, goal))
		return NULL;
	rows.expr = flash_bind_outer_row(root, outer, rows.expr);
	order = (FlashOrder){
		.pathkey = flash_make_pathkey(root, rows),
		.distance = flash_make_distance(flash_measure_of(index), match.score.query),
		.rewritten = true,
		.descends = match.score.descends,
		.limit = index->rel->reloptkind == RELOPT_BASEREL ? copyObject(goal->count) : NULL,
		.limited = true,
		.sorts_pages = true,
		.may_take_all = flash_goal_group_keys(root, goal) != NIL,
		.reads_ahead = flash_goal_is_indirect(goal) || list_length(root->sort_pathkeys) > 1,
	};
	if (order.pathkey == NULL)
		return NULL;
	flash_add_conditions(root, index->rel, thresholds_on_groups(&match));
	path = flash_scan_path(root, index, &order);
	if (path != NULL && bms_membership(root->all_baserels) == BMS_SINGLETON)
		path->rows = Max(path->rows, index->rel->tuples);
	return path;
}
