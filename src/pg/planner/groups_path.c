#include "postgres.h"

#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/prep.h"
#include "optimizer/tlist.h"

#include "pg/executor/groups_node.h"
#include "pg/executor/pass_through.h"
#include "pg/planner/groups_path.h"

/* The child was planned as two Sorts, so that the planner would find the keys among its columns. */
static Plan *
make_plan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets, List *clauses,
		  List *children)
{
	Sort *selection = linitial_node(Sort, children);
	Sort *output = castNode(Sort, outerPlan(selection));
	Plan *rows = outerPlan(output);

	selection->plan = output->plan = (Plan){.type = T_Sort};
	return flash_pass_through_plan(&flash_groups_methods, rows,
								   list_make3(linitial(path->custom_private), selection, output),
								   FLASH_GROUPS_COUNT + 1);
}

static const CustomPathMethods path_methods = {
	.CustomName = FLASH_GROUPS_NAME,
	.PlanCustomPath = make_plan,
};

bool
flash_is_groups_path(const Path *path)
{
	const Path *input = IsA(path, AggPath)         ? ((const AggPath *) path)->subpath
						: IsA(path, WindowAggPath) ? ((const WindowAggPath *) path)->subpath
												   : NULL;

	return input != NULL && IsA(input, CustomPath) &&
		   ((const CustomPath *) input)->methods == &path_methods;
}

/* It has the group's keys first. For aggregates it may go on with the order of their arguments. */
static List *
expected_order(const PlannerInfo *root, const FlashGoal *goal)
{
	if (goal->grouping == FLASH_BY_AGGREGATES)
		return root->group_pathkeys;
	if (goal->grouping == FLASH_BY_PARTITION)
		return root->window_pathkeys;
	return list_concat_unique_ptr(list_copy(root->sort_pathkeys), root->distinct_pathkeys);
}

/* If there is one group, only the first of the rows is read. */
static Path *
create_best_rows(PlannerInfo *root, RelOptInfo *output, const FlashGoal *goal, Path *rows)
{
	CustomPath *node = makeNode(CustomPath);
	PathTarget *target = copy_pathtarget(rows->pathtarget);
	List *keys = flash_goal_group_keys(root, goal);
	PathKey *best = flash_make_pathkey(root, goal->best);
	PathKey *score = flash_make_pathkey(root, goal->score);
	Path *sorts;

	if (best == NULL || score == NULL)
		return NULL;
	add_new_column_to_pathtarget(target, goal->best.expr);
	add_new_column_to_pathtarget(target, goal->score.expr);
	rows = (Path *) create_projection_path(root, rows->parent, rows, target);
	sorts = (Path *) create_sort_path(root, output, rows,
									  lcons(score, list_copy(expected_order(root, goal))), -1);
	sorts = (Path *) create_sort_path(root, output, sorts,
									  list_concat_copy(keys, list_make2(best, score)), -1);

	node->path = *rows;
	node->path.type = T_CustomPath;
	node->path.pathtype = T_CustomScan;
	node->path.parent = output;
	node->path.pathkeys = NIL;
	node->path.rows = flash_goal_groups(root, goal);
	if (keys == NIL)
		node->path.total_cost =
			rows->startup_cost + (rows->total_cost - rows->startup_cost) / rows->rows;
	node->path.parallel_safe &= is_parallel_safe(root, (Node *) goal->count);
	node->custom_paths = list_make1(sorts);
	node->custom_private = list_make1(goal->count);
	node->methods = &path_methods;
	return &node->path;
}

static Path *
create_aggregates(PlannerInfo *root, RelOptInfo *output, const FlashGoal *goal, Path *best_rows)
{
	AggClauseCosts costs = {0};

	get_agg_clause_costs(root, AGGSPLIT_SIMPLE, &costs);
	return (Path *) create_agg_path(root, output, best_rows, output->reltarget,
									root->parse->groupClause != NIL ? AGG_SORTED : AGG_PLAIN,
									AGGSPLIT_SIMPLE, goal->group_clause,
									(List *) root->parse->havingQual, &costs, best_rows->rows);
}

/* An Agg with no aggregates returns the first row of each group. */
static Path *
create_distinct(PlannerInfo *root, RelOptInfo *output, const FlashGoal *goal, Path *best_rows)
{
	return (Path *) create_agg_path(root, output, best_rows, root->upper_targets[UPPERREL_DISTINCT],
									AGG_SORTED, AGGSPLIT_SIMPLE, goal->group_clause, NIL,
									&(AggClauseCosts){0}, best_rows->rows);
}

static Path *
create_window(RelOptInfo *output, Path *best_rows)
{
	WindowAggPath *window = makeNode(WindowAggPath);

	if (!IsA(linitial(output->pathlist), WindowAggPath))
		return NULL;
	*window = *linitial_node(WindowAggPath, output->pathlist);
	window->subpath = best_rows;
	window->path.rows = best_rows->rows;
	window->path.parallel_safe &= best_rows->parallel_safe;
	window->path.startup_cost = best_rows->startup_cost;
	window->path.total_cost = best_rows->total_cost + cpu_tuple_cost * best_rows->rows;
	return &window->path;
}

Path *
flash_groups_path(PlannerInfo *root, RelOptInfo *output, const FlashGoal *goal, Path *rows)
{
	Path *path = create_best_rows(root, output, goal, rows);
	PathKey *order = flash_make_pathkey(root, goal->groups);

	if (path == NULL || order == NULL)
		return NULL;
	if (goal->grouping == FLASH_BY_AGGREGATES)
		path = create_aggregates(root, output, goal, path);
	else if (goal->grouping == FLASH_BY_DISTINCT)
		path = create_distinct(root, output, goal, path);
	else
		path = create_window(output, path);
	if (path != NULL && (root->parse->groupClause != NIL || !root->parse->hasAggs))
		path->pathkeys = list_make1(order);
	return path;
}
