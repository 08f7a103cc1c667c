/*
 * The server does not tell an index when a statement's inserts have ended. So a load is finished by
 * whatever comes next that could depend on it.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xact.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "tcop/utility.h"
#include "utils/memutils.h"
#include "utils/portal.h"

#include "pg/am/insert.h"
#include "pg/insert/load.h"
#include "pg/retrain/schedule.h"

static ExecutorStart_hook_type next_executor_start = NULL;
static ProcessUtility_hook_type next_process_utility = NULL;

bool
flash_insert(Relation index, Datum *values, bool *is_null, ItemPointer tid, Relation heap,
			 IndexUniqueCheck check_unique, bool index_unchanged, IndexInfo *index_info)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw insert", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	FlashInsertion insertion;
	const FlashLoad *load =
		flash_load_row(index, values, is_null, tid, index_unchanged, &insertion);

	/* The ids of unlinked nodes may take an eighth of the memory. */
	if (sizeof(FlashNodeId) * load->count >= (size_t) maintenance_work_mem * 1024 / 8)
	{
		flash_train_after_load(index, load->node_rows);
		flash_link_load(index);
	}
	else if (insertion.is_counted && insertion.addition.unlinked == FLASH_NO_NODE)
		flash_train_after_insert(index, &insertion.generation);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return false;
}

/* An index's expression may run anything, so the list can change during a training. */
static void
finish_loads(bool trains, bool links)
{
	for (int i = 0; i < list_length(flash_loads); i++)
	{
		FlashLoad *load = list_nth(flash_loads, i);
		Relation index;

		if (load->count == 0 || (index = try_relation_open(load->index, NoLock)) == NULL)
			continue;
		if (trains)
			flash_train_after_load(index, load->node_rows);
		if (links)
			flash_link_load(index);
		relation_close(index, NoLock);
	}
}

/*
 * The server cannot roll a subtransaction back once a block is ending, so the COMMIT of a block has
 * had its training before. Another library's callback may insert rows after this one.
 */
static void
at_transaction_end(XactEvent event, void *unused)
{
	flash_loads_are_closed = event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE;
	if (flash_loads_are_closed && flash_loads != NIL)
	{
		finish_loads(!IsTransactionBlock(), true);

		/* The commit has already closed cursors, but an index's expression may have opened more. */
		(void) PreCommit_Portals(event == XACT_EVENT_PRE_PREPARE);
	}
	flash_loads = NIL;
}

static void
at_subtransaction_end(SubXactEvent event, SubTransactionId own, SubTransactionId parent,
					  void *unused)
{
	if (event == SUBXACT_EVENT_ABORT_SUB)
		flash_forget_loads(own);
}

/* A scan links its own process's load, but a worker knows nothing of its leader's. */
static void
start_executor(QueryDesc *query, int flags)
{
	if (flash_loads != NIL && query->plannedstmt->parallelModeNeeded)
		finish_loads(true, true);
	if (next_executor_start != NULL)
		next_executor_start(query, flags);
	else
		standard_ExecutorStart(query, flags);
}

/* These drop, move or replace an index, or give its file to another. */
static bool
may_change_indexes(Node *statement)
{
	return GetCommandLogLevel(statement) == LOGSTMT_DDL || IsA(statement, TruncateStmt) ||
		   IsA(statement, ReindexStmt) || IsA(statement, DiscardStmt);
}

static bool
ends_block(const Node *statement)
{
	return IsA(statement, TransactionStmt) &&
		   (((const TransactionStmt *) statement)->kind == TRANS_STMT_COMMIT ||
			((const TransactionStmt *) statement)->kind == TRANS_STMT_PREPARE);
}

static void
process_utility(PlannedStmt *statement, const char *text, bool is_read_only,
				ProcessUtilityContext context, ParamListInfo parameters,
				QueryEnvironment *environment, DestReceiver *receiver, QueryCompletion *completion)
{
	if (flash_loads != NIL && IsTransactionState() && may_change_indexes(statement->utilityStmt))
		finish_loads(true, true);
	else if (flash_loads != NIL && IsTransactionState() && ends_block(statement->utilityStmt))
		finish_loads(true, false);
	(next_process_utility != NULL ? next_process_utility : standard_ProcessUtility)(
		statement, text, is_read_only, context, parameters, environment, receiver, completion);
}

void
flash_install_load_hooks(void)
{
	RegisterXactCallback(at_transaction_end, NULL);
	RegisterSubXactCallback(at_subtransaction_end, NULL);
	next_executor_start = ExecutorStart_hook;
	ExecutorStart_hook = start_executor;
	next_process_utility = ProcessUtility_hook;
	ProcessUtility_hook = process_utility;
}
