#include "postgres.h"

#include "catalog/pg_namespace.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "tcop/tcopprot.h"
#include "utils/acl.h"
#include "utils/rel.h"
#include "utils/rls.h"

#include "pg/base/compatibility.h"
#include "pg/table/expression.h"
#include "pg/table/owner.h"

struct FlashExpression
{
	Relation heap;
	Relation index;
	EState *executor;
	bool always_private;
	bool has_borrowed_rights;
	bool is_examined;
	bool needs_no_rights; /* once it is examined */

	/* Decided for one user. Another may fetch from the same cursor. */
	Oid user;
	bool in_private;
	FlashOwner owner; /* if in_private */
	ExprState *state; /* NULL until the first row */

	Datum value;
	bool is_null;
};

FlashExpression *
flash_expression_create(Relation heap, Relation index, TupleTableSlot *slot)
{
	FlashExpression *expression = palloc(sizeof(FlashExpression));

	*expression =
		(FlashExpression){.heap = heap, .index = index, .executor = CreateExecutorState()};
	GetPerTupleExprContext(expression->executor)->ecxt_scantuple = slot;
	return expression;
}

void
flash_expression_destroy(FlashExpression *expression)
{
	FreeExecutorState(expression->executor);
	pfree(expression);
}

void
flash_expression_keep_private(FlashExpression *expression)
{
	Assert(!OidIsValid(expression->user));
	expression->always_private = true;
}

static bool
may_read_everything(Relation heap, Oid user)
{
	return pg_class_aclcheck(RelationGetRelid(heap), user, ACL_SELECT) == ACLCHECK_OK &&
		   flash_schema_aclcheck(RelationGetNamespace(heap), user, ACL_USAGE) == ACLCHECK_OK &&
		   check_enable_rls(RelationGetRelid(heap), user, true) != RLS_ENABLED;
}

static void
adopt_user(FlashExpression *expression, Oid user)
{
	MemoryContext caller = MemoryContextSwitchTo(expression->executor->es_query_cxt);

	expression->state = NULL;
	expression->in_private =
		expression->always_private || !may_read_everything(expression->heap, user);
	if (expression->in_private)
		expression->owner =
			flash_owner_of(expression->heap, expression->index, expression->always_private);
	expression->user = user;
	MemoryContextSwitchTo(caller);
}

static void
evaluate(void *argument)
{
	FlashExpression *expression = argument;
	EState *executor = expression->executor;

	if (expression->state == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(executor->es_query_cxt);

		expression->state =
			ExecPrepareExpr(linitial(flash_index_expressions(expression->index)), executor);
		MemoryContextSwitchTo(caller);
	}
	expression->value =
		ExecEvalExpr(expression->state, GetPerTupleExprContext(executor), &expression->is_null);
}

/* Raise the pending error again with only its code. A cancellation keeps its message too. */
static void
rethrow_discreetly(const FlashExpression *expression)
{
	ErrorData *error = CopyErrorData();

	FlushErrorState();
	if (error->sqlerrcode == ERRCODE_QUERY_CANCELED)
		ereport(ERROR, errcode(error->sqlerrcode), errmsg_internal("%s", error->message));
	ereport(ERROR, errcode(error->sqlerrcode),
			errmsg("could not evaluate the expression of index \"%s\" as the table's owner",
				   RelationGetRelationName(expression->index)),
			errdetail("The cause is in the server log, since it may reveal a hidden row."),
			errdetail_log("%s", error->message),
			errhint("Give the expression's functions a search_path that ends in pg_temp, and name "
					"no temporary table or type like a permanent one."));
}

static void
evaluate_in_private(FlashExpression *expression)
{
	MemoryContext context = CurrentMemoryContext;
	CommandDest client = whereToSendOutput;

	expression->has_borrowed_rights |=
		expression->owner.search_path != NULL && expression->owner.role != expression->user;
	PG_TRY();
	{
		whereToSendOutput = DestNone;
		flash_run_as_owner(&expression->owner, evaluate, expression);
	}
	PG_CATCH();
	{
		whereToSendOutput = client;
		MemoryContextSwitchTo(context);
		rethrow_discreetly(expression);
	}
	PG_END_TRY();
	whereToSendOutput = client;
}

bool
flash_expression_has_borrowed_rights(const FlashExpression *expression)
{
	return expression != NULL && expression->has_borrowed_rights;
}

bool
flash_expression_needs_no_rights(FlashExpression *expression)
{
	if (!expression->is_examined)
		expression->needs_no_rights = flash_calls_only_c(expression->index);
	expression->is_examined = true;
	return expression->needs_no_rights;
}

Datum
flash_expression_value(FlashExpression *expression, bool *is_null)
{
	MemoryContext caller;

	if (expression->user != GetUserId())
		adopt_user(expression, GetUserId());
	ResetPerTupleExprContext(expression->executor);
	caller = MemoryContextSwitchTo(GetPerTupleMemoryContext(expression->executor));
	if (expression->in_private)
		evaluate_in_private(expression);
	else
		evaluate(expression);
	MemoryContextSwitchTo(caller);
	*is_null = expression->is_null;
	return expression->value;
}
