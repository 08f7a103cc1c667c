#include "postgres.h"

#include "nodes/makefuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"

#include "pg/base/compatibility.h"
#include "pg/planner/goal_scan.h"
#include "pg/planner/loop_path.h"
#include "pg/planner/one_row.h"
#include "pg/planner/radius.h"
#include "pg/planner/scan_path.h"

typedef struct Loop
{
	RelOptInfo *join;
	Path *outer;
	RelOptInfo *inner;
	JoinPathExtraData *extra;
	FlashOuterRow row;
} Loop;

static set_join_pathlist_hook_type next_join_hook;

/* The tables that hold the rows of `rel`: itself, or its partitions or children. */
static List *
leaves_of(const PlannerInfo *root, RelOptInfo *rel)
{
	List *leaves = NIL;
	ListCell *cell;

	if (!root->simple_rte_array[rel->relid]->inh)
		return list_make1(rel);
	foreach (cell, root->append_rel_list)
	{
		const AppendRelInfo *link = lfirst(cell);
		RelOptInfo *child = root->simple_rel_array[link->child_relid];

		if (link->parent_relid == rel->relid && child != NULL && !IS_DUMMY_REL(child))
			leaves = list_concat(leaves, leaves_of(root, child));
	}
	return leaves;
}

static bool
has_rewriting_index(PlannerInfo *root, List *leaves)
{
	ListCell *cell;

	foreach (cell, leaves)
		if (flash_rewriting_indexes(root, lfirst(cell)) != NIL)
			return true;
	return false;
}

/* A scan in the order of the goal; or, if there is none, of the rows within a threshold. */
static Path *
scan_leaf(PlannerInfo *root, Loop *loop, RelOptInfo *leaf, const FlashGoal *goal)
{
	RelOptInfo *rel = flash_copy_table(leaf);
	List *bound = flash_add_conditions(
		root, rel, flash_bind_conditions(root, leaf, &loop->row, loop->extra->restrictlist));
	Path *best = NULL;
	ListCell *cell;

	rel->rows = clamp_row_est(rel->rows * clauselist_selectivity(root, bound, 0, JOIN_INNER, NULL));
	foreach (cell, flash_rewriting_indexes(root, rel))
	{
		Path *path = goal != NULL ? flash_goal_scan(root, lfirst(cell), goal, &loop->row)
								  : flash_radius_path(root, lfirst(cell), bound, loop->row.relids);

		if (path != NULL && (best == NULL || path->total_cost < best->total_cost))
			best = path;
	}
	rel->subplan_params = list_copy(loop->row.parameters);
	return best;
}

/* NULL if no index serves. A partition that has none is read whole. */
static Path *
scan_inner(PlannerInfo *root, Loop *loop, List *leaves, const FlashGoal *goal)
{
	List *paths = NIL;
	Path *served = NULL;
	ListCell *cell;

	foreach (cell, leaves)
	{
		RelOptInfo *leaf = lfirst(cell);
		Path *path = scan_leaf(root, loop, leaf, goal);

		if (path != NULL)
			served = path;
		else if (leaf->cheapest_total_path->param_info != NULL)
			return NULL;
		paths = lappend(paths, path != NULL ? path : leaf->cheapest_total_path);
	}
	if (served == NULL || linitial(leaves) == loop->inner)
		return served;
	if (goal == NULL)
		return (Path *) create_append_path(root, loop->inner, paths, NIL, NIL, NULL, 0, false, -1);
	flash_share_pathkey(root, loop->inner, linitial(served->pathkeys));
	return (Path *) create_merge_append_path(root, loop->inner, paths, served->pathkeys, NULL);
}

static void
add_loop(PlannerInfo *root, const Loop *loop, Path *inner, List *pathkeys)
{
	JoinCostWorkspace costs;

	initial_cost_nestloop(root, &costs, JOIN_INNER, loop->outer, inner, loop->extra);
	add_path(loop->join, (Path *) create_nestloop_path(root, loop->join, JOIN_INNER, &costs,
													   loop->extra, loop->outer, inner,
													   loop->extra->restrictlist, pathkeys, NULL));
}

static bool
add_ordered_loop(PlannerInfo *root, Loop *loop, List *leaves)
{
	FlashGoal goal;
	PathKey *pathkey;
	Path *inner;

	if (flash_order_ignores_nulling(root, loop->inner) || !flash_find_goal(root, &goal) ||
		!bms_overlap(pull_varnos(root, (Node *) goal.rows.expr), loop->row.relids) ||
		!flash_is_one_row(root, loop->row.relids))
		return false;
	inner = scan_inner(root, loop, leaves, &goal);
	pathkey = inner != NULL ? flash_make_pathkey(root, goal.rows) : NULL;
	if (pathkey == NULL)
		return false;
	flash_pursue_goal(root, &goal, pathkey);
	loop->join->consider_startup = true;
	add_loop(root, loop, inner, list_make1(pathkey));
	return true;
}

static bool
joins_on_inequality(const Loop *loop)
{
	ListCell *cell;

	foreach (cell, loop->extra->restrictlist)
		if (lfirst_node(RestrictInfo, cell)->mergeopfamilies == NIL)
			return true;
	return false;
}

static void
add_radius_loop(PlannerInfo *root, Loop *loop, List *leaves)
{
	Path *inner;

	loop->row.parameters = NIL;
	inner = scan_inner(root, loop, leaves, NULL);
	if (inner == NULL)
		return;
	flash_expect_narrow_radius(root, loop->join);
	add_loop(root, loop, inner, loop->outer->pathkeys);
}

/* Parameters and pathkeys must outlast the memory in which the genetic optimizer tries a join. */
static void
offer_loops(PlannerInfo *root, RelOptInfo *join, RelOptInfo *outer, RelOptInfo *inner,
			JoinType type, JoinPathExtraData *extra)
{
	Loop loop = {join, outer->cheapest_total_path, inner, extra, {outer->relids, NIL}};
	MemoryContext caller;
	List *leaves;

	if (next_join_hook != NULL)
		next_join_hook(root, join, outer, inner, type, extra);
	if (type != JOIN_INNER || inner->reloptkind != RELOPT_BASEREL ||
		inner->rtekind != RTE_RELATION || loop.outer->param_info != NULL ||
		!bms_is_empty(inner->lateral_relids))
		return;
	leaves = leaves_of(root, inner);
	if (!has_rewriting_index(root, leaves))
		return;
	caller = MemoryContextSwitchTo(root->planner_cxt);
	if (!add_ordered_loop(root, &loop, leaves) && joins_on_inequality(&loop))
		add_radius_loop(root, &loop, leaves);
	MemoryContextSwitchTo(caller);
}

bool
flash_is_ordered_loop(const Path *path)
{
	return IsA(path, NestPath) &&
		   !pathkeys_contained_in(path->pathkeys,
								  ((const JoinPath *) path)->outerjoinpath->pathkeys);
}

/* The server links the sides of an outer join that has lost its conditions in the same way. */
void
flash_invite_loop(PlannerInfo *root, Expr *score)
{
	Relids tables = pull_varnos(root, (Node *) score);
	RestrictInfo *link;

	if (bms_membership(tables) != BMS_MULTIPLE || bms_num_members(root->all_baserels) <= 2 ||
		!bms_is_subset(tables, root->all_baserels))
		return;
	link = make_simple_restrictinfo(root, (Expr *) makeBoolConst(true, false));
	link->required_relids = tables;
	for (int i = -1; (i = bms_next_member(tables, i)) >= 0;)
		root->simple_rel_array[i]->joininfo = lappend(root->simple_rel_array[i]->joininfo, link);
}

void
flash_install_loop_hook(void)
{
	next_join_hook = set_join_pathlist_hook;
	set_join_pathlist_hook = offer_loops;
}
