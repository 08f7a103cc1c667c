#include "postgres.h"

#include <float.h>
#include <math.h>

#include "access/table.h"
#include "access/tableam.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/paramassign.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"

#include "core/search/stream.h"
#include "pg/base/compatibility.h"
#include "pg/base/settings.h"
#include "pg/executor/scan_node.h"
#include "pg/executor/scan_plan.h"
#include "pg/planner/bitmap_path.h"
#include "pg/planner/index_cost.h"
#include "pg/planner/join.h"
#include "pg/planner/keys.h"
#include "pg/planner/limit.h"
#include "pg/planner/order.h"
#include "pg/planner/repetition.h"
#include "pg/planner/scan_path.h"

/* At its worst a FlashScan turns into an unordered scan. It must lose where its order is no use. */
#define PRICE_OVER_UNORDERED 1.05

/* A table's conditions, as RestrictInfos, by when a FlashScan tests them. */
typedef struct Conditions
{
	List *filters;
	List *thresholds;
	List *volatiles;
} Conditions;

typedef struct FlashScanPath
{
	CustomPath custom;
	FlashScanPlan plan;
	SubPlan *key_plan; /* see FlashJoinFilter */
	bool has_volatiles;
} FlashScanPath;

static set_rel_pathlist_hook_type next_rel_hook;

static bool
is_flash_index_path(const Path *path)
{
	return IsA(path, IndexPath) &&
		   ((const IndexPath *) path)->indexinfo->amcostestimate == flash_cost_estimate;
}

static bool
has_distance(Node *node, void *context)
{
	const FlashMeasure *measure = context;

	if (node == NULL)
		return false;
	if (IsA(node, OpExpr) &&
		((OpExpr *) node)->opno == measure->operator&&
								   list_member(((OpExpr *) node)->args, measure->value))
		return true;
	return expression_tree_walker(node, has_distance, context);
}

/*
 * Each run keeps the order of `clauses`, in which policies come first. Returns false if a policy is
 * volatile: it would have to wait, and nothing may be tested before it.
 */
static bool
classify(const PlannerInfo *root, List *clauses, FlashMeasure measure, Conditions *conditions)
{
	ListCell *cell;

	*conditions = (Conditions){0};
	foreach (cell, clauses)
	{
		RestrictInfo *info = lfirst_node(RestrictInfo, cell);
		bool is_policy = info->security_level < root->qual_security_level;
		FlashThreshold threshold;

		if (info->pseudoconstant)
			continue;
		if (flash_is_volatile(root, (Node *) info->clause))
		{
			if (is_policy)
				return false;
			conditions->volatiles = lappend(conditions->volatiles, info);
		}
		else if (!is_policy && (flash_match_threshold(info->clause, measure, &threshold) ||
								has_distance((Node *) info->clause, &measure)))
			conditions->thresholds = lappend(conditions->thresholds, info);
		else
			conditions->filters = lappend(conditions->filters, info);
	}
	return true;
}

static Plan *
make_plan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets, List *clauses,
		  List *children)
{
	FlashScanPlan plan = ((FlashScanPath *) path)->plan;
	CustomScan *scan = makeNode(CustomScan);
	Conditions conditions;

	classify(root, clauses, flash_scan_plan_measure(&plan), &conditions);
	plan.filter_count = list_length(conditions.filters);
	plan.threshold_count = list_length(conditions.thresholds);
	plan.distance_parameter = assign_special_exec_param(root);
	flash_scan_plan_pack(&plan, scan);
	scan->scan.plan.qual = extract_actual_clauses(
		list_concat(list_concat(conditions.filters, conditions.thresholds), conditions.volatiles),
		false);
	scan->scan.plan.targetlist = targets;
	scan->scan.scanrelid = rel->relid;
	scan->flags = path->flags;
	scan->methods = &flash_scan_methods;
	if (plan.join_test != NULL)
		root->init_plans =
			list_append_unique_ptr(root->init_plans, ((FlashScanPath *) path)->key_plan);

	/* Ask the nested loop above for any columns that the scan takes from its outer row. */
	process_subquery_nestloop_params(root, rel->subplan_params);
	if (children != NIL)
		scan->custom_plans = flash_bitmap_plans(linitial(children));
	return &scan->scan.plan;
}

static const CustomPathMethods path_methods = {
	.CustomName = FLASH_SCAN_NAME,
	.PlanCustomPath = make_plan,
};

/* A join's test, or NULL, as if it were one of the query's own conditions on the table. */
static RestrictInfo *
as_condition(PlannerInfo *root, Expr *join_test)
{
	RestrictInfo *info;

	if (join_test == NULL)
		return NULL;
	info = make_simple_restrictinfo(root, join_test);
	info->security_level = root->qual_security_level;
	info->leakproof = !contain_leaked_vars((Node *) join_test);
	return info;
}

/* Of the paths that need no other table's row. The list is in order of cost. */
static const Path *
cheapest_unordered(const RelOptInfo *rel)
{
	ListCell *cell;

	foreach (cell, rel->pathlist)
	{
		const Path *path = lfirst(cell);

		if (path->param_info == NULL && !is_flash_index_path(path) && !IsA(path, CustomPath))
			return path;
	}
	return NULL;
}

static bool
rules_out_nulls(const RelOptInfo *rel, Expr *value)
{
	NullTest *test = makeNode(NullTest);

	test->arg = value;
	test->nulltesttype = IS_NOT_NULL;
	test->location = -1;
	return predicate_implied_by(list_make1(test), rel->baserestrictinfo, false);
}

static FlashScanPlan
describe_scan(PlannerInfo *root, IndexOptInfo *index, const FlashOrder *order,
			  const Conditions *conditions, FlashJoinFilter join)
{
	const RelOptInfo *rel = index->rel;
	FlashKeyConditions keys = {0};
	List *keyed = flash_match_keys(index, conditions->filters, &keys);
	QualCost test;

	cost_qual_eval(&test, conditions->filters, root);
	return (FlashScanPlan){
		.index = index->indexoid,
		.distance = order->distance,
		.limit = order->limit,
		.join_test = (ScalarArrayOpExpr *) join.test,
		.keys = keys,
		.join_column = flash_match_join_key(index, as_condition(root, join.test)),
		.key_origin = join.origin,
		.knows_only_join =
			join.test != NULL && join.origin == NULL && bms_num_members(root->all_baserels) == 2,
		.filtered = order->may_take_all || join.test != NULL || conditions->thresholds != NIL ||
					list_intersection(conditions->filters, index->indrestrictinfo) != NIL,
		.limited = order->limited,
		.sorts_pages = order->sorts_pages,
		.reads_ahead = order->reads_ahead,
		.nans_first = order->descends,
		.nulls_first = order->pathkey != NULL && order->pathkey->pk_nulls_first &&
					   !rules_out_nulls(rel, linitial(order->distance->args)),
		.rows = Max(rel->tuples, 1),
		.share =
			join.share * clauselist_selectivity(root, conditions->filters, 0, JOIN_INNER, NULL),
		.key_share = clauselist_selectivity(root, keyed, 0, JOIN_INNER, NULL),
		.join_share = join.share,
		.test_cost = test.per_tuple / Max(cpu_operator_cost, DBL_MIN),
		.join_keys = join.keys,
		.join_cost = join.cost,
	};
}

/* Under a LIMIT the planner takes its own share of the price. A threshold's is taken here. */
static void
set_costs(PlannerInfo *root, FlashScanPath *flash, IndexOptInfo *index, List *thresholds)
{
	Path *path = &flash->custom.path;
	const Path *unordered = cheapest_unordered(index->rel);
	const IndexPath *plain =
		create_index_path(root, index, NIL, list_make1(flash->plan.distance), list_make1_int(0),
						  NIL, ForwardScanDirection, false, NULL, 1, false);
	double price = PRICE_OVER_UNORDERED;

	path->startup_cost = plain->path.startup_cost;
	path->total_cost = plain->path.total_cost;
	if (!flash->plan.filtered || !(flash->plan.limited || thresholds != NIL) || unordered == NULL)
		return;
	if (!flash->plan.limited)
		price = clauselist_selectivity(root, thresholds, 0, JOIN_INNER, NULL);
	path->total_cost = Min(path->total_cost, path->startup_cost + price * unordered->total_cost);
}

/* An index scan's first batch is all that a short query without conditions needs. */
static bool
index_scan_suffices(const PlannerInfo *root, const IndexOptInfo *index)
{
	return index->indrestrictinfo == NIL && flash_takes_at_most(root, FLASH_BASE_ROWS);
}

static bool
is_heap(const RangeTblEntry *entry)
{
	Relation table = table_open(entry->relid, NoLock);
	bool result = table->rd_tableam == GetHeapamTableAmRoutine();

	table_close(table, NoLock);
	return result;
}

/* An exact scan meets rows outside a partial index, so the filters alone must rule those out. */
Path *
flash_scan_path(PlannerInfo *root, IndexOptInfo *index, const FlashOrder *order)
{
	RelOptInfo *rel = index->rel;
	Conditions conditions;
	FlashJoinFilter join;
	FlashScanPath *flash;

	if (!classify(root, rel->baserestrictinfo,
				  (FlashMeasure){order->distance->opno, linitial(order->distance->args)},
				  &conditions) ||
		!predicate_implied_by(index->indpred, conditions.filters, false) ||
		!is_heap(root->simple_rte_array[rel->relid]))
		return NULL;
	join = order->limited ? flash_join_filter(root, rel) : (FlashJoinFilter){.share = 1};

	flash = (FlashScanPath *) newNode(sizeof(FlashScanPath), T_CustomPath);
	flash->plan = describe_scan(root, index, order, &conditions, join);
	flash->key_plan = join.plan;
	flash->has_volatiles = conditions.volatiles != NIL;
	flash->custom.flags = CUSTOMPATH_SUPPORT_PROJECTION;
	flash->custom.methods = &path_methods;
	flash->custom.path.pathtype = T_CustomScan;
	flash->custom.path.parent = rel;
	flash->custom.path.pathtarget = rel->reltarget;
	flash->custom.path.pathkeys = order->pathkey != NULL ? list_make1(order->pathkey) : NIL;
	flash->custom.path.rows = clamp_row_est(rel->rows * (join.origin == NULL ? join.share : 1));
	flash->custom.path.parallel_safe = rel->consider_parallel && join.test == NULL &&
									   is_parallel_safe(root, (Node *) order->distance) &&
									   is_parallel_safe(root, (Node *) flash->plan.limit);
	set_costs(root, flash, index, conditions.thresholds);
	if (flash->plan.filtered)
		flash->custom.custom_paths = flash_bitmap_paths(root, rel, as_condition(root, join.test));
	return &flash->custom.path;
}

/*
 * Offer a FlashScan in place of the plain index scans, which see no LIMIT and few conditions, and
 * would evaluate an index's expression once more for each row that they return.
 */
static void
offer_scan(PlannerInfo *root, IndexOptInfo *index, const FlashOrder *order)
{
	RelOptInfo *rel = index->rel;
	bool is_expression = index->indexkeys[0] == 0;
	Path *path;
	ListCell *cell;

	if (!order->rewritten && ((index_scan_suffices(root, index) && !is_expression) ||
							  (index->indrestrictinfo == NIL && !order->limited)))
		return;
	path = flash_scan_path(root, index, order);
	if (path == NULL)
		return;
	foreach (cell, rel->pathlist)
		if (is_flash_index_path(lfirst(cell)))
			rel->pathlist = foreach_delete_current(rel->pathlist, cell);
	add_path(rel, path);
}

/*
 * How many rows a scan of the index has to deal with. It still walks past those that keys rule out,
 * so keys do less good than a predicate; and one that answers nothing only makes the nodes larger.
 */
static double
burden_of(PlannerInfo *root, IndexOptInfo *index, const FlashOrder *order)
{
	FlashKeyConditions keys = {0};
	double share = clauselist_selectivity(
		root, flash_match_keys(index, index->indrestrictinfo, &keys), 0, JOIN_INNER, NULL);

	if (order->limited)
	{
		FlashJoinFilter join = flash_join_filter(root, index->rel);

		if (flash_match_join_key(index, as_condition(root, join.test)) != 0)
			share *= join.share;
	}
	return index->tuples * sqrt(share) + (double) index->nkeycolumns / INDEX_MAX_KEYS;
}

static bool
is_usable(const IndexOptInfo *index)
{
	return index->amcostestimate == flash_cost_estimate && !index->hypothetical &&
		   (index->indpred == NIL || index->predOK);
}

static bool
may_scan(const PlannerInfo *root, RelOptInfo *rel)
{
	const RangeTblEntry *entry = root->simple_rte_array[rel->relid];

	return flash_custom_scan && enable_indexscan && entry->rtekind == RTE_RELATION && !entry->inh &&
		   entry->tablesample == NULL && !IS_DUMMY_REL(rel) && bms_is_empty(rel->lateral_relids);
}

List *
flash_rewriting_indexes(PlannerInfo *root, RelOptInfo *rel)
{
	List *indexes = NIL;
	ListCell *cell;

	foreach (cell, rel->indexlist)
		if (is_usable(lfirst(cell)) && may_scan(root, rel) && flash_may_rewrite(root, lfirst(cell)))
			indexes = lappend(indexes, lfirst(cell));
	return indexes;
}

static void
offer_scans(PlannerInfo *root, RelOptInfo *rel, Index number, RangeTblEntry *entry)
{
	IndexOptInfo *best = NULL;
	FlashOrder best_order;
	ListCell *cell;

	if (next_rel_hook != NULL)
		next_rel_hook(root, rel, number, entry);
	if (root->query_pathkeys == NIL || !may_scan(root, rel) ||
		flash_order_ignores_nulling(root, rel))
		return;
	foreach (cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);
		FlashOrder order;

		if (!is_usable(index) || !flash_match_order(root, index, &order) ||
			(best != NULL && burden_of(root, index, &order) >= burden_of(root, best, &best_order)))
			continue;
		best = index;
		best_order = order;
	}
	if (best != NULL)
		offer_scan(root, best, &best_order);
}

static bool
is_flash_scan(const Path *path)
{
	return IsA(path, CustomPath) && ((const CustomPath *) path)->methods == &path_methods;
}

bool
flash_is_limited_scan(const Path *path)
{
	return is_flash_scan(path) && ((const FlashScanPath *) path)->plan.limited;
}

bool
flash_scan_is_filtered(const Path *path)
{
	return ((const FlashScanPath *) path)->plan.filtered;
}

/* No row of a scan's first batch is late. */
bool
flash_path_may_be_late(const PlannerInfo *root, Path *path)
{
	const FlashScanPath *flash = (FlashScanPath *) path;
	bool is_one_batch;

	if (is_flash_index_path(path))
		return !index_scan_suffices(root, ((IndexPath *) path)->indexinfo);
	if (!is_flash_scan(path))
		return false;
	is_one_batch = flash->plan.limit != NULL && root->parse->limitOffset == NULL;
	return flash->has_volatiles ||
		   !flash_takes_at_most(root, is_one_batch ? FLASH_SURE_BATCH : FLASH_BASE_ROWS);
}

void
flash_install_scan_hook(void)
{
	RegisterCustomScanMethods(&flash_scan_methods);
	next_rel_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = offer_scans;
}
