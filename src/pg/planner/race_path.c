#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/geqo.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/tlist.h"

#include "pg/executor/pass_through.h"
#include "pg/executor/race_node.h"
#include "pg/executor/valve_node.h"
#include "pg/planner/limit.h"
#include "pg/planner/loop_path.h"
#include "pg/planner/order.h"
#include "pg/planner/race_path.h"
#include "pg/planner/repetition.h"
#include "pg/planner/rival_plan.h"
#include "pg/planner/scan_path.h"

/*
 * A FlashScan can do whatever a bitmap heap scan does, but its set of TIDs has a bit for each row
 * of the table. An index that is expected to leave this few rows is therefore given a turn first.
 */
#define FEW_ROWS 64

/* What a path's estimates were, while it has others. */
typedef struct Estimate
{
	Path *path;
	Cardinality rows;
	Cost total_cost;
} Estimate;

static set_rel_pathlist_hook_type next_rel_hook;
static join_search_hook_type next_search_hook;

/* The sorted path was planned with a Sort, so that the planner would find the key's column. */
static Plan *
make_plan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets, List *clauses,
		  List *children)
{
	Sort *keys = lsecond_node(Sort, children);
	Plan *rival = flash_rival_plan(outerPlan(keys));
	Plan *race;

	keys->plan = (Plan){.type = T_Sort};
	race = flash_pass_through_plan(&flash_race_methods, linitial(children),
								   lappend(list_copy(path->custom_private), keys),
								   FLASH_RACE_OFFSET + 1);
	innerPlan(race) = rival;
	return race;
}

static const CustomPathMethods path_methods = {
	.CustomName = FLASH_RACE_NAME,
	.PlanCustomPath = make_plan,
};

bool
flash_is_race_path(const Path *path)
{
	return IsA(path, CustomPath) && ((const CustomPath *) path)->methods == &path_methods;
}

/* Does a FlashScan, of which few rows are wanted, drive the path and give it the query's order? */
static bool
is_ordered_by_scan(const PlannerInfo *root, Path *path)
{
	ListCell *cell;

	if (path->param_info != NULL || path->pathkeys == NIL ||
		linitial(path->pathkeys) != linitial(root->query_pathkeys))
		return false;
	if (flash_is_ordered_loop(path))
		return true;
	if (IsA(path, NestPath))
		return is_ordered_by_scan(root, ((JoinPath *) path)->outerjoinpath);
	if (!IsA(path, MergeAppendPath) && !IsA(path, AppendPath))
		return flash_is_limited_scan(path);
	foreach (cell, IsA(path, AppendPath) ? ((AppendPath *) path)->subpaths
										 : ((MergeAppendPath *) path)->subpaths)
		if (is_ordered_by_scan(root, lfirst(cell)))
			return true;
	return false;
}

static List *
paths_of(const PlannerInfo *root, const RelOptInfo *rel, bool ordered)
{
	List *paths = NIL;
	ListCell *cell;

	foreach (cell, rel->pathlist)
		if (is_ordered_by_scan(root, lfirst(cell)) == ordered)
			paths = lappend(paths, lfirst(cell));
	return paths;
}

static Path *
cheapest(List *paths)
{
	return get_cheapest_path_for_pathkeys(paths, NIL, NULL, TOTAL_COST, false);
}

static RelOptInfo *
search(PlannerInfo *root, int levels, List *rels)
{
	if (next_search_hook != NULL)
		return next_search_hook(root, levels, rels);
	if (enable_geqo && levels >= geqo_threshold)
		return geqo(root, levels, rels);
	return standard_join_search(root, levels, rels);
}

static RelOptInfo *
search_with_paths(PlannerInfo *root, int levels, List *rels, RelOptInfo *rel, List *paths)
{
	List *own_paths = rel->pathlist;
	RelOptInfo *joined;

	rel->pathlist = paths;
	set_cheapest(rel);
	joined = search(root, levels, rels);
	rel->pathlist = own_paths;
	set_cheapest(rel);
	return joined;
}

/* Price a table's whole scans as if its conditions kept every row. Adds what they were to a list.
 */
static List *
expect_all_rows(RelOptInfo *rel, List *estimates)
{
	ListCell *cell;

	foreach (cell, rel->pathlist)
	{
		Path *path = lfirst(cell);
		Estimate *estimate = palloc(sizeof(Estimate));

		*estimate = (Estimate){path, path->rows, path->total_cost};
		estimates = lappend(estimates, estimate);
		if (path->param_info != NULL)
			continue;
		path->rows = Max(path->rows, rel->tuples);
		path->total_cost =
			Max(path->total_cost, rel->pages * seq_page_cost + rel->tuples * cpu_tuple_cost);
	}
	return estimates;
}

/*
 * The ordered plan can win only if the joins keep many rows, so it is planned for that. It then
 * looks its rows up in the other tables, and does not count on reading the few that they have. The
 * search leaves no trace, as GEQO's do not.
 */
static Path *
plan_ordered(PlannerInfo *root, int levels, List *rels, RelOptInfo *scanned)
{
	int known_joins = list_length(root->join_rel_list);
	List *partial_paths = scanned->partial_pathlist;
	List *estimates = NIL;
	RelOptInfo *joined;
	ListCell *cell;

	foreach (cell, rels)
		if (lfirst(cell) != scanned)
			estimates = expect_all_rows(lfirst(cell), estimates);
	scanned->partial_pathlist = NIL;
	joined = search_with_paths(root, levels, rels, scanned, paths_of(root, scanned, true));
	scanned->partial_pathlist = partial_paths;
	foreach (cell, estimates)
	{
		const Estimate *estimate = lfirst(cell);

		estimate->path->rows = estimate->rows;
		estimate->path->total_cost = estimate->total_cost;
	}
	foreach (cell, rels)
		set_cheapest(lfirst(cell));
	root->join_rel_list = list_truncate(root->join_rel_list, known_joins);
	root->join_rel_hash = NULL;
	return cheapest(paths_of(root, joined, true));
}

static Path *
project(PlannerInfo *root, Path *path, PathTarget *target)
{
	return (Path *) create_projection_path(root, path->parent, path, target);
}

/*
 * Both plans give the key as a column, in which the nodes above find it. It is the distance, unless
 * the scan has no order and its rival is presorted.
 */
static Path *
create_race(PlannerInfo *root, RelOptInfo *rel, Path *ordered, Path *unordered)
{
	CustomPath *race = makeNode(CustomPath);
	bool is_presorted = ordered->pathkeys == NIL;
	PathKey *key = linitial(is_presorted ? unordered->pathkeys : ordered->pathkeys);
	PathTarget *target = copy_pathtarget(rel->reltarget);
	const EquivalenceMember *distance =
		find_computable_ec_member(root, key->pk_eclass, target->exprs, rel->relids, false);
	bool is_bounded = is_presorted || flash_limit_bounds_joins(root);

	if (distance == NULL)
		elog(ERROR, "could not compute the distance to race by");
	add_new_column_to_pathtarget(target, distance->em_expr);
	race->path = *ordered;
	race->path.type = T_CustomPath;
	race->path.pathtype = T_CustomScan;
	race->path.parent = rel;
	race->path.pathtarget = set_pathtarget_cost_width(root, target);
	race->path.pathkeys = is_presorted ? NIL : list_make1(key);
	race->path.parallel_safe &= unordered->parallel_safe &&
								is_parallel_safe(root, (Node *) root->parse->limitCount) &&
								is_parallel_safe(root, (Node *) root->parse->limitOffset);
	race->path.total_cost = ordered->startup_cost + unordered->total_cost;
	race->custom_paths = list_make2(
		project(root, ordered, target),
		create_sort_path(root, rel, project(root, unordered, target), list_make1(key), -1));
	race->custom_private = list_make4(
		is_bounded ? root->parse->limitCount : NULL, is_bounded ? root->parse->limitOffset : NULL,
		makeBoolean(IsA(unordered, NestPath)), makeBoolean(is_presorted));
	race->methods = &path_methods;
	return &race->path;
}

/* It claims all the rows that it may have, lest the nodes above count on few, and sort them all. */
static void
make_only_path(PlannerInfo *root, RelOptInfo *rel, Path *path, double most_rows)
{
	path->rows = Max(path->rows, most_rows);
	rel->pathlist =
		list_make1(flash_is_race_path(path) ? project(root, path, rel->reltarget) : path);
	rel->partial_pathlist = NIL;
}

static bool
may_race(const PlannerInfo *root)
{
	return enable_sort && flash_may_join_twice(root);
}

bool
flash_race_presorted(PlannerInfo *root, RelOptInfo *rel, Path *scan, Path *presorted)
{
	if (!may_race(root))
		return false;
	make_only_path(root, rel, create_race(root, rel, scan, presorted), 0);
	return true;
}

/* Leave no choice to an estimate, unless the table is sure to have at most one row that passes. */
static void
settle_table(PlannerInfo *root, RelOptInfo *rel, Index number, RangeTblEntry *entry)
{
	Path *scan;
	Path *unordered;

	if (next_rel_hook != NULL)
		next_rel_hook(root, rel, number, entry);
	if (rel->indexlist == NIL || bms_membership(root->all_baserels) != BMS_SINGLETON ||
		!flash_order_is_requested(root))
		return;
	scan = cheapest(paths_of(root, rel, true));
	if (scan == NULL || !IsA(scan, CustomPath) || !flash_scan_is_filtered(scan) ||
		relation_has_unique_index_for(root, rel, NIL, NIL, NIL))
		return;
	unordered = cheapest(paths_of(root, rel, false));
	if (unordered == NULL || unordered->pathtype == T_SeqScan ||
		(((CustomPath *) scan)->custom_paths != NIL && unordered->rows > FEW_ROWS))
		make_only_path(root, rel, scan, rel->tuples);
	else if (may_race(root))
		make_only_path(root, rel, create_race(root, rel, scan, unordered), rel->tuples);
}

/* The one of the query's relations that can be read both with and without the order, or NULL. */
static RelOptInfo *
find_scanned(const PlannerInfo *root, List *rels)
{
	RelOptInfo *scanned = NULL;
	Relids all = NULL;
	ListCell *cell;

	foreach (cell, rels)
	{
		RelOptInfo *rel = lfirst(cell);

		all = bms_add_members(all, rel->relids);
		if (paths_of(root, rel, true) != NIL && cheapest(paths_of(root, rel, false)) != NULL)
			scanned = rel;
	}
	return bms_is_subset(root->all_baserels, all) ? scanned : NULL;
}

static RelOptInfo *
race_joins(PlannerInfo *root, RelOptInfo *joined, Path *ordered, Path *unordered, double most_rows)
{
	make_only_path(root, joined, create_race(root, joined, ordered, unordered), most_rows);
	set_cheapest(joined);
	return joined;
}

/*
 * A scan that takes its vector from another table has no order until the two are joined, so one
 * search finds both plans. With no third table, the scan knows all conditions and needs no rival.
 */
static RelOptInfo *
search_once(PlannerInfo *root, int levels, List *rels)
{
	RelOptInfo *joined = search(root, levels, rels);
	Path *ordered;
	Path *unordered;
	double most_rows = 0;

	if (root->query_pathkeys == NIL || !bms_is_subset(root->all_baserels, joined->relids))
		return joined;
	ordered = get_cheapest_path_for_pathkeys(paths_of(root, joined, true), NIL, NULL, STARTUP_COST,
											 false);
	unordered = cheapest(paths_of(root, joined, false));
	if (ordered == NULL || unordered == NULL)
		return joined;
	for (int i = -1; (i = bms_next_member(root->all_baserels, i)) >= 0;)
		most_rows = Max(most_rows, root->simple_rel_array[i]->tuples);
	if (bms_num_members(root->all_baserels) == 2 && flash_is_ordered_loop(ordered))
		ordered->rows = Max(ordered->rows, most_rows);
	else if (may_race(root))
		return race_joins(root, joined, ordered, unordered, most_rows);
	return joined;
}

static RelOptInfo *
search_twice(PlannerInfo *root, int levels, List *rels)
{
	RelOptInfo *scanned = root->query_pathkeys != NIL ? find_scanned(root, rels) : NULL;
	RelOptInfo *joined;
	Path *ordered = NULL;

	if (scanned != NULL && may_race(root))
		ordered = plan_ordered(root, levels, rels, scanned);
	if (ordered == NULL)
		return scanned == NULL ? search_once(root, levels, rels) : search(root, levels, rels);
	joined = search_with_paths(root, levels, rels, scanned, paths_of(root, scanned, false));
	if (IS_DUMMY_REL(joined))
		return joined;
	return race_joins(root, joined, ordered, joined->cheapest_total_path, scanned->tuples);
}

void
flash_install_race_hooks(void)
{
	RegisterCustomScanMethods(&flash_race_methods);
	RegisterCustomScanMethods(&flash_valve_methods);
	next_rel_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = settle_table;
	next_search_hook = join_search_hook;
	join_search_hook = search_twice;
}
