#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/planmain.h"
#include "optimizer/planner.h"
#include "optimizer/tlist.h"
#include "parser/parsetree.h"
#include "utils/fmgroids.h"

#include "pg/base/compatibility.h"
#include "pg/executor/pass_through.h"
#include "pg/executor/score.h"
#include "pg/executor/sort_node.h"
#include "pg/planner/groups_path.h"
#include "pg/planner/limit.h"
#include "pg/planner/loop_path.h"
#include "pg/planner/race_path.h"
#include "pg/planner/scan_path.h"
#include "pg/planner/sort_path.h"

/* What the nodes up to a Limit need of a path's rows. See FlashSortPrivate. */
typedef struct Demand
{
	bool ordered;
	const LimitPath *limit; /* NULL if there is no telling how many rows they will take */
	bool may_take_more;     /* the limit is only a guess */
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
	{UNARY(CustomPath, custom_paths), 0},
	{UNARY(GatherMergePath, subpath), 0},
	{UNARY(GatherPath, subpath), 0},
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
	{BINARY(RecursiveUnionPath, leftpath, rightpath)},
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
	if (IsA(path, CustomPath) && !flash_is_race_path(path))
		return NULL;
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

/* Does it have a list of inputs, each of whose rows it may return? */
static bool
is_append(const Path *path)
{
	return IsA(path, AppendPath) || IsA(path, MergeAppendPath) || flash_is_race_path(path);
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
		return flash_may_be_late(root, list_nth(root->glob->subpaths, lfirst_int(id) - 1));
	}
#endif
	return false;
}

static List *
ordering_inputs(const Path *path)
{
	List *inputs = inputs_of(path);

	if (flash_is_ordered_loop(path))
		return list_copy_tail(inputs, 1);
	return is_append(path) || inputs == NIL ? inputs : list_make1(linitial(inputs));
}

/* A FlashSort has no inputs that this sees. */
bool
flash_may_be_late(PlannerInfo *root, Path *path)
{
	ListCell *cell;

	if (path->pathkeys == NIL || IsA(path, SortPath) || is_limited_subquery(path))
		return false;
	if (path->pathtype == T_CteScan)
		return cte_may_be_late(root, path);
	foreach (cell, ordering_inputs(path))
		if (flash_may_be_late(root_of_inputs(root, path), lfirst(cell)))
			return true;
	return flash_is_groups_path(path) || flash_is_race_path(path) ||
		   flash_path_may_be_late(root, path);
}

/* The planner leaves out the keys that WHERE fixes. If none is left, all rows are peers. */
static bool
tells_rows_apart(PlannerInfo *root, List *clauses)
{
	return make_pathkeys_for_sortclauses(root, clauses, root->processed_tlist) != NIL;
}

/* Does some function of this window depend on all the rows that follow the current one? */
static bool
needs_all_rows(PlannerInfo *root, const WindowAggPath *path)
{
	const WindowClause *window = path->winclause;
	bool frame_is_open =
		(window->frameOptions & FRAMEOPTION_END_UNBOUNDED_FOLLOWING) ||
		!((window->frameOptions & FRAMEOPTION_ROWS) || tells_rows_apart(root, window->orderClause));
	ListCell *cell;

	foreach (cell, pull_var_clause((Node *) path->path.pathtarget->exprs,
								   PVC_INCLUDE_AGGREGATES | PVC_INCLUDE_WINDOWFUNCS |
									   PVC_INCLUDE_PLACEHOLDERS))
	{
		const WindowFunc *call = lfirst(cell);

		if (IsA(call, WindowFunc) && call->winref == window->winref &&
			(call->winfnoid == F_NTILE || call->winfnoid == F_PERCENT_RANK_ ||
			 call->winfnoid == F_CUME_DIST_ || (frame_is_open && call->winfnoid != F_ROW_NUMBER)))
			return true;
	}
	return false;
}

/* A run condition ends a window without partitions, but in one with them it only drops rows. */
static bool
drops_rows(const WindowAggPath *path)
{
	return path->qual != NIL ||
		   (flash_run_condition(path) != NIL && path->winclause->partitionClause != NIL);
}

/* A strict FlashSort loses the late rows after its first page, so that page must be long enough. */
static Demand
strict_demand(Demand demand, bool limit_holds, bool distinct)
{
	return (Demand){
		.ordered = true,
		.limit = limit_holds && !demand.may_take_more ? demand.limit : NULL,
		.strict = true,
		.distinct = distinct || demand.distinct,
	};
}

static Demand
demand_of_groups(PlannerInfo *root, Demand demand, List *keys, List *having)
{
	return strict_demand(demand, having == NIL && tells_rows_apart(root, keys), true);
}

/*
 * What a path needs of its inputs in order to meet a demand. The Limit's count holds below a node
 * that drops no row. The need for order is handed down where a FlashSort above the node would make
 * it lock rows, or expand sets, that are never fetched.
 */
static Demand
demand_on_inputs(PlannerInfo *root, Path *path, Demand demand)
{
	switch (nodeTag(path))
	{
		case T_LockRowsPath:
			return demand;
		case T_SubqueryScanPath:
			return path->parent->baserestrictinfo == NIL && path->param_info == NULL ? demand
																					 : (Demand){0};
		case T_ProjectionPath:
			demand.ordered &= IsA(((ProjectionPath *) path)->subpath, ProjectSetPath);
			return demand;
		case T_ProjectSetPath:
			return (Demand){
				.ordered = demand.ordered, .limit = demand.limit, .may_take_more = true};
		case T_AppendPath:
		case T_MergeAppendPath:
		case T_IncrementalSortPath:
			demand.ordered = false;
			return demand;
		case T_WindowAggPath:
			return strict_demand(demand,
								 !needs_all_rows(root, (WindowAggPath *) path) &&
									 !drops_rows((WindowAggPath *) path),
								 false);
		case T_UpperUniquePath:
			return strict_demand(demand, true, true);
		case T_GroupPath:
			return demand_of_groups(root, demand, ((GroupPath *) path)->groupClause,
									((GroupPath *) path)->qual);
		case T_AggPath:
			if (((AggPath *) path)->aggstrategy != AGG_SORTED)
				return strict_demand(demand, false, true);
			return demand_of_groups(root, demand, ((AggPath *) path)->groupClause,
									((AggPath *) path)->qual);
		case T_GroupingSetsPath:
		case T_MergePath:
		case T_SetOpPath:
			return strict_demand(demand, false, true);
		default:
			return (Demand){0};
	}
}

/* The child was planned as a Sort, so that the planner would find the keys among its columns. */
static Plan *
make_plan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets, List *clauses,
		  List *children)
{
	Sort *keys = linitial_node(Sort, children);
	Plan *input = outerPlan(keys);

	keys->plan = (Plan){.type = T_Sort};
	return flash_pass_through_plan(&flash_sort_methods, input,
								   lappend(list_copy(path->custom_private), keys),
								   FLASH_SORT_OFFSET + 1);
}

static const CustomPathMethods path_methods = {
	.CustomName = FLASH_SORT_NAME,
	.PlanCustomPath = make_plan,
};

/* The columns to sort: volatile ones wait until their rows are in order, as they do for a Sort. */
static PathTarget *
columns_to_sort(Path *path)
{
	const PathTarget *target = path->pathtarget;
	PathTarget *columns = create_empty_pathtarget();
	List *postponed = NIL;
	ListCell *cell;

	foreach (cell, target->exprs)
	{
		Index reference = get_pathtarget_sortgroupref(target, foreach_current_index(cell));

		if (reference == 0 && !flash_is_repeatable(lfirst(cell)) &&
			is_projection_capable_path(path))
			postponed = lappend(postponed, lfirst(cell));
		else
			add_column_to_pathtarget(columns, lfirst(cell), reference);
	}
	add_new_columns_to_pathtarget(
		columns,
		pull_var_clause((Node *) postponed, PVC_INCLUDE_AGGREGATES | PVC_INCLUDE_WINDOWFUNCS |
												PVC_INCLUDE_PLACEHOLDERS));
	return columns;
}

/*
 * A path may claim more keys than anything above it needs, and lack the columns for them. Returns
 * those that it has the means to sort by, and adds their expressions to the columns.
 */
static List *
keys_to_sort(PlannerInfo *root, const Path *path, PathTarget *columns)
{
	List *keys = NIL;
	ListCell *cell;

	foreach (cell, path->pathkeys)
	{
		EquivalenceClass *class = lfirst_node(PathKey, cell)->pk_eclass;
		const EquivalenceMember *member = NULL;
		ListCell *column;

		foreach (column, columns->exprs)
			if (member == NULL)
				member = find_ec_member_matching_expr(class, lfirst(column), path->parent->relids);
		if (member == NULL)
			member =
				find_computable_ec_member(root, class, columns->exprs, path->parent->relids, false);
		if (member == NULL)
			break;
		add_new_column_to_pathtarget(columns, member->em_expr);
		keys = lappend(keys, lfirst(cell));
	}
	return keys;
}

static Path *
with_target(PlannerInfo *root, Path *path, PathTarget *target)
{
	if (equal(path->pathtarget->exprs, target->exprs))
		return path;
	return (Path *) create_projection_path(root, path->parent, path, target);
}

/* A FlashSort does the work of an Incremental Sort itself. */
static Path *
input_to_sort(Path *path)
{
	Path *input = IsA(path, ProjectionPath) ? ((ProjectionPath *) path)->subpath : path;

	return IsA(input, IncrementalSortPath) ? ((SortPath *) input)->subpath : path;
}

/*
 * It has the costs of `path`, as the choice of plan is made. Its relation has no conditions, or the
 * constant ones would be tested once more. Where the limit is a guess, the OFFSET counts other rows
 * than these, and is left to the FlashSort above.
 */
static Path *
create_flash_sort(PlannerInfo *root, Path *path, Demand demand)
{
	CustomPath *sort = makeNode(CustomPath);
	PathTarget *columns = columns_to_sort(path);
	List *keys = keys_to_sort(root, path, columns);
	const LimitPath *limit = demand.limit;

	if (keys == NIL)
		return path;
	sort->path = *path;
	sort->path.type = T_CustomPath;
	sort->path.pathtype = T_CustomScan;
	sort->path.pathtarget = set_pathtarget_cost_width(root, columns);
	sort->path.parent = memcpy(palloc(sizeof(RelOptInfo)), path->parent, sizeof(RelOptInfo));
	sort->path.parent->baserestrictinfo = NIL;
	sort->custom_paths = list_make1(create_sort_path(
		root, path->parent, with_target(root, input_to_sort(path), columns), keys, -1));
	sort->custom_private =
		list_make5(limit != NULL ? limit->limitCount : NULL,
				   limit != NULL && !demand.may_take_more ? limit->limitOffset : NULL,
				   makeBoolean(demand.strict), makeBoolean(demand.distinct),
				   makeBoolean(list_length(keys) > 1 && !IsA(path, ProjectSetPath)));
	sort->methods = &path_methods;
	return with_target(root, &sort->path, path->pathtarget);
}

/*
 * Inputs come first, so that one FlashSort low in the tree serves all the nodes above it. Only one
 * whose limit is a guess needs another, for the late rows that it returns if its input runs out.
 */
static Path *
meet_demand(PlannerInfo *root, Path *path, Demand demand)
{
	List *inputs = is_limited_subquery(path) ? NIL : list_copy(inputs_of(path));
	bool stays_late = IsA(path, ProjectSetPath) && flash_may_be_late(root, path);
	bool changed = false;
	ListCell *cell;

	foreach (cell, inputs)
	{
		Path *input = lfirst(cell);

		lfirst(cell) =
			meet_demand(root_of_inputs(root, path), input, demand_on_inputs(root, path, demand));
		changed |= lfirst(cell) != input;
	}
	if (changed)
		path = with_inputs(path, inputs);
	if (demand.ordered && has_useful_pathkeys(root, path->parent) &&
		(stays_late || flash_may_be_late(root, path)))
		path = create_flash_sort(root, path, demand);
	return path;
}

Path *
flash_sort_for_count(PlannerInfo *root, Path *path, Expr *count, bool distinct)
{
	LimitPath limit = {.limitCount = (Node *) count};

	return meet_demand(root, path,
					   (Demand){.ordered = true, .limit = &limit, .distinct = distinct});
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
