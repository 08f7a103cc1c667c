#include "postgres.h"

#include "executor/executor.h"
#include "utils/lsyscache.h"

#include "pg/executor/bitmap.h"
#include "pg/executor/filter.h"

static Param *
join_parameter(const FlashScanPlan *plan)
{
	return lsecond_node(Param, plan->join_test->args);
}

static ParamExecData *
join_array(const FlashFilter *filter)
{
	return &filter->node->ps.state->es_param_exec_vals[join_parameter(filter->plan)->paramid];
}

/* The right side of a key condition, or NULL for a null test. */
static Expr *
key_argument(const Expr *test)
{
	if (IsA(test, NullTest))
		return NULL;
	return lsecond(IsA(test, OpExpr) ? ((OpExpr *) test)->args
									 : ((ScalarArrayOpExpr *) test)->args);
}

void
flash_filter_init(FlashFilter *filter, const FlashScanPlan *plan, CustomScanState *node,
				  FlashCursor *cursor, int flags)
{
	PlanState *state = &node->ss.ps;
	List *children = castNode(CustomScan, state->plan)->custom_plans;
	ListCell *cell;

	*filter = (FlashFilter){
		.plan = plan,
		.node = &node->ss,
		.cursor = cursor,
		.bitmap_share = 1,
		.conditions =
			ExecInitQual(list_truncate(list_copy(state->plan->qual), plan->filter_count), state),
		.join_pending = plan->join_test != NULL,
	};
	foreach (cell, plan->keys.tests)
		filter->key_arguments =
			lappend(filter->key_arguments, ExecInitExpr(key_argument(lfirst(cell)), state));
	if (plan->join_test != NULL)
		filter->join_value = ExecInitExpr(linitial(plan->join_test->args), state);
	foreach (cell, children)
		filter->bitmaps = lappend(filter->bitmaps, ExecInitNode(lfirst(cell), state->state, flags));
	node->custom_ps = filter->bitmaps;
}

/* Hand the cursor a condition as the executor would hand it to a plain index scan. */
static void
restrict_keys(const FlashFilter *filter, int column, const Expr *test, NullableDatum argument)
{
	ScanKeyData key = {.sk_attno = (AttrNumber) (column + 1), .sk_argument = argument.value};
	bool is_array = IsA(test, ScalarArrayOpExpr);
	int strategy;
	Oid left_type;

	if (IsA(test, NullTest))
		key.sk_flags =
			((NullTest *) test)->nulltesttype == IS_NULL ? SK_SEARCHNULL : SK_SEARCHNOTNULL;
	else
	{
		get_op_opfamily_properties(is_array ? ((ScalarArrayOpExpr *) test)->opno
											: ((OpExpr *) test)->opno,
								   filter->cursor->index->rd_opfamily[column], false, &strategy,
								   &left_type, &key.sk_subtype);
		key.sk_strategy = (StrategyNumber) strategy;
		key.sk_flags = (argument.isnull ? SK_ISNULL : 0) | (is_array ? SK_SEARCHARRAY : 0);
	}
	flash_cursor_restrict(filter->cursor, &key, 1);
}

void
flash_filter_start(FlashFilter *filter)
{
	const FlashKeyConditions *keys = &filter->plan->keys;

	if (filter->join_pending)
		flash_claim_join_keys(join_array(filter));
	for (int i = 0; i < list_length(keys->tests); i++)
	{
		ExprState *state = list_nth(filter->key_arguments, i);
		NullableDatum argument = {0};

		if (state != NULL)
			argument.value = ExecEvalExpr(state, filter->node->ps.ps_ExprContext, &argument.isnull);
		restrict_keys(filter, list_nth_int(keys->columns, i), list_nth(keys->tests, i), argument);
	}
	flash_cursor_restrict_tids(filter->cursor, filter->tids);
}

/* A LATERAL join often changes only the query vector, and then the bitmaps serve again. */
void
flash_filter_rescan(FlashFilter *filter)
{
	bool outdated = filter->is_decided;
	ListCell *cell;

	filter->join_pending = filter->join_value != NULL;
	filter->join_work = 0;
	filter->join_keys = NULL;
	foreach (cell, filter->bitmaps)
	{
		PlanState *bitmap = lfirst(cell);

		if (filter->node->ps.chgParam != NULL)
			UpdateChangedParamSet(bitmap, filter->node->ps.chgParam);
		outdated |= foreach_current_index(cell) < filter->bitmaps_run && bitmap->chgParam != NULL;
	}
	if (!outdated)
		return;
	flash_tid_set_free(filter->tids);
	filter->tids = NULL;
	filter->bitmaps_run = 0;
	filter->bitmap_share = 1;
	filter->is_decided = false;
}

bool
flash_filter_run_join(FlashFilter *filter, double work)
{
	const FlashScanPlan *plan = filter->plan;
	ParamExecData *array = join_array(filter);
	ArrayType *keys;

	Assert(filter->join_pending && CurrentMemoryContext == filter->cursor->context);
	filter->join_work = work;
	if (!flash_read_join_keys(array, work))
		return false;
	filter->join_pending = false;
	filter->join_key_count = flash_most_join_keys();
	if (array->isnull)
		return true;
	keys = DatumGetArrayTypeP(array->value);
	filter->join_key_count = ArrayGetNItems(ARR_NDIM(keys), ARR_DIMS(keys));
	filter->join_keys = flash_join_keys(plan->join_test, keys);
	if (plan->join_column != 0)
		restrict_keys(filter, plan->join_column, (Expr *) plan->join_test,
					  (NullableDatum){PointerGetDatum(keys), false});
	return true;
}

bool
flash_filter_needs_join(const FlashFilter *filter, const PlanState *bitmap)
{
	return filter->join_value != NULL &&
		   bms_is_member(join_parameter(filter->plan)->paramid, bitmap->plan->extParam);
}

const PlanState *
flash_filter_next_bitmap(const FlashFilter *filter)
{
	const PlanState *bitmap;

	if (filter->bitmaps_run == list_length(filter->bitmaps))
		return NULL;
	bitmap = list_nth(filter->bitmaps, filter->bitmaps_run);
	return filter->join_keys == NULL && flash_filter_needs_join(filter, bitmap) ? NULL : bitmap;
}

/* The set changes in place, since a walk may be steered by it. */
static void
admit_only(FlashFilter *filter, FlashTidSet *tids)
{
	if (filter->tids == NULL)
		filter->tids = tids;
	else
	{
		flash_tid_set_intersect(filter->tids, tids);
		flash_tid_set_free(tids);
	}
	filter->admitted =
		flash_tid_set_count(filter->tids, filter->plan->rows / Max(filter->tids->blocks, 1));
	flash_cursor_restrict_tids(filter->cursor, filter->tids);
}

void
flash_filter_decide(FlashFilter *filter, FlashTidSet *passing)
{
	admit_only(filter, passing);
	filter->bitmaps_run = list_length(filter->bitmaps);
	filter->is_decided = true;
}

bool
flash_filter_run_bitmap(FlashFilter *filter, double most_rows)
{
	MemoryContext caller = MemoryContextSwitchTo(filter->node->ps.state->es_query_cxt);
	PlanState *bitmap = list_nth(filter->bitmaps, filter->bitmaps_run);
	FlashTidSet *tids = flash_run_bitmap(bitmap, filter->node->ss_currentRelation, most_rows);

	MemoryContextSwitchTo(caller);
	if (tids == NULL)
		return false;
	filter->bitmaps_run++;
	filter->bitmap_share *= Min(bitmap->plan->plan_rows / filter->plan->rows, 1);
	admit_only(filter, tids);
	return true;
}

static bool
has_join_key(const FlashFilter *filter, ExprContext *context)
{
	MemoryContext caller = MemoryContextSwitchTo(context->ecxt_per_tuple_memory);
	bool is_null;
	Datum value = ExecEvalExpr(filter->join_value, context, &is_null);
	bool found = !is_null && flash_join_keys_contain(filter->join_keys, value);

	MemoryContextSwitchTo(caller);
	return found;
}

bool
flash_filter_passes(const FlashFilter *filter, TupleTableSlot *row)
{
	ExprContext *context = filter->node->ps.ps_ExprContext;

	ResetExprContext(context);
	context->ecxt_scantuple = row;
	return ExecQual(filter->conditions, context) &&
		   (filter->join_keys == NULL || has_join_key(filter, context));
}
