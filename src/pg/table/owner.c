#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/index.h"
#include "catalog/namespace.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "pg/table/owner.h"
#include "pg/table/trust.h"

/* What an index calls that is not written in C. */
typedef struct Callees
{
	bool any;
	List *owners;
	List *schemas;
} Callees;

/* pg_index keeps indexprs as a list, and indpred as one expression. NULL if there is none. */
static Node *
stored_tree(Relation index, AttrNumber column)
{
	bool is_null;
	Datum stored = SysCacheGetAttr(INDEXRELID, index->rd_indextuple, column, &is_null);

	return is_null ? NULL : stringToNode(TextDatumGetCString(stored));
}

List *
flash_index_expressions(Relation index)
{
	return (List *) stored_tree(index, Anum_pg_index_indexprs);
}

IndexInfo *
flash_index_info(Relation index)
{
	IndexInfo *index_info = BuildIndexInfo(index);

	index_info->ii_Expressions = flash_index_expressions(index);
	index_info->ii_Predicate =
		make_ands_implicit((Expr *) stored_tree(index, Anum_pg_index_indpred));
	return index_info;
}

static bool
note_function(Oid function, void *context)
{
	Callees *callees = context;
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	Form_pg_proc form;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for function %u", function);
	form = (Form_pg_proc) GETSTRUCT(tuple);
	if (form->prolang != INTERNALlanguageId && form->prolang != ClanguageId)
	{
		callees->any = true;
		callees->owners = list_append_unique_oid(callees->owners, form->proowner);
		callees->schemas = list_append_unique_oid(callees->schemas, form->pronamespace);
	}
	ReleaseSysCache(tuple);
	return false;
}

static bool
find_callees(Node *node, void *context)
{
	if (node == NULL)
		return false;

	/* A domain's constraints may call anything. */
	if (IsA(node, CoerceToDomain))
		((Callees *) context)->any = true;
	check_functions_in_node(node, note_function, context);
	return expression_tree_walker(node, find_callees, context);
}

bool
flash_calls_only_c(Relation index)
{
	Callees callees = {0};

	find_callees((Node *) flash_index_expressions(index), &callees);
	return !callees.any;
}

/* Whether the role that chose the session's search path and temporary objects has these rights. */
static bool
session_acts_for(Oid role)
{
	return has_privs_of_role(GetOuterUserId(), role);
}

/* Unlike fetch_search_path, this never creates the temporary schema, which a standby could not. */
static List *
session_path(void)
{
	int count = fetch_search_path_array(NULL, 0);
	Oid *array = palloc(sizeof(Oid) * count);
	List *schemas = NIL;

	fetch_search_path_array(array, count);
	for (int i = 0; i < count; i++)
		schemas = lappend_oid(schemas, array[i]);
	return schemas;
}

/* The temporary schema would be searched first if it were not named. */
static char *
trusted_path(List *schemas, List *authors, List *exempt)
{
	StringInfoData path;
	ListCell *cell;

	initStringInfo(&path);
	appendStringInfoString(&path, "pg_catalog, ");
	foreach (cell, schemas)
	{
		char *name = get_namespace_name(lfirst_oid(cell));

		if (name != NULL && (list_member_oid(exempt, lfirst_oid(cell)) ||
							 flash_trusts_schema(authors, lfirst_oid(cell))))
			appendStringInfo(&path, "%s, ", quote_identifier(name));
	}
	appendStringInfoString(&path, "pg_temp");
	return path.data;
}

FlashOwner
flash_owner_of(Relation heap, Relation index, bool is_maintenance)
{
	FlashOwner owner = {.role = heap->rd_rel->relowner};
	bool is_own_query =
		!is_maintenance && GetOuterUserId() == owner.role && GetUserId() == owner.role;
	Callees callees = {0};
	List *schemas;

	find_callees(stored_tree(index, Anum_pg_index_indexprs), &callees);
	find_callees(stored_tree(index, Anum_pg_index_indpred), &callees);
	owner.authors = list_append_unique_oid(callees.owners, owner.role);
	if (!callees.any)
		return owner;

	schemas = session_acts_for(owner.role) ? session_path() : NIL;
	schemas = list_concat_unique_oid(schemas, callees.schemas);
	schemas = list_append_unique_oid(schemas, RelationGetNamespace(heap));
	schemas = list_append_unique_oid(schemas, flash_type_schema(index->rd_opcintype[0]));
	schemas = list_append_unique_oid(schemas, get_namespace_oid("public", true));
	owner.search_path = trusted_path(schemas, owner.authors, is_own_query ? session_path() : NIL);
	return owner;
}

void
flash_run_as_owner(const FlashOwner *owner, void (*work)(void *), void *argument)
{
	int settings = NewGUCNestLevel();
	Oid caller;
	int security;

	GetUserIdAndSecContext(&caller, &security);
	SetUserIdAndSecContext(owner->role, security | SECURITY_RESTRICTED_OPERATION);

	/* GUC_ACTION_SAVE, as for a function's SET clause, is allowed in parallel mode. */
	if (owner->search_path != NULL)
		(void) set_config_option("search_path", owner->search_path, PGC_USERSET, PGC_S_SESSION,
								 GUC_ACTION_SAVE, true, 0, false);
	if (owner->search_path != NULL && !session_acts_for(owner->role))
		flash_run_with_trusted_types(owner->authors, work, argument);
	else
		work(argument);

	AtEOXact_GUC(false, settings);
	SetUserIdAndSecContext(caller, security);
}
