#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_aggregate.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

#include "pg/planner/sort_key.h"

static const TypeCacheEntry *
operators_of(const Expr *expr)
{
	return lookup_type_cache(exprType((const Node *) expr), TYPECACHE_LT_OPR | TYPECACHE_GT_OPR);
}

static bool
make_key(Expr *expr, Oid operator, bool nulls_first, FlashSortKey *key)
{
	const TypeCacheEntry *type = operators_of(expr);

	*key = (FlashSortKey){expr, operator== type->gt_opr, nulls_first};
	return OidIsValid(operator) && (operator== type->lt_opr || operator== type->gt_opr);
}

bool
flash_key_of_clause(const SortGroupClause *clause, List *targets, FlashSortKey *key)
{
	return make_key(get_sortgroupref_tle(clause->tleSortGroupRef, targets)->expr, clause->sortop,
					clause->nulls_first, key);
}

bool
flash_key_of_aggregate(const Aggref *aggregate, FlashSortKey *key)
{
	HeapTuple tuple;
	Oid operator;

	if (list_length(aggregate->args) != 1 || aggregate->aggorder != NIL ||
		aggregate->aggfilter != NULL)
		return false;
	tuple = SearchSysCache1(AGGFNOID, ObjectIdGetDatum(aggregate->aggfnoid));
	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for aggregate %u", aggregate->aggfnoid);
	operator=((Form_pg_aggregate) GETSTRUCT(tuple))->aggsortop;
	ReleaseSysCache(tuple);
	return make_key(linitial_node(TargetEntry, aggregate->args)->expr, operator, false, key);
}

PathKey *
flash_make_pathkey(PlannerInfo *root, FlashSortKey key)
{
	const TypeCacheEntry *type = operators_of(key.expr);
	TargetEntry *target = makeTargetEntry(key.expr, 1, NULL, false);
	SortGroupClause *clause = makeNode(SortGroupClause);
	List *pathkeys;

	clause->tleSortGroupRef = target->ressortgroupref = 1;
	clause->sortop = key.descends ? type->gt_opr : type->lt_opr;
	clause->nulls_first = key.nulls_first;
#if PG_VERSION_NUM >= 180000
	clause->reverse_sort = key.descends;
#endif
	pathkeys = make_pathkeys_for_sortclauses(root, list_make1(clause), list_make1(target));
	if (pathkeys == NIL || linitial_node(PathKey, pathkeys)->pk_eclass->ec_sources != NIL)
		return NULL;
	return linitial(pathkeys);
}

/* The server would add members to all of a parent's classes once more, so it is shown only one. */
static void
share_class(PlannerInfo *root, RelOptInfo *parent, int class)
{
	ListCell *cell;

	foreach (cell, root->append_rel_list)
	{
		AppendRelInfo *link = lfirst(cell);
		RelOptInfo *child = root->simple_rel_array[link->child_relid];
		Bitmapset *classes = parent->eclass_indexes;

		if (link->parent_relid != parent->relid || child == NULL || IS_DUMMY_REL(child) ||
			bms_is_member(class, child->eclass_indexes))
			continue;
		parent->eclass_indexes = bms_make_singleton(class);
		add_child_rel_equivalences(root, link, parent, child);
		parent->eclass_indexes = classes;
		if (root->simple_rte_array[child->relid]->inh)
			share_class(root, child, class);
	}
}

void
flash_share_pathkey(PlannerInfo *root, RelOptInfo *table, const PathKey *pathkey)
{
	for (int i = -1; (i = bms_next_member(table->eclass_indexes, i)) >= 0;)
		if (list_nth(root->eq_classes, i) == pathkey->pk_eclass)
			share_class(root, table, i);
}
