/*
 * The server does not tell an index when a statement's inserts have ended. So a load is finished by
 * whatever comes next that could depend on it.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xact.h"
#include "catalog/pg_subscription_rel.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "replication/logicalworker.h"
#include "replication/worker_internal.h"
#include "tcop/pquery.h"
#include "tcop/utility.h"
#include "utils/memutils.h"
#include "utils/portal.h"

#include "pg/am/insert.h"
#include "pg/insert/load.h"
#include "pg/retrain/schedule.h"

/* Rows in a batch of logical replication. They take a few seconds to link. */
#define REPLICATED_BATCH_ROWS 10000

static ExecutorStart_hook_type next_executor_start = NULL;
static ProcessUtility_hook_type next_process_utility = NULL;

static bool block_is_ending = false;

/*
 * The server cannot roll a subtransaction back once a block is ending. If a deferred trigger has
 * loaded the library, the hook has missed the COMMIT, but its portal is gone.
 */
static bool
may_train(void)
{
	return !block_is_ending && (ActivePortal != NULL || !IsTransactionBlock());
}

/* Such a worker must answer its publisher every so often, or lose the transaction. */
static bool
applies_changes(void)
{
	return IsLogicalWorker() && MyLogicalRepWorker->relstate != SUBREL_STATE_DATASYNC;
}

/* A worker leaves it to VACUUM to train again an index that its load has outgrown. */
static void
train_after_load(Relation index, const FlashLoad *load)
{
	if (may_train())
		flash_train_after_load(index, applies_changes() ? 0 : load->node_rows);
}

/* The ids of unlinked nodes may take an eighth of the memory. */
static bool
is_full(const FlashLoad *load)
{
	return sizeof(FlashNodeId) * load->count >= (size_t) maintenance_work_mem * 1024 / 8 ||
		   (load->count >= REPLICATED_BATCH_ROWS && applies_changes());
}

/* These keep an index's contents under another OID or file, perhaps after a trigger has added rows.
 */
static bool
may_move_indexes(const Node *statement)
{
	return IsA(statement, AlterTableStmt) || IsA(statement, AlterTableMoveAllStmt);
}

/* The hook below has not seen a statement during which the library was loaded. */
static bool
portal_may_move_indexes(void)
{
	const PlannedStmt *plan = ActivePortal != NULL ? PortalGetPrimaryStmt(ActivePortal) : NULL;

	return plan != NULL && plan->utilityStmt != NULL && may_move_indexes(plan->utilityStmt);
}

bool
flash_insert(Relation index, Datum *values, bool *is_null, ItemPointer tid, Relation heap,
			 IndexUniqueCheck check_unique, bool index_unchanged, IndexInfo *index_info)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "flash_hnsw insert", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	FlashInsertion insertion;
	const FlashLoad *load = flash_load_row(
		index, values, is_null, tid, index_unchanged || portal_may_move_indexes(), &insertion);

	if (is_full(load))
	{
		train_after_load(index, load);
		flash_link_load(index);
	}
	else if (insertion.is_counted && insertion.addition.unlinked == FLASH_NO_NODE && may_train())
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
		if (trains && load->file == index->rd_rel->relfilenode)
			train_after_load(index, load);
		if (links)
			flash_link_load(index);
		relation_close(index, NoLock);
	}
}

/*
 * The COMMIT of a block has had its training before. Another library's callback may insert rows
 * after this one.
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
	block_is_ending = false;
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
	bool were_closed = flash_loads_are_closed;
	volatile bool is_last = ends_block(statement->utilityStmt);

	if (flash_loads != NIL && IsTransactionState() && may_change_indexes(statement->utilityStmt))
		finish_loads(true, true);
	else if (flash_loads != NIL && IsTransactionState() && is_last)
		finish_loads(true, false);
	flash_loads_are_closed |= may_move_indexes(statement->utilityStmt);
	PG_TRY();
	{
		(next_process_utility != NULL ? next_process_utility : standard_ProcessUtility)(
			statement, text, is_read_only, context, parameters, environment, receiver, completion);
	}
	PG_FINALLY();
	{
		flash_loads_are_closed = were_closed;
	}
	PG_END_TRY();
	block_is_ending |= is_last && IsTransactionState();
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
