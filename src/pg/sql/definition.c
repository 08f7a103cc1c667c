#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/reloptions.h"
#include "access/table.h"
#include "catalog/index.h"
#include "catalog/pg_opclass.h"
#include "commands/comment.h"
#include "commands/defrem.h"
#include "commands/tablespace.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "pg/sql/definition.h"
#include "pg/sql/subject.h"

static char *
column_of(Relation index)
{
	return TextDatumGetCString(DirectFunctionCall3(pg_get_indexdef_ext,
												   ObjectIdGetDatum(RelationGetRelid(index)),
												   Int32GetDatum(1), BoolGetDatum(false)));
}

static char *
class_of(Relation index, Oid method)
{
	Oid type = index->rd_opcintype[0];
	Oid distance = get_opfamily_member(index->rd_opfamily[0], type, type, FLASH_ORDER_STRATEGY);
	CatCList *classes = SearchSysCacheList1(CLAAMNAMENSP, ObjectIdGetDatum(method));
	char *name = NULL;

	for (int i = 0; i < classes->n_members && name == NULL; i++)
	{
		Form_pg_opclass class = (Form_pg_opclass) GETSTRUCT(&classes->members[i]->tuple);

		if (OidIsValid(get_op_opfamily_sortfamily(distance, class->opcfamily)))
			name = quote_qualified_identifier(get_namespace_name(class->opcnamespace),
											  NameStr(class->opcname));
	}
	ReleaseSysCacheList(classes);
	return name;
}

/* The two options of hnsw mean the same to us. That of ivfflat has no counterpart. */
static char *
options_clause_of(Relation index)
{
	HeapTuple tuple = SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(RelationGetRelid(index)));
	bool is_null;
	Datum options = SysCacheGetAttr(RELOID, tuple, Anum_pg_class_reloptions, &is_null);
	char *list = NULL;
	ListCell *cell;

	foreach (cell, is_null ? NIL : untransformRelOptions(options))
	{
		DefElem *option = lfirst_node(DefElem, cell);

		if (strcmp(option->defname, "m") == 0 || strcmp(option->defname, "ef_construction") == 0)
			list = psprintf("%s%s%s = %s", list ? list : "", list ? ", " : "", option->defname,
							quote_literal_cstr(defGetString(option)));
	}
	return list ? psprintf(" WITH (%s)", list) : "";
}

/* A partitioned index may not name the database's own tablespace. */
static char *
tablespace_clause_of(Relation index)
{
	Oid tablespace = index->rd_rel->reltablespace;

	if (!OidIsValid(tablespace))
	{
		if (*GetConfigOption("default_tablespace", false, false) == '\0' ||
			index->rd_rel->relkind == RELKIND_PARTITIONED_INDEX)
			return "";
		tablespace = MyDatabaseTableSpace;
	}
	return psprintf(" TABLESPACE %s", quote_identifier(get_tablespace_name(tablespace)));
}

static char *
where_clause_of(Relation index)
{
	bool is_null;
	Datum tree = SysCacheGetAttr(INDEXRELID, index->rd_indextuple, Anum_pg_index_indpred, &is_null);

	if (is_null)
		return "";
	return psprintf(" WHERE %s",
					TextDatumGetCString(DirectFunctionCall2(
						pg_get_expr, tree, ObjectIdGetDatum(index->rd_index->indrelid))));
}

static void
describe_vectors(FlashDefinition *definition, Relation index, Oid method)
{
	char *comment = GetComment(definition->index, RelationRelationId, 0);

	definition->type = index->rd_opcintype[0];
	definition->column = column_of(index);
	definition->class = class_of(index, method);
	definition->has_keys = IndexRelationGetNumberOfAttributes(index) > 1;
	definition->options_clause = options_clause_of(index);
	definition->tablespace_clause = tablespace_clause_of(index);
	definition->where_clause = where_clause_of(index);
	definition->comment = comment ? quote_literal_cstr(comment) : NULL;
}

FlashDefinition *
flash_definition_of(Oid oid)
{
	Oid method = get_index_am_oid("flash_hnsw", false);
	Relation table = table_open(IndexGetRelation(oid, false), AccessShareLock);
	Relation index = index_open(oid, AccessShareLock);
	FlashDefinition *definition = palloc(sizeof(FlashDefinition));

	*definition = (FlashDefinition){
		.index = oid,
		.schema = RelationGetNamespace(index),
		.table = RelationGetRelid(table),
		.name = pstrdup(RelationGetRelationName(index)),
		.table_name = quote_qualified_identifier(get_namespace_name(RelationGetNamespace(table)),
												 RelationGetRelationName(table)),
		.is_pgvector = flash_is_pgvector_index(index),
		.is_flash = index->rd_rel->relam == method,
		.is_valid = index->rd_index->indisvalid,
		.is_partitioned = index->rd_rel->relkind == RELKIND_PARTITIONED_INDEX,
		.is_partition = index->rd_rel->relispartition,
	};
	if (definition->is_pgvector || definition->is_flash)
		describe_vectors(definition, index, method);
	index_close(index, AccessShareLock);
	table_close(table, AccessShareLock);
	return definition;
}

bool
flash_definitions_agree(const FlashDefinition *a, const FlashDefinition *b)
{
	return a->table == b->table && a->class != NULL && b->class != NULL &&
		   strcmp(a->class, b->class) == 0 && strcmp(a->column, b->column) == 0 &&
		   strcmp(a->where_clause, b->where_clause) == 0;
}
