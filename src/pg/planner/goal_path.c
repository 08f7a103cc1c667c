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
#include "pg/planner/loop_path.h"
#include "pg/planner/radius.h"
#include "pg/planner/scan_path.h"
#include "pg/planner/sort_path.h"
#include "pg/planner/subquery.h"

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

/* A scan in the query's own order ends at a threshold already. */
static void
offer_radius_scans(PlannerInfo *root, RelOptInfo *rel, List *indexes)
{
	List *paths = NIL;
	ListCell *cell;

	foreach (cell, indexes)
	{
		FlashOrder order;
		Path *path;

		if (flash_match_order(root, lfirst(cell), &order))
			return;
		path = flash_radius_path(root, lfirst(cell), rel->baserestrictinfo, NULL);
		if (path != NULL)
			paths = lappend(paths, path);
	}
	if (paths != NIL)
		flash_expect_narrow_radius(root, rel);
	foreach (cell, paths)
		add_path(rel, lfirst(cell));
}

/* The path that an index puts in the order of the goal's rows, and that has the first few soonest.
 */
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

/* Not before all tables have their paths, or an index of another kind would be asked for the order.
 */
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

static bool
is_of_groups(const Path *path)
{
	return flash_is_groups_path(IsA(path, ProjectionPath) ? ((ProjectionPath *) path)->subpath
														  : path);
}

/* The planner sees that a subquery is in its parent's order only if that is by a plain column. */
static void
offer_subquery_scans(RelOptInfo *rel)
{
	PlannerInfo *root = rel->subroot;
	FlashSortKey key;
	ListCell *cell;

	foreach (cell, fetch_upper_rel(root, UPPERREL_FINAL, NULL)->pathlist)
	{
		Path *path = lfirst(cell);

		if (path->pathkeys != NIL && is_of_groups(path) && flash_parents_order(root, rel, &key) &&
			linitial(path->pathkeys) == flash_make_pathkey(root, key))
			flash_offer_in_parents_order(root, rel, path);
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
 * The planner charges a LIMIT its share of a path's total. But k of n groups are mostly met well
 * within k/n of the rows. So unless a join is yet to drop groups, that total is put no higher than
 * the cost of reading all rows unsorted.
 */
static void
price_groups(const PlannerInfo *root, const RelOptInfo *input, const FlashGoal *goal, Path *groups)
{
	if (goal->in_parent == NULL || bms_membership(root->parent_root->all_baserels) == BMS_SINGLETON)
		groups->total_cost =
			Min(groups->total_cost, groups->startup_cost + input->cheapest_total_path->total_cost);
}

/* An order that a parent replaces by its own would only hide that of the groups. */
static void
offer_groups(PlannerInfo *root, RelOptInfo *input, RelOptInfo *output, const FlashGoal *goal)
{
	Path *rows = ordered_rows(root, input, goal);
	Path *groups = rows != NULL ? flash_groups_path(root, output, goal, rows) : NULL;

	if (groups == NULL)
		return;
	price_groups(root, input, goal, groups);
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
