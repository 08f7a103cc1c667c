#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/namespace.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_database.h"
#include "catalog/pg_depend.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "common/string.h"
#include "miscadmin.h"
#include "plpgsql.h"
#include "utils/acl.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/fmgroids.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/plancache.h"
#include "utils/syscache.h"

#include "pg/table/trust.h"

/* For check_variables, which PL/pgSQL calls with no argument of ours. */
static List *current_authors = NIL;

/* Since the session's plans were last forgotten. */
static bool types_changed = true;

/* A column of type oid in the catalog row of an object. */
static Oid
catalog_oid(int cache, Oid object, AttrNumber column)
{
	return GetSysCacheOid1(cache, column, ObjectIdGetDatum(object));
}

Oid
flash_type_schema(Oid type)
{
	return catalog_oid(TYPEOID, type, Anum_pg_type_typnamespace);
}

static bool
trusts_role(List *authors, Oid role)
{
	ListCell *cell;

	if (role == ROLE_PG_DATABASE_OWNER)
		role = catalog_oid(DATABASEOID, MyDatabaseId, Anum_pg_database_datdba);
	foreach (cell, authors)
		if (role != ACL_ID_PUBLIC && has_privs_of_role(role, lfirst_oid(cell)))
			return true;
	return false;
}

bool
flash_trusts_schema(List *authors, Oid schema)
{
	HeapTuple tuple = SearchSysCache1(NAMESPACEOID, ObjectIdGetDatum(schema));
	Datum grants;
	bool is_default;
	bool trusted;

	if (!HeapTupleIsValid(tuple))
		return false;
	trusted = !isAnyTempNamespace(schema) &&
			  trusts_role(authors, ((Form_pg_namespace) GETSTRUCT(tuple))->nspowner);
	grants = SysCacheGetAttr(NAMESPACEOID, tuple, Anum_pg_namespace_nspacl, &is_default);
	if (!is_default)
	{
		const Acl *acl = DatumGetAclP(grants);

		for (int i = 0; i < ACL_NUM(acl) && trusted; i++)
			if (ACLITEM_GET_PRIVS(ACL_DAT(acl)[i]) & ACL_CREATE)
				trusted = trusts_role(authors, ACL_DAT(acl)[i].ai_grantee);
	}
	ReleaseSysCache(tuple);
	return trusted;
}

static void
refuse_type(Oid type, const char *hint)
{
	ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
			errmsg("an index's function cannot use type %s with the rights of the table's owner",
				   format_type_be_qualified(type)),
			errhint("%s", hint));
}

static void
note_type_change(Datum unused, int cache, uint32 hash)
{
	types_changed = true;
}

/* A cached plan keeps the type that it found under a name, even after the type is renamed. */
static void
forget_former_names(void)
{
	static bool registered = false;

	if (!registered)
		CacheRegisterSyscacheCallback(TYPEOID, note_type_change, 0);
	registered = true;
	if (types_changed)
		ResetPlanCache();
	types_changed = false;
}

/* Our path is no guide: a function's own has the temporary schema first, unless it names it. */
static bool
has_permanent_namesake(Oid type)
{
	HeapTuple tuple = SearchSysCache1(TYPEOID, ObjectIdGetDatum(type));
	CatCList *namesakes;
	bool found = false;

	if (!HeapTupleIsValid(tuple))
		return false;
	namesakes =
		SearchSysCacheList1(TYPENAMENSP, NameGetDatum(&((Form_pg_type) GETSTRUCT(tuple))->typname));
	for (int i = 0; i < namesakes->n_members && !found; i++)
		found = !isAnyTempNamespace(
			((Form_pg_type) GETSTRUCT(&namesakes->members[i]->tuple))->typnamespace);
	ReleaseSysCacheList(namesakes);
	ReleaseSysCache(tuple);
	return found;
}

/* A table or view is judged by its row type. Functions are never looked for in this schema. */
static void
check_temporary_schema(void)
{
	Oid schema;
	Oid toast_schema;
	ScanKeyData keys[2];
	Relation dependencies;
	SysScanDesc scan;
	HeapTuple tuple;

	GetTempNamespaceState(&schema, &toast_schema);
	if (!OidIsValid(schema))
		return;
	ScanKeyInit(&keys[0], Anum_pg_depend_refclassid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(NamespaceRelationId));
	ScanKeyInit(&keys[1], Anum_pg_depend_refobjid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(schema));
	dependencies = table_open(DependRelationId, AccessShareLock);
	scan = systable_beginscan(dependencies, DependReferenceIndexId, true, NULL, 2, keys);
	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		Form_pg_depend member = (Form_pg_depend) GETSTRUCT(tuple);
		Oid type = member->classid == TypeRelationId ? member->objid : InvalidOid;

		if (member->classid == RelationRelationId)
			type = get_rel_type_id(member->objid);
		if (has_permanent_namesake(type))
			refuse_type(type, "Give the temporary table or type a name that no other has.");
	}
	systable_endscan(scan);
	table_close(dependencies, AccessShareLock);
	forget_former_names();
}

static Oid
declared_type(const PLpgSQL_function *function, const PLpgSQL_datum *variable)
{
	/* The types of the arguments come from the catalog. */
	for (int i = 0; i < function->fn_nargs; i++)
		if (function->fn_argvarnos[i] == variable->dno)
			return InvalidOid;
	if (variable->dtype == PLPGSQL_DTYPE_VAR)
		return ((const PLpgSQL_var *) variable)->datatype->typoid;
	if (variable->dtype == PLPGSQL_DTYPE_REC)
		return ((const PLpgSQL_rec *) variable)->rectypeid;
	return InvalidOid;
}

/* Whether a function has a search path that leads to the same types whoever calls it first. */
static bool
has_fixed_path(Oid function)
{
	HeapTuple tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	Datum settings;
	bool is_null;
	bool fixed = false;

	if (!HeapTupleIsValid(tuple))
		return false;
	settings = SysCacheGetAttr(PROCOID, tuple, Anum_pg_proc_proconfig, &is_null);
	if (!is_null)
	{
		ArrayIterator iterator = array_create_iterator(DatumGetArrayTypeP(settings), 0, NULL);
		Datum element;

		while (array_iterate(iterator, &element, &is_null))
		{
			const char *setting = TextDatumGetCString(element);

			if (strstr(setting, "search_path=") == setting)
				fixed = pg_str_endswith(setting, ", pg_temp") && strstr(setting, "$user") == NULL;
		}
	}
	ReleaseSysCache(tuple);
	return fixed;
}

/* Called on entry to each PL/pgSQL function, before any variable has a value. */
static void
check_variables(PLpgSQL_execstate *state, PLpgSQL_function *function)
{
	Oid author = catalog_oid(PROCOID, function->fn_oid, Anum_pg_proc_proowner);

	for (int i = 0; i < function->ndatums; i++)
	{
		Oid type = declared_type(function, function->datums[i]);
		Oid maker = catalog_oid(TYPEOID, type, Anum_pg_type_typowner);

		if (OidIsValid(maker) && maker != author && !trusts_role(current_authors, maker) &&
			!has_fixed_path(function->fn_oid))
			refuse_type(type, "Give the function a search_path of its own that ends in pg_temp.");
	}
}

/* A debugger's plugin is set aside meanwhile. */
void
flash_run_with_trusted_types(List *authors, void (*work)(void *), void *argument)
{
	static PLpgSQL_plugin checker = {.func_setup = check_variables};
	void **plugin = find_rendezvous_variable("PLpgSQL_plugin");
	void *outer_plugin = *plugin;
	List *outer_authors = current_authors;

	check_temporary_schema();
	PG_TRY();
	{
		*plugin = &checker;
		current_authors = authors;
		work(argument);
	}
	PG_FINALLY();
	{
		*plugin = outer_plugin;
		current_authors = outer_authors;
	}
	PG_END_TRY();
}
