#include "postgres.h"

#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/planner.h"

#include "pg/base/compatibility.h"
#include "pg/executor/groups_node.h"
#include "pg/planner/goal_path.h"
#include "pg/planner/goal_scan.h"
#include "pg/planner/groups_path.h"
#include "pg/planner/inheritance.h"
#include "pg/planner/limit.h"
#include "pg/planner/loop_path.h"
#include "pg/planner/race_path.h"
#include "pg/planner/radius.h"
#include "pg/planner/scan_path.h"
#include "pg/planner/sort_path.h"
#include "pg/planner/subquery.h"

/* As multiples of the exact plan's cost. A scan of all rows in order fetches each twice. */
#define PRICE_TO_LOSE 1.05
#define PRICE_OF_ALL_GROUPS 4

static set_rel_pathlist_hook_type next_rel_hook;
static create_upper_paths_hook_type next_upper_hook;

static bool
find_indirect_goal(PlannerInfo *root, FlashGoal *goal)
{
	const Query *query = root->parse;

	return (query->hasAggs || query->groupClause != NIL || query->hasWindowFuncs ||
			query->distinctClause != NIL) &&
		   flash_find_goal(root, goal) && flash_goal_is_indirect(goal);
}

/* Is there a goal, and an index to serve it, if need be with another table's help? */
static bool
find_served_goal(PlannerInfo *root, FlashGoal *goal)
{
	bool found = false;

	for (int i = 1; i < root->simple_rel_array_size; i++)
	{
		RelOptInfo *rel = root->simple_rel_array[i];
		ListCell *cell;

		foreach (cell, rel != NULL ? flash_rewriting_indexes(root, rel) : NIL)
		{
			Relids table = flash_named_table(root, rel)->relids;
			FlashOuterRow others = {bms_difference(root->all_baserels, table), NIL};

			found = found || flash_find_goal(root, goal);
			if (!found)
				return false;
			if (flash_index_serves_goal(root, lfirst(cell), goal, &others))
				return true;
		}
	}
	return false;
}

static bool
offer_ordered_scan(PlannerInfo *root, IndexOptInfo *index, const FlashGoal *goal)
{
	Path *path = flash_order_ignores_nulling(root, index->rel)
					 ? NULL
					 : flash_goal_scan(root, index, goal, NULL);

	if (path == NULL)
		return false;
	flash_share_pathkey(root, flash_named_table(root, index->rel), linitial(path->pathkeys));
	index->rel->consider_startup = true;
	add_path(index->rel, path);
	return true;
}

/* Another index's scan in the order of the query's LIMIT, which is soon done if many rows pass. */
static Path *
find_presorted(const PlannerInfo *root, const RelOptInfo *rel)
{
	const Query *query = root->parse;
	ListCell *cell;

	if (bms_membership(root->all_baserels) != BMS_SINGLETON || !flash_takes_first_rows(root) ||
		root->sort_pathkeys == NIL || query->rowMarks != NIL ||
		!flash_is_repeatable(query->limitCount) || !flash_is_repeatable(query->limitOffset))
		return NULL;
	foreach (cell, rel->pathlist)
	{
		Path *path = lfirst(cell);

		if (path->pathtype == T_IndexScan && ((IndexPath *) path)->indexorderbys == NIL &&
			path->param_info == NULL && path->pathkeys != NIL &&
			linitial(path->pathkeys) == linitial(root->sort_pathkeys))
			return path;
	}
	return NULL;
}

/* A scan in the query's own order ends at a threshold already. */
static void
offer_radius_scans(PlannerInfo *root, RelOptInfo *rel, List *indexes)
{
	Path *best = NULL;
	Path *presorted;
	ListCell *cell;

	foreach (cell, indexes)
	{
		FlashOrder order;
		Path *path;

		if (flash_match_order(root, lfirst(cell), &order))
			return;
		path = flash_radius_path(root, lfirst(cell), rel->baserestrictinfo, NULL);
		if (path != NULL && (best == NULL || path->total_cost < best->total_cost))
			best = path;
	}
	if (best == NULL)
		return;
	flash_expect_narrow_radius(root, rel);
	presorted = find_presorted(root, rel);
	if (presorted == NULL || !flash_race_presorted(root, rel, best, presorted))
		add_path(rel, best);
}

/* Of the paths that an index puts in the order of the goal's rows, the first to have enough. */
static Path *
ordered_rows(PlannerInfo *root, const RelOptInfo *rel, const FlashGoal *goal)
{
	const PathKey *pathkey = flash_make_pathkey(root, goal->rows);
	Path *best = NULL;
	ListCell *cell;

	foreach (cell, rel->pathlist)
	{
		Path *path = lfirst(cell);

		if (path->param_info == NULL && flash_may_be_late(root, path) &&
			linitial(path->pathkeys) == pathkey &&
			(best == NULL || compare_fractional_path_costs(
								 path, best, flash_goal_rows(root, goal) / path->rows) < 0))
			best = path;
	}
	return best;
}

/* Not before all tables have paths, or another kind of index would be asked for the order. */
static void
prepare_joins(PlannerInfo *root)
{
	FlashGoal goal;

	if (!find_served_goal(root, &goal))
		return;
	flash_invite_loop(root, goal.rows.expr);
	if (!flash_goal_is_indirect(&goal))
		return;
	for (int i = -1; (i = bms_next_member(root->all_baserels, i)) >= 0;)
	{
		const Path *path = ordered_rows(root, root->simple_rel_array[i], &goal);

		if (path != NULL)
			flash_pursue_goal(root, &goal, linitial(path->pathkeys));
	}
}

/* Remove the planner's own scan of that path of the subquery. */
static List *
without_scan_of(List *scans, const Path *path)
{
	ListCell *cell;

	foreach (cell, scans)
		if (IsA(lfirst(cell), SubqueryScanPath) &&
			lfirst_node(SubqueryScanPath, cell)->subpath == path)
			scans = foreach_delete_current(scans, cell);
	return scans;
}

/*
 * The planner sees that a subquery is in its parent's order only if that is by a plain column. Nor
 * does it know that every partition has a row of rank 1.
 */
static void
offer_subquery_scans(RelOptInfo *rel)
{
	PlannerInfo *root = rel->subroot;
	ListCell *cell;

	foreach (cell, fetch_upper_rel(root, UPPERREL_FINAL, NULL)->pathlist)
	{
		Path *path = lfirst(cell);
		const Path *groups = IsA(path, ProjectionPath) ? ((ProjectionPath *) path)->subpath : path;
		FlashSortKey key;

		if (path->pathkeys == NIL || !flash_is_groups_path(groups) ||
			!flash_parents_order(root, rel, &key) ||
			linitial(path->pathkeys) != flash_make_pathkey(root, key))
			continue;
		rel->pathlist = without_scan_of(rel->pathlist, path);
		path = flash_scan_in_parents_order(root, rel, path);
		if (IsA(groups, WindowAggPath))
			path->rows = rel->rows = groups->rows;
		add_path(rel, path);
	}
}

static void
offer_scans(PlannerInfo *root, RelOptInfo *rel, Index number, RangeTblEntry *entry)
{
	List *indexes;
	bool is_ordered = false;
	FlashGoal goal;
	ListCell *cell;

	if (next_rel_hook != NULL)
		next_rel_hook(root, rel, number, entry);
	if (rel->reloptkind == RELOPT_BASEREL && rel->subroot != NULL && !IS_DUMMY_REL(rel))
		offer_subquery_scans(rel);
	indexes = flash_rewriting_indexes(root, rel);
	if (indexes != NIL && find_indirect_goal(root, &goal))
		foreach (cell, indexes)
			is_ordered |= offer_ordered_scan(root, lfirst(cell), &goal);
	if (!is_ordered)
		offer_radius_scans(root, rel, indexes);
	if (rel->reloptkind == RELOPT_BASEREL && bms_next_member(root->all_baserels, (int) number) < 0)
		prepare_joins(root);
}

/*
 * The planner charges a LIMIT its share of a path's total, though k of n groups are mostly met well
 * within k/n of the rows. So the total is just enough to lose where the order is of no use, unless
 * a join is yet to drop groups, and so may well take them all.
 */
static void
price_groups(PlannerInfo *root, const RelOptInfo *output, const FlashGoal *goal, Path *groups)
{
	const Path *exact = linitial(output->pathlist);
	bool is_joined =
		goal->in_parent != NULL && bms_membership(root->parent_root->all_baserels) != BMS_SINGLETON;

	if (flash_goal_group_keys(root, goal) != NIL)
		groups->total_cost = groups->startup_cost +
							 exact->total_cost * (is_joined ? PRICE_OF_ALL_GROUPS : PRICE_TO_LOSE);
}

/* An order that a parent replaces by its own would only hide that of the groups. */
static void
offer_groups(PlannerInfo *root, RelOptInfo *input, RelOptInfo *output, const FlashGoal *goal)
{
	Path *rows = ordered_rows(root, input, goal);
	Path *groups = rows != NULL ? flash_groups_path(root, output, goal, rows) : NULL;

	if (groups == NULL)
		return;
	price_groups(root, output, goal, groups);
	add_path(output, groups);
	if (goal->in_parent != NULL)
		root->sort_pathkeys = NIL;
}

/* A window that ends at some rank has no LIMIT to see to the order of its rows. */
static Path *
cut_at_rank(PlannerInfo *root, Path *path, const FlashGoal *goal)
{
	double rows = Min(flash_goal_rows(root, goal), path->rows);

	path = flash_sort_for_count(root, path, goal->count, goal->ranks_are_dense);
	path->total_cost =
		path->startup_cost + (path->total_cost - path->startup_cost) * rows / path->rows;
	path->rows = rows;
	return path;
}

/* The planner takes a rank for a constant, and so would expect all rows to tie in it. */
static Path *
order_by_rank(PlannerInfo *root, Path *path, const FlashGoal *goal)
{
	Path *sort;

	path->pathkeys = list_make1(flash_make_pathkey(root, goal->rank));
	if (goal->in_parent != NULL || list_length(root->sort_pathkeys) < 2)
		return path;
	sort =
		(Path *) create_incremental_sort_path(root, path->parent, path, root->sort_pathkeys, 1, -1);
	sort->startup_cost = path->startup_cost;
	return sort;
}

/* The window's paths are there, and need only be known for what they are. */
static void
offer_ranks(PlannerInfo *root, RelOptInfo *output, const FlashGoal *goal)
{
	List *paths = NIL;
	ListCell *cell;

	foreach (cell, output->pathlist)
	{
		if (!flash_may_be_late(root, lfirst(cell)))
			continue;
		paths = lappend(paths, lfirst(cell));
		output->pathlist = foreach_delete_current(output->pathlist, cell);
	}
	foreach (cell, paths)
	{
		Path *path = lfirst(cell);

		if (goal->cut_by_rank)
			path = cut_at_rank(root, path, goal);
		if (goal->rank.expr != NULL)
			path = order_by_rank(root, path, goal);
		add_path(output, path);
	}
	if (paths != NIL && goal->in_parent != NULL)
		root->sort_pathkeys = NIL;
}

static void
offer_results(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input, RelOptInfo *output,
			  void *extra)
{
	FlashGoal goal;

	if (next_upper_hook != NULL)
		next_upper_hook(root, stage, input, output, extra);
	if ((stage != UPPERREL_GROUP_AGG && stage != UPPERREL_WINDOW && stage != UPPERREL_DISTINCT) ||
		IS_OTHER_REL(output) || !find_served_goal(root, &goal) || !flash_goal_is_indirect(&goal))
		return;
	if (stage == UPPERREL_WINDOW && goal.ranks)
		offer_ranks(root, output, &goal);
	else
		offer_groups(root, input, output, &goal);
}

void
flash_install_goal_hooks(void)
{
	RegisterCustomScanMethods(&flash_groups_methods);
	next_rel_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = offer_scans;
	next_upper_hook = create_upper_paths_hook;
	create_upper_paths_hook = offer_results;
}
