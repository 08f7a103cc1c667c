#include "postgres.h"

#include "access/stratnum.h"
#include "catalog/pg_class.h"
#include "catalog/pg_type.h"
#include "lib/ilist.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/paramassign.h"
#include "optimizer/pathnode.h"
#include "optimizer/subselect.h"
#include "parser/parse_relation.h"
#include "rewrite/rewriteManip.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/selfuncs.h"

#include "pg/executor/join_keys.h"
#include "pg/executor/score.h"
#include "pg/planner/inheritance.h"
#include "pg/planner/join.h"
#include "pg/planner/repetition.h"

/* A join that keeps a greater share of the rows is as cheap to apply above the scan. */
#define MAX_SHARE 0.5

/* An equality between an expression over our table and a column of another. */
typedef struct Equijoin
{
	ScalarArrayOpExpr *test; /* as yet without its array */
	Var *key;
	RelOptInfo *other;
	double share;
} Equijoin;

/* The filter of a table that a query names, for as long as the planner's memory lasts. */
typedef struct PlannedFilter
{
	dlist_node link;
	MemoryContextCallback forget;
	const RelOptInfo *table;
	FlashJoinFilter filter;
} PlannedFilter;

static dlist_head planned_filters = DLIST_STATIC_INIT(planned_filters);

/* Can it be evaluated once more, and in another query, to the same effect? */
static bool
is_portable(Node *expr)
{
	ListCell *cell;

	foreach (cell, pull_var_clause(expr, PVC_INCLUDE_PLACEHOLDERS | PVC_INCLUDE_WINDOWFUNCS |
											 PVC_INCLUDE_AGGREGATES))
		if (!IsA(lfirst(cell), Var))
			return false;
	return flash_is_repeatable(expr);
}

static bool
is_plain_table(const PlannerInfo *root, const RelOptInfo *rel)
{
	const RangeTblEntry *entry = root->simple_rte_array[rel->relid];

	return entry->rtekind == RTE_RELATION && entry->relkind != RELKIND_FOREIGN_TABLE &&
		   entry->tablesample == NULL && bms_is_empty(rel->lateral_relids);
}

static ScalarArrayOpExpr *
make_test(Oid operator, Oid collation, Expr *ours)
{
	ScalarArrayOpExpr *test = makeNode(ScalarArrayOpExpr);

	if (!OidIsValid(operator) || !op_hashjoinable(operator, exprType((Node *) ours)))
		return NULL;
	test->opno = operator;
	test->opfuncid = get_opcode(operator);
	test->useOr = true;
	test->inputcollid = collation;
	test->args = list_make1(ours);
	test->location = -1;
	return test;
}

static Expr *
without_relabelling(Expr *expr)
{
	return IsA(expr, RelabelType) ? ((RelabelType *) expr)->arg : expr;
}

static double
share_of_keys(PlannerInfo *root, const RelOptInfo *rel, Expr *ours, double keys)
{
	return keys / estimate_num_groups(root, list_make1(ours), rel->tuples, NULL, NULL);
}

/* The other table must not be read without its policies, so those must be portable. */
static void
consider_join(PlannerInfo *root, const RelOptInfo *rel, const EquivalenceClass *class,
			  const EquivalenceMember *ours, const EquivalenceMember *theirs, Equijoin *best)
{
	Expr *key = without_relabelling(theirs->em_expr);
	Equijoin join = {.key = (Var *) key};

	if (theirs->em_is_child || !IsA(key, Var) || (Index) join.key->varno == rel->relid ||
		!OidIsValid(get_array_type(join.key->vartype)))
		return;
	join.other = find_base_rel(root, join.key->varno);
	if (!is_plain_table(root, join.other) ||
		!is_portable((Node *) root->simple_rte_array[join.other->relid]->securityQuals))
		return;
	join.share = share_of_keys(root, rel, ours->em_expr, join.other->rows);
	if (join.other->baserestrictinfo != NIL)
		join.share = Min(join.share, join.other->rows / Max(join.other->tuples, 1));
	if (join.share >= best->share)
		return;
	join.test = make_test(get_opfamily_member(linitial_oid(class->ec_opfamilies), ours->em_datatype,
											  theirs->em_datatype, BTEqualStrategyNumber),
						  class->ec_collation, ours->em_expr);
	if (join.test != NULL)
		*best = join;
}

static Equijoin
best_join(PlannerInfo *root, const RelOptInfo *rel)
{
	Equijoin best = {.share = MAX_SHARE};

	for (int i = -1; (i = bms_next_member(rel->eclass_indexes, i)) >= 0;)
	{
		const EquivalenceClass *class = list_nth(root->eq_classes, i);
		ListCell *cell;

		if (class->ec_has_const || class->ec_has_volatile || class->ec_broken)
			continue;
		foreach (cell, class->ec_members)
		{
			const EquivalenceMember *ours = lfirst(cell);
			ListCell *other;

			if (bms_equal(ours->em_relids, rel->relids) && is_portable((Node *) ours->em_expr))
				foreach (other, class->ec_members)
					consider_join(root, rel, class, ours, lfirst(other), &best);
		}
	}
	return best;
}

/* Leaving a condition out only adds keys. */
static Query *
make_key_query(const PlannerInfo *root, const Equijoin *join)
{
	Query *query = makeNode(Query);
	RangeTblEntry *entry = copyObject(root->simple_rte_array[join->other->relid]);
	RangeTblRef *reference = makeNode(RangeTblRef);
	List *conditions = NIL;
	ListCell *cell;

	foreach (cell, join->other->baserestrictinfo)
	{
		Expr *clause = lfirst_node(RestrictInfo, cell)->clause;

		if (is_portable((Node *) clause))
			conditions = lappend(conditions, copyObject(clause));
	}
	foreach (cell, entry->securityQuals)
		lfirst(cell) = make_ands_explicit(lfirst(cell));
#if PG_VERSION_NUM >= 160000
	if (entry->perminfoindex > 0)
	{
		query->rteperminfos =
			list_make1(copyObject(getRTEPermissionInfo(root->parse->rteperminfos, entry)));
		entry->perminfoindex = 1;
	}
#endif
	reference->rtindex = (int) join->other->relid;
	query->commandType = CMD_SELECT;
	query->jointree = makeFromExpr(list_make1(reference), (Node *) make_ands_explicit(conditions));
	query->targetList = list_make1(makeTargetEntry((Expr *) copyObject(join->key), 1, NULL, false));
	query->rtable = list_make1(entry);
	ChangeVarNodes((Node *) query, reference->rtindex, 1, 0);
	return query;
}

static FlashJoinFilter
filter_of_join(PlannerInfo *root, const RelOptInfo *rel)
{
	Equijoin join = best_join(root, rel);
	SubLink *keys = makeNode(SubLink);
	SubPlan *plan;

	if (join.test == NULL || join.other->rows >= flash_most_join_keys())
		return (FlashJoinFilter){.share = 1};
	keys->subLinkType = ARRAY_SUBLINK;
	keys->subselect = (Node *) make_key_query(root, &join);
	keys->location = -1;
	join.test->args = lappend(join.test->args, SS_process_sublinks(root, (Node *) keys, false));
	Assert(IsA(lsecond(join.test->args), Param));
	plan = llast_node(SubPlan, root->init_plans);
	root->init_plans = list_delete_last(root->init_plans);
	return (FlashJoinFilter){
		.test = (Expr *) join.test,
		.share = join.share,
		.keys = join.other->rows,
		.cost = plan->startup_cost,
		.plan = plan,
	};
}

/* The hashed form of a condition that is `expression IN (SELECT ...)`, or NULL. */
static SubPlan *
hashed_form(const PlannerInfo *root, Expr *condition)
{
	SubPlan *plan = IsA(condition, AlternativeSubPlan)
						? llast(((AlternativeSubPlan *) condition)->subplans)
						: (SubPlan *) condition;
	const OpExpr *equality;
	const Param *key;

	if (!IsA(plan, SubPlan) || !plan->useHashTable || !is_opclause(plan->testexpr) ||
		flash_is_volatile(root, (Node *) plan))
		return NULL;
	equality = (OpExpr *) plan->testexpr;
	key = (Param *) without_relabelling(lsecond(equality->args));
	return IsA(key, Param) && key->paramid == linitial_int(plan->paramIds) &&
				   OidIsValid(get_array_type(plan->firstColType)) &&
				   contain_var_clause(linitial(equality->args)) &&
				   is_portable(linitial(equality->args))
			   ? plan
			   : NULL;
}

/* A second SubPlan over the same plan, which collects its rows in an array. */
static SubPlan *
as_array(const SubPlan *hashed, const Param *array)
{
	SubPlan *plan = (SubPlan *) copyObject(hashed);

	plan->subLinkType = ARRAY_SUBLINK;
	plan->testexpr = NULL;
	plan->paramIds = NIL;
	plan->useHashTable = false;
	plan->setParam = list_make1_int(array->paramid);
	return plan;
}

/* The planner drops the plan of an alternative that no expression has chosen; `origin` chooses it.
 */
static FlashJoinFilter
filter_of_subplan(PlannerInfo *root, const RelOptInfo *rel, SubPlan *hashed)
{
	const OpExpr *equality = (OpExpr *) hashed->testexpr;
	const Plan *plan = planner_subplan_get_plan(root, hashed);
	ScalarArrayOpExpr *test =
		make_test(equality->opno, equality->inputcollid, linitial(equality->args));
	AlternativeSubPlan *origin = makeNode(AlternativeSubPlan);
	Param *array;

	if (test == NULL)
		return (FlashJoinFilter){.share = 1};
	array = generate_new_exec_param(root, get_array_type(hashed->firstColType), -1,
									hashed->firstColCollation);
	test->args = lappend(test->args, array);
	origin->subplans = list_make1(hashed);
	root->hasAlternativeSubPlans = true;
	return (FlashJoinFilter){
		.test = (Expr *) test,
		.share = Min(share_of_keys(root, rel, linitial(test->args), plan->plan_rows), MAX_SHARE),
		.keys = plan->plan_rows,
		.cost = plan->total_cost,
		.plan = as_array(hashed, array),
		.origin = (Expr *) origin,
	};
}

static FlashJoinFilter
plan_join_filter(PlannerInfo *root, const RelOptInfo *rel)
{
	FlashJoinFilter best = filter_of_join(root, rel);
	ListCell *cell;

	foreach (cell, rel->baserestrictinfo)
	{
		SubPlan *hashed = hashed_form(root, lfirst_node(RestrictInfo, cell)->clause);
		FlashJoinFilter filter = hashed != NULL ? filter_of_subplan(root, rel, hashed) : best;

		if (filter.share < best.share)
			best = filter;
	}
	return best;
}

static void
forget_filter(void *planned)
{
	dlist_delete(&((PlannedFilter *) planned)->link);
}

/* Partitions share one array. */
static FlashJoinFilter
filter_of_table(PlannerInfo *root, RelOptInfo *table)
{
	MemoryContext context = GetMemoryChunkContext(table);
	PlannedFilter *planned;
	dlist_iter iterator;

	dlist_foreach(iterator, &planned_filters)
	{
		planned = dlist_container(PlannedFilter, link, iterator.cur);
		if (planned->table == table)
			return planned->filter;
	}
	planned = MemoryContextAlloc(context, sizeof(PlannedFilter));
	*planned = (PlannedFilter){
		.forget = {.func = forget_filter, .arg = planned},
		.table = table,
		.filter = plan_join_filter(root, table),
	};
	dlist_push_head(&planned_filters, &planned->link);
	MemoryContextRegisterResetCallback(context, &planned->forget);
	return planned->filter;
}

FlashJoinFilter
flash_join_filter(PlannerInfo *root, RelOptInfo *rel)
{
	RelOptInfo *table = flash_named_table(root, rel);
	FlashJoinFilter filter = {.share = 1};

	if (!is_plain_table(root, table))
		return filter;
	filter = filter_of_table(root, table);
	filter.test = flash_translate(root, rel, filter.test);
	filter.origin = flash_translate(root, rel, filter.origin);
	return filter;
}
