#include "postgres.h"

#include "access/stratnum.h"
#include "catalog/pg_class.h"
#include "catalog/pg_type.h"
#include "lib/ilist.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/subselect.h"
#include "parser/parse_relation.h"
#include "rewrite/rewriteManip.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/selfuncs.h"

#include "pg/executor/score.h"
#include "pg/planner/inheritance.h"
#include "pg/planner/join.h"

/* A join that keeps a greater share of the rows is as cheap to apply above the scan. */
#define MAX_SHARE 0.5

/* Bytes of work_mem for a key, in the array and in its hash table. */
#define BYTES_PER_KEY 64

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
make_test(const EquivalenceClass *class, const EquivalenceMember *ours,
		  const EquivalenceMember *theirs)
{
	ScalarArrayOpExpr *test = makeNode(ScalarArrayOpExpr);

	test->opno = get_opfamily_member(linitial_oid(class->ec_opfamilies), ours->em_datatype,
									 theirs->em_datatype, BTEqualStrategyNumber);
	if (!OidIsValid(test->opno) || !op_hashjoinable(test->opno, exprType((Node *) ours->em_expr)))
		return NULL;
	test->opfuncid = get_opcode(test->opno);
	test->useOr = true;
	test->inputcollid = class->ec_collation;
	test->args = list_make1(ours->em_expr);
	test->location = -1;
	return test;
}

/* The other table's policies cannot be planned twice, and without them it must not be read. */
static void
consider_join(PlannerInfo *root, const RelOptInfo *rel, const EquivalenceClass *class,
			  const EquivalenceMember *ours, const EquivalenceMember *theirs, Equijoin *best)
{
	Expr *key = IsA(theirs->em_expr, RelabelType) ? ((RelabelType *) theirs->em_expr)->arg
												  : theirs->em_expr;
	Equijoin join = {.key = (Var *) key};

	if (theirs->em_is_child || !IsA(key, Var) || (Index) join.key->varno == rel->relid ||
		!OidIsValid(get_array_type(join.key->vartype)))
		return;
	join.other = find_base_rel(root, join.key->varno);
	if (!is_plain_table(root, join.other) ||
		root->simple_rte_array[join.other->relid]->securityQuals != NIL)
		return;
	join.share = join.other->rows /
				 estimate_num_groups(root, list_make1(ours->em_expr), rel->tuples, NULL, NULL);
	if (join.other->baserestrictinfo != NIL)
		join.share = Min(join.share, join.other->rows / Max(join.other->tuples, 1));
	if (join.share < best->share && (join.test = make_test(class, ours, theirs)) != NULL)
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
make_key_query(const PlannerInfo *root, const Equijoin *join, int max_keys)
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
	query->limitCount = (Node *) makeConst(INT8OID, -1, InvalidOid, sizeof(int64),
										   Int64GetDatum(max_keys), false, FLOAT8PASSBYVAL);
	query->limitOption = LIMIT_OPTION_COUNT;
	ChangeVarNodes((Node *) query, reference->rtindex, 1, 0);
	query->rtable = list_make1(entry);
	return query;
}

static FlashJoinFilter
plan_join_filter(PlannerInfo *root, const RelOptInfo *rel)
{
	Equijoin join = best_join(root, rel);
	int max_keys = (int) Min((size_t) work_mem * 1024, MaxAllocSize) / BYTES_PER_KEY;
	SubLink *keys = makeNode(SubLink);

	if (join.test == NULL || join.other->rows >= max_keys)
		return (FlashJoinFilter){.share = 1};
	keys->subLinkType = ARRAY_SUBLINK;
	keys->subselect = (Node *) make_key_query(root, &join, max_keys);
	keys->location = -1;
	join.test->args = lappend(join.test->args, SS_process_sublinks(root, (Node *) keys, false));
	Assert(IsA(lsecond(join.test->args), Param));
	return (FlashJoinFilter){
		.test = (Expr *) join.test,
		.share = join.share,
		.keys = join.other->rows,
		.max_keys = max_keys,
		.cost = llast_node(SubPlan, root->init_plans)->startup_cost,
	};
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

	if (!table->has_eclass_joins || !is_plain_table(root, table))
		return filter;
	filter = filter_of_table(root, table);
	filter.test = flash_translate(root, rel, filter.test);
	return filter;
}
