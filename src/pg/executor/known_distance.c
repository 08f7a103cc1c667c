#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/nodeFuncs.h"

#include "pg/executor/known_distance.h"

typedef struct KnownCall
{
	Oid function;
	List *arguments;
	Param *result;
} KnownCall;

static bool
is_known(const Node *node, const KnownCall *call)
{
	if (IsA(node, OpExpr))
		return ((const OpExpr *) node)->opfuncid == call->function &&
			   equal(((const OpExpr *) node)->args, call->arguments);
	return IsA(node, FuncExpr) && ((const FuncExpr *) node)->funcid == call->function &&
		   equal(((const FuncExpr *) node)->args, call->arguments);
}

/* The call stays as the second choice, so the right to execute it is still checked. */
static Node *
prefer_known(Node *node, void *context)
{
	const KnownCall *call = context;
	CoalesceExpr *choice;

	if (node == NULL || IsA(node, SubPlan))
		return node;
	if (!is_known(node, call))
		return expression_tree_mutator(node, prefer_known, context);
	choice = makeNode(CoalesceExpr);
	choice->coalescetype = FLOAT8OID;
	choice->args = list_make2(call->result, node);
	choice->location = -1;
	return (Node *) choice;
}

List *
flash_with_known_distance(List *targets, Oid function, List *arguments, int parameter)
{
	KnownCall call = {function, arguments, makeNode(Param)};

	call.result->paramkind = PARAM_EXEC;
	call.result->paramid = parameter;
	call.result->paramtype = FLOAT8OID;
	call.result->paramtypmod = -1;
	call.result->location = -1;
	return (List *) prefer_known((Node *) targets, &call);
}
