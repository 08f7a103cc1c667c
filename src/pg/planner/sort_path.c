#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/planner.h"
#include "parser/parsetree.h"
#include "utils/fmgroids.h"

#include "pg/executor/score.h"
#include "pg/executor/sort_node.h"
#include "pg/planner/limit.h"
#include "pg/planner/scan_path.h"
#include "pg/planner/sort_path.h"

/* What the nodes up to a Limit need of a path's rows. See FlashSortPrivate. */
typedef struct Demand
{
	bool ordered;
	const LimitPath *limit; /* NULL if there is no telling how many rows they will take */
	bool strict;
	bool distinct;
} Demand;

/* Where a kind of path has its inputs. The first is the one whose order it keeps, if any. */
typedef struct Shape
{
	NodeTag tag;
	size_t size;
	size_t first; /* a Path, or a List of them */
	size_t second;
} Shape;

#define UNARY(type, input) T_##type, sizeof(type), offsetof(type, input)
#define BINARY(type, first, second) UNARY(type, first), offsetof(type, second)

static const Shape shapes[] = {
	{UNARY(AggPath, subpath), 0},
	{UNARY(AppendPath, subpaths), 0},
	{UNARY(GroupPath, subpath), 0},
	{UNARY(GroupingSetsPath, subpath), 0},
	{BINARY(HashPath, jpath.outerjoinpath, jpath.innerjoinpath)},
	{UNARY(IncrementalSortPath, spath.subpath), 0},
	{UNARY(LimitPath, subpath), 0},
	{UNARY(LockRowsPath, subpath), 0},
	{UNARY(MaterialPath, subpath), 0},
	{UNARY(MemoizePath, subpath), 0},
	{UNARY(MergeAppendPath, subpaths), 0},
	{BINARY(MergePath, jpath.outerjoinpath, jpath.innerjoinpath)},
	{BINARY(NestPath, jpath.outerjoinpath, jpath.innerjoinpath)},
	{UNARY(ProjectSetPath, subpath), 0},
	{UNARY(ProjectionPath, subpath), 0},
#if PG_VERSION_NUM >= 180000
	{BINARY(SetOpPath, leftpath, rightpath)},
#else
	{UNARY(SetOpPath, subpath), 0},
#endif
	{UNARY(SortPath, subpath), 0},
	{UNARY(SubqueryScanPath, subpath), 0},
	{UNARY(UniquePath, subpath), 0},
	{UNARY(UpperUniquePath, subpath), 0},
	{UNARY(WindowAggPath, subpath), 0},
};

static create_upper_paths_hook_type next_upper_hook;

static const Shape *
shape_of(const Path *path)
{
	for (size_t i = 0; i < lengthof(shapes); i++)
		if (shapes[i].tag == nodeTag(path))
			return &shapes[i];
	return NULL;
}

static Node **
member_at(const Path *path, size_t offset)
{
	return (Node **) ((const char *) path + offset);
}

static bool
is_append(const Path *path)
{
	return IsA(path, AppendPath) || IsA(path, MergeAppendPath);
}

static List *
inputs_of(const Path *path)
{
	const Shape *shape = shape_of(path);

	if (shape == NULL)
		return NIL;
	if (is_append(path))
		return (List *) *member_at(path, shape->first);
	if (shape->second == 0)
		return list_make1(*member_at(path, shape->first));
	return list_make2(*member_at(path, shape->first), *member_at(path, shape->second));
}

/* A copy, since the path may also be part of another, which needs something else of it. */
static Path *
with_inputs(const Path *path, List *inputs)
{
	const Shape *shape = shape_of(path);
	Path *copy = memcpy(palloc(shape->size), path, shape->size);

	*member_at(copy, shape->first) = is_append(path) ? (Node *) inputs : linitial(inputs);
	if (shape->second != 0)
		*member_at(copy, shape->second) = lsecond(inputs);
	return copy;
}

static PlannerInfo *
root_of_inputs(PlannerInfo *root, const Path *path)
{
	return IsA(path, SubqueryScanPath) ? path->parent->subroot : root;
}

/* A subquery with a LIMIT of its own has been seen to when it was planned. */
static bool
is_limited_subquery(const Path *path)
{
	return IsA(path, SubqueryScanPath) && flash_has_limit(path->parent->subroot);
}

static bool may_be_late(PlannerInfo *root, Path *path);

/* From version 17 on, the scan of a CTE claims the order of the CTE's own path. */
static bool
cte_may_be_late(PlannerInfo *root, const Path *scan)
{
#if PG_VERSION_NUM >= 170000
	const RangeTblEntry *entry = planner_rt_fetch(scan->parent->relid, root);
	ListCell *cte;
	ListCell *id;

	for (Index level = 0; level < entry->ctelevelsup; level++)
		root = root->parent_root;
	forboth(cte, root->parse->cteList, id, root->cte_plan_ids)
	{
		if (strcmp(lfirst_node(CommonTableExpr, cte)->ctename, entry->ctename) != 0)
			continue;
		root = list_nth(root->glob->subroots, lfirst_int(id) - 1);
		return may_be_late(root, list_nth(root->glob->subpaths, lfirst_int(id) - 1));
	}
#endif
	return false;
}

/* May the path's rows break the order that it claims? A FlashSort has no inputs that this sees. */
static bool
may_be_late(PlannerInfo *root, Path *path)
{
	ListCell *cell;

	if (path->pathkeys == NIL || IsA(path, SortPath) || is_limited_subquery(path))
		return false;
	if (path->pathtype == T_CteScan)
		return cte_may_be_late(root, path);
	foreach (cell, inputs_of(path))
		if ((is_append(path) || foreach_current_index(cell) == 0) &&
			may_be_late(root_of_inputs(root, path), lfirst(cell)))
			return true;
	return flash_path_may_be_late(root, path);
}

/* Does some function of this window depend on all the rows that follow the current one? */
static bool
needs_all_rows(Node *node, void *context)
{
	const WindowClause *window = context;
	Oid function;

	if (node == NULL)
		return false;
	if (!IsA(node, WindowFunc) || ((WindowFunc *) node)->winref != window->winref)
		return expression_tree_walker(node, needs_all_rows, context);
	function = ((WindowFunc *) node)->winfnoid;
	if (function == F_NTILE || function == F_PERCENT_RANK_ || function == F_CUME_DIST_)
		return true;
	return function != F_ROW_NUMBER &&
		   ((window->frameOptions & FRAMEOPTION_END_UNBOUNDED_FOLLOWING) ||
			(window->orderClause == NIL && !(window->frameOptions & FRAMEOPTION_ROWS)));
}

static Demand
demand_of_groups(Demand demand, bool keeps_all_groups)
{
	return (Demand){true, keeps_all_groups ? demand.limit : NULL, .strict = true, .distinct = true};
}

/*
 * What a path needs of its inputs in order to meet a demand. The Limit's count holds below a node
 * that drops no row. The need for order is handed down where a FlashSort above the node would make
 * it lock rows, or call functions, that are never fetched.
 */
static Demand
demand_on_inputs(Path *path, Demand demand)
{
	Node *targets = (Node *) path->pathtarget->exprs;

	switch (nodeTag(path))
	{
		case T_LockRowsPath:
			return demand;
		case T_SubqueryScanPath:
			return path->parent->baserestrictinfo == NIL && path->param_info == NULL ? demand
																					 : (Demand){0};
		case T_ProjectionPath:
			demand.ordered &= contain_volatile_functions(targets) || contain_subplans(targets);
			return demand;
		case T_AppendPath:
		case T_MergeAppendPath:
		case T_IncrementalSortPath:
			demand.ordered = false;
			return demand;
		case T_WindowAggPath:
			if (needs_all_rows(targets, ((WindowAggPath *) path)->winclause))
				demand.limit = NULL;
			demand.ordered = demand.strict = true;
			return demand;
		case T_UpperUniquePath:
			return demand_of_groups(demand, true);
		case T_GroupPath:
			return demand_of_groups(demand, ((GroupPath *) path)->qual == NIL);
		case T_AggPath:
			return demand_of_groups(demand, ((AggPath *) path)->aggstrategy == AGG_SORTED &&
												((AggPath *) path)->qual == NIL);
		case T_GroupingSetsPath:
		case T_MergePath:
		case T_SetOpPath:
			return demand_of_groups(demand, false);
		default:
			return (Demand){0};
	}
}

/* The child was planned as a Sort, so that the planner would find the keys among its columns. */
static Plan *
make_plan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets, List *clauses,
		  List *children)
{
	CustomScan *node = makeNode(CustomScan);
	Sort *keys = linitial_node(Sort, children);

	node->scan.plan.targetlist = copyObject(keys->plan.targetlist);
	node->custom_scan_tlist = copyObject(keys->plan.targetlist);
	outerPlan(node) = outerPlan(keys);
	keys->plan = (Plan){.type = T_Sort};
	node->custom_private = lappend(copyObject(path->custom_private), keys);
	node->methods = &flash_sort_methods;
	return &node->scan.plan;
}

static const CustomPathMethods path_methods = {
	.CustomName = FLASH_SORT_NAME,
	.PlanCustomPath = make_plan,
};

/*
 * It has the costs of `path`, as the choice of plan is made. It does the work of an Incremental
 * Sort itself. Its relation has no conditions, or the constant ones would be tested once more.
 */
static Path *
create_flash_sort(PlannerInfo *root, Path *path, Demand demand)
{
	CustomPath *sort = makeNode(CustomPath);
	Path *input = IsA(path, IncrementalSortPath) ? ((SortPath *) path)->subpath : path;

	sort->path = *path;
	sort->path.type = T_CustomPath;
	sort->path.pathtype = T_CustomScan;
	sort->path.parent = memcpy(palloc(sizeof(RelOptInfo)), path->parent, sizeof(RelOptInfo));
	sort->path.parent->baserestrictinfo = NIL;
	sort->custom_paths =
		list_make1(create_sort_path(root, path->parent, input, path->pathkeys, -1));
	sort->custom_private = list_make4(demand.limit != NULL ? demand.limit->limitCount : NULL,
									  demand.limit != NULL ? demand.limit->limitOffset : NULL,
									  makeBoolean(demand.strict), makeBoolean(demand.distinct));
	sort->methods = &path_methods;
	return &sort->path;
}

/* Inputs come first, so that one FlashSort low in the tree serves all the nodes above it. */
static Path *
meet_demand(PlannerInfo *root, Path *path, Demand demand)
{
	List *inputs = is_limited_subquery(path) ? NIL : list_copy(inputs_of(path));
	bool changed = false;
	ListCell *cell;

	foreach (cell, inputs)
	{
		Path *input = lfirst(cell);

		lfirst(cell) =
			meet_demand(root_of_inputs(root, path), input, demand_on_inputs(path, demand));
		changed |= lfirst(cell) != input;
	}
	if (changed)
		path = with_inputs(path, inputs);
	if (demand.ordered && has_useful_pathkeys(root, path->parent) && may_be_late(root, path))
		path = create_flash_sort(root, path, demand);
	return path;
}

static void
sort_late_rows(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input, RelOptInfo *output,
			   void *extra)
{
	ListCell *cell;

	if (next_upper_hook != NULL)
		next_upper_hook(root, stage, input, output, extra);
	if (stage != UPPERREL_FINAL || !flash_has_limit(root))
		return;
	foreach (cell, output->pathlist)
	{
		LimitPath *limit = lfirst(cell);
		Demand demand = {.ordered = true};

		if (!IsA(limit, LimitPath))
			continue;
		if (flash_is_repeatable(limit->limitCount) && flash_is_repeatable(limit->limitOffset))
			demand.limit = limit;
		limit->subpath = meet_demand(root, limit->subpath, demand);
	}
}

void
flash_install_sort_hook(void)
{
	RegisterCustomScanMethods(&flash_sort_methods);
	next_upper_hook = create_upper_paths_hook;
	create_upper_paths_hook = sort_late_rows;
}
