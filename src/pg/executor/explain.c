#include "postgres.h"

#include "commands/explain.h"
#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"
#endif
#include "nodes/makefuncs.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/ruleutils.h"

#include "pg/executor/explain.h"

static const char *const strategy_names[FLASH_STRATEGY_COUNT] = {
	[FLASH_STRATEGY_WALK] = "walk",
	[FLASH_STRATEGY_STEERED] = "steered",
	[FLASH_STRATEGY_SKETCHES] = "sketches",
	[FLASH_STRATEGY_EXACT] = "exact",
};

void
flash_count_query(const FlashScanState *state, FlashCounters *counters)
{
	if (state->cursor.stage == FLASH_CURSOR_IDLE)
		return;
	counters->strategies[state->strategy]++;
	counters->hops += state->cursor.search.hops;
}

static void
explain_expression(const char *label, void *expr, List *context, ExplainState *explain)
{
	if (expr != NULL)
		ExplainPropertyText(label, deparse_expression(expr, context, explain->verbose, false),
							explain);
}

/* Like the server's own counts, these are means over the node's loops. */
static void
explain_work(const FlashScanState *state, ExplainState *explain)
{
	FlashCounters counters = state->counters;
	StringInfoData strategies;
	double queries = 0;

	flash_count_query(state, &counters);
	initStringInfo(&strategies);
	for (int i = 0; i < FLASH_STRATEGY_COUNT; i++)
	{
		if (counters.strategies[i] > 0)
			appendStringInfo(&strategies, "%s%s", queries > 0 ? ", " : "", strategy_names[i]);
		queries += (double) counters.strategies[i];
	}
	if (queries == 0)
		return;
	ExplainPropertyText("Strategy", strategies.data, explain);
	ExplainPropertyFloat("Hops", NULL, (double) counters.hops / queries, 0, explain);
	ExplainPropertyFloat("Rows Filtered", NULL, (double) counters.filtered / queries, 0, explain);
	ExplainPropertyFloat("Rows Reranked", NULL, (double) counters.reranked / queries, 0, explain);
}

void
flash_explain_scan(CustomScanState *node, List *ancestors, ExplainState *explain)
{
	const FlashScanState *state = (FlashScanState *) node;
	List *context = set_deparse_context_plan(explain->deparse_cxt, node->ss.ps.plan, ancestors);
	const char *name = get_rel_name(state->plan.index);
	List *key_tests = list_copy(state->plan.keys.tests);

	if (state->plan.join_column != 0)
		key_tests = lappend(key_tests, state->plan.join_test);
	ExplainPropertyText("Index Name",
						explain->format == EXPLAIN_FORMAT_TEXT ? quote_identifier(name) : name,
						explain);
	explain_expression("Order By", state->plan.distance, context, explain);
	if (key_tests != NIL)
		explain_expression("Key Cond", make_ands_explicit(key_tests), context, explain);
	explain_expression("Join Keys", state->plan.join_test, context, explain);
	if (explain->analyze)
		explain_work(state, explain);
}

void
flash_explain_sort_keys(Plan *plan, const Sort *keys, List *ancestors, ExplainState *explain)
{
	List *context = set_deparse_context_plan(explain->deparse_cxt, plan, ancestors);
	List *texts = NIL;

	for (int i = 0; i < keys->numCols; i++)
	{
		Expr *key = list_nth_node(TargetEntry, plan->targetlist, keys->sortColIdx[i] - 1)->expr;
		char *text = deparse_expression((Node *) key, context, explain->verbose, false);
		bool descends;

		get_equality_op_for_ordering_op(keys->sortOperators[i], &descends);
		texts = lappend(texts, descends ? psprintf("%s DESC", text) : text);
	}
	ExplainPropertyList("Sort Key", texts, explain);
}

void
flash_explain_winner(int64 ordered, int64 sorted, ExplainState *explain)
{
	if (ordered > 0)
		ExplainPropertyText("Winner", sorted > 0 ? "ordered, sorted" : "ordered", explain);
	else if (sorted > 0)
		ExplainPropertyText("Winner", "sorted", explain);
}
