#include "postgres.h"

#include "optimizer/cost.h"
#include "optimizer/paths.h"

#include "pg/executor/score.h"
#include "pg/planner/bitmap_path.h"

/* A bitmap's conditions are tested again among the filters. */
static List *
repeatable_conditions(List *conditions, List *more_conditions)
{
	List *result = NIL;
	ListCell *cell;

	foreach (cell, conditions)
		if (flash_is_repeatable((Node *) lfirst_node(RestrictInfo, cell)->clause))
			result = lappend(result, lfirst(cell));
	return list_concat(result, more_conditions);
}

/* A copy of `rel` that has no paths or joins, and only the indexes that give bitmaps. */
static RelOptInfo *
copy_for_bitmaps(const RelOptInfo *rel, List *more_conditions)
{
	RelOptInfo *copy = memcpy(palloc(sizeof(RelOptInfo)), rel, sizeof(RelOptInfo));
	ListCell *cell;

	copy->pathlist = copy->partial_pathlist = copy->joininfo = copy->indexlist = NIL;
	copy->has_eclass_joins = copy->consider_parallel = copy->consider_startup = false;
	copy->baserestrictinfo = repeatable_conditions(rel->baserestrictinfo, more_conditions);
	foreach (cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);

		if (!index->amhasgetbitmap)
			continue;
		index = memcpy(palloc(sizeof(IndexOptInfo)), index, sizeof(IndexOptInfo));
		index->rel = copy;
		index->amhasgettuple = false;
		index->indrestrictinfo = repeatable_conditions(index->indrestrictinfo, more_conditions);
		copy->indexlist = lappend(copy->indexlist, index);
	}
	return copy;
}

/* The table's own list will have lost this path if the estimates favoured any other. */
List *
flash_bitmap_paths(PlannerInfo *root, RelOptInfo *rel, RestrictInfo *join)
{
	RelOptInfo *copy;

	if (!enable_bitmapscan || list_length(rel->indexlist) == 1)
		return NIL;
	copy = copy_for_bitmaps(rel, join != NULL ? list_make1(join) : NIL);
	create_index_paths(root, copy);
	return list_truncate(copy->pathlist, 1);
}

/*
 * The child was planned as a bitmap heap scan, perhaps under a gate. Only its bitmap is wanted; or
 * each of an intersection's, cheapest first, since the scan may not need them all.
 */
List *
flash_bitmap_plans(Plan *plan)
{
	while (!IsA(plan, BitmapHeapScan))
		plan = outerPlan(plan);
	plan = outerPlan(plan);
	return IsA(plan, BitmapAnd) ? ((BitmapAnd *) plan)->bitmapplans : list_make1(plan);
}
