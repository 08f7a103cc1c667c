#include "postgres.h"

#include <math.h>

#include "access/htup_details.h"
#include "storage/bufmgr.h"

#include "pg/base/compatibility.h"
#include "pg/executor/bitmap.h"
#include "pg/executor/rank.h"
#include "pg/executor/strategy.h"

/*
 * Rows to sample before a low estimate is believed, and how many passing ones overrule it. A larger
 * sample would slow the queries whose estimate is right; a smaller one overlooks a share of 10%.
 */
#define SAMPLE_ROWS 32
#define SAMPLE_QUORUM 3

/* From one sampled row's place in its page to the next one's: a prime, so as to reach them all. */
#define SAMPLE_STRIDE 37

/* A btree lists this many rows in the time of that sample, so one that should end sooner is tried.
 */
#define TRIED_BTREE_ROWS 1000

/* Below this many rows, a wrong estimate costs little more than the sample. */
#define MIN_SAMPLED_ROWS (4 * SAMPLE_ROWS)

/*
 * A walk that tests rows itself is reviewed after this many hops, and then whenever they have
 * doubled. With fewer, chance would end good walks; more are wasted on a far cluster.
 */
#define FIRST_REVIEW_HOPS 48

/* What a key of a join costs a btree, in descents. */
#define DESCENTS_PER_KEY (FLASH_BTREE_SKIPS_DESCENTS ? 0.3 : 1.0)

/* The buffer accesses of a descent, at least. */
#define DESCENT_WORK 2

/* Of what a row stores for its vector. An expression that gives bits is taken to read floats. */
static double
least_value_bytes(const FlashScanState *state)
{
	bool is_packed = state->cursor.column.type->packed && state->reranker->column != 0;

	return state->stats.dimensions * (is_packed ? 1.0 / BITS_PER_BYTE : sizeof(uint16));
}

/*
 * Bring the statistics up to date with the cursor and the filter. The planner's count of rows may
 * be out of date, and a partial index has only some of them.
 */
static const FlashScanStats *
observe(FlashScanState *state)
{
	const FlashCursor *cursor = &state->cursor;
	FlashScanStats *stats = &state->stats;

	stats->rows = Max(state->plan.rows, (double) cursor->search.options.rows);
	stats->toasted = stats->rows * least_value_bytes(state) > stats->pages * BLCKSZ;
	stats->unranked_pages = 0;
	for (FlashUnrankedKind kind = FLASH_UNRANKED_ZERO; kind <= FLASH_UNRANKED_NULL; kind++)
		if (cursor->unranked.wanted[kind] && flash_cursor_may_have(cursor, kind))
			stats->unranked_pages += cursor->graph.blocks;
	stats->key_count = cursor->keys.count;
	stats->ids_per_leaf = flash_has_directory(&cursor->graph.meta) ? FLASH_TIDS_PER_LEAF : 0;
	stats->has_bitmap = state->filter.tids != NULL;
	stats->admitted = state->filter.admitted;
	stats->steered = flash_cursor_is_steered(cursor);
	return stats;
}

/* With nothing else to read first, a scan may as well begin by walking. */
void
flash_strategy_start(FlashScanState *state)
{
	bool has_choice = state->filter.bitmaps != NIL || state->filter.join_pending;

	state->strategy = FLASH_STRATEGY_WALK;
	state->sampled_rows = INFINITY;
	state->stats = (FlashScanStats){
		.stream = &state->cursor.stream,
		.pages = RelationGetNumberOfBlocks(state->node.ss.ss_currentRelation),
		.dimensions = state->cursor.query_values.dimensions,
		.test_cost = state->plan.test_cost,
		.expected_share = has_choice ? state->plan.share : state->plan.key_share,
		.key_share = state->plan.key_share,
	};
}

static FlashTidCount
admitted_rows(const FlashScanState *state)
{
	return state->filter.tids != NULL ? state->filter.admitted
									  : (FlashTidCount){state->stats.rows, state->stats.pages};
}

/* The admitted block that comes so many after `block`. */
static BlockNumber
skip_blocks(const FlashTidSet *tids, BlockNumber block, BlockNumber count)
{
	if (tids == NULL)
		return block + count;
	for (block = flash_tid_set_next_block(tids, block); count > 0; count--)
		block = flash_tid_set_next_block(tids, block + 1);
	return block;
}

/* The first of a block's admitted rows from one of its usual places on, going round. */
static ItemPointerData
pick_row(const FlashScanState *state, BlockNumber block, int place)
{
	const FlashScanStats *stats = &state->stats;
	int rows_per_page = (int) Min(ceil(stats->rows / stats->pages), MaxHeapTuplesPerPage);
	ItemPointerData tid;

	for (int i = 0; i < (int) MaxHeapTuplesPerPage; i++)
	{
		ItemPointerSet(&tid, block,
					   FirstOffsetNumber + (place % rows_per_page + i) % MaxHeapTuplesPerPage);
		if (flash_filter_admits(&state->filter, &tid))
			break;
	}
	return tid;
}

/* Estimates for a JSON field or a generic plan are guesses. Test admitted rows from all over. */
static void
sample_rows(FlashScanState *state)
{
	FlashScanStats *stats = &state->stats;
	FlashTidCount admitted = admitted_rows(state);
	BlockNumber block = 0;
	BlockNumber skipped = 0;
	int visible = 0;
	int passed = 0;

	state->sampled_rows = admitted.rows;
	if (admitted.rows < MIN_SAMPLED_ROWS || admitted.pages == 0)
		return;
	stats->work += SAMPLE_ROWS;
	for (int i = 0; i < SAMPLE_ROWS; i++)
	{
		BlockNumber place = (BlockNumber) (admitted.pages * (i + 0.5) / SAMPLE_ROWS);

		block = skip_blocks(state->filter.tids, block, place - skipped);
		skipped = place;
		if (!flash_fetch_row(state->reranker, pick_row(state, block, i * SAMPLE_STRIDE)))
			continue;
		visible++;
		passed += flash_filter_passes(&state->filter, state->reranker->slot);
	}
	if (passed < SAMPLE_QUORUM)
		return;
	stats->sampled_share = admitted.rows / stats->rows * passed / visible;
	stats->sure_share = admitted.rows / stats->rows * flash_sure_count(passed) / visible;
	stats->expected_share = Max(stats->expected_share, stats->sampled_share);
	stats->key_share = Max(stats->key_share, stats->expected_share);
}

/*
 * The keys may be many more than was expected, so reading them is given up once it has taken as
 * much work as the walk, and tried again when that has doubled. Rows that passed without the keys
 * say nothing of the share that passes with them.
 */
static void
consider_join(FlashScanState *state)
{
	const FlashScanPlan *plan = &state->plan;
	FlashFilter *filter = &state->filter;
	double work = FLASH_SHORTEST_WALK + state->cursor.search.hops + state->stats.tested;
	double surprise;

	if (!filter->join_pending || work < 2 * filter->join_work ||
		!flash_join_keys_pay(&state->stats, plan->share, plan->join_cost))
		return;
	if (!flash_filter_run_join(filter, work))
		return;
	surprise = filter->join_key_count / plan->join_keys;
	state->stats.expected_share = Min(plan->share * surprise, 1);
	state->stats.tested = state->stats.passed = state->stats.too_near = 0;
	state->stats.sampled_share = state->stats.sure_share = 0;
	state->stats.counted = false;
	state->sampled_rows = INFINITY;
	if (plan->join_column != 0 && filter->join_keys != NULL)
		state->stats.key_share *= Min(plan->join_share * surprise, 1);
}

static double
descents_of(const FlashScanState *state, const PlanState *bitmap)
{
	return flash_filter_needs_join(&state->filter, bitmap)
			   ? state->filter.join_key_count * DESCENTS_PER_KEY
			   : 0;
}

static bool
bitmap_pays(FlashScanState *state, const PlanState *bitmap)
{
	double descents = descents_of(state, bitmap);

	return flash_bitmap_pays(observe(state), bitmap->plan->plan_rows / state->plan.rows,
							 flash_bitmap_is_btree(bitmap), descents) &&
		   (descents == 0 || descents * DESCENT_WORK <= flash_work_left(&state->stats));
}

/* The other conditions are taken to keep as much of the bitmaps' rows as the planner thought. */
static void
learn_from_bitmaps(FlashScanState *state)
{
	const FlashFilter *filter = &state->filter;

	if (filter->is_decided)
		state->stats.sampled_share = state->stats.sure_share =
			filter->admitted.rows / state->stats.rows;
	state->stats.expected_share = filter->admitted.rows / state->stats.rows *
								  Min(state->plan.share / filter->bitmap_share, 1);
	state->stats.expected_share = Max(state->stats.expected_share, state->stats.sampled_share);
	state->stats.counted = false;
}

/* A first bitmap is run only once something has borne its estimate out. */
static void
check_estimate(FlashScanState *state, const PlanState *bitmap)
{
	if (flash_bitmap_is_btree(bitmap) && bitmap->plan->plan_rows < TRIED_BTREE_ROWS &&
		!flash_filter_needs_join(&state->filter, bitmap) &&
		flash_filter_run_bitmap(&state->filter, TRIED_BTREE_ROWS))
		learn_from_bitmaps(state);
	else
		sample_rows(state);
}

static void
consider_bitmaps(FlashScanState *state, bool must_finish)
{
	FlashFilter *filter = &state->filter;

	for (const PlanState *bitmap; (bitmap = flash_filter_next_bitmap(filter)) != NULL;)
	{
		if (!must_finish && !bitmap_pays(state, bitmap))
			return;
		if (!must_finish && filter->tids == NULL && isinf(state->sampled_rows))
			check_estimate(state, bitmap);
		else if (!flash_may_go_on(state, descents_of(state, bitmap) * DESCENT_WORK))
			return;
		else
		{
			state->stats.work += descents_of(state, bitmap) * DESCENT_WORK;
			flash_filter_run_bitmap(filter, INFINITY);
			learn_from_bitmaps(state);
		}
	}
}

/* Counting the nodes whose keys pass is the lesser part of visiting them, and is not done twice. */
static void
count_allowed(FlashScanState *state)
{
	FlashScanStats *stats = &state->stats;
	double share =
		(double) flash_allow_list_count(state->cursor.allow_list, SIZE_MAX) / state->stats.rows;

	stats->expected_share = share * Min(stats->expected_share / Max(stats->key_share, 1e-10), 1);
	stats->key_share = share;
	stats->counted = true;
}

/* An exact scan reads the vector of every row that passes, and is not begun on a guess at those. */
static bool
rests_on_guess(const FlashScanState *state)
{
	const FlashScanStats *stats = &state->stats;
	double admitted = admitted_rows(state).rows;

	return !state->filter.is_decided && admitted < state->sampled_rows / 2 &&
		   (stats->tested > 0 || stats->expected_share * stats->rows < admitted / 2);
}

/*
 * A way that would touch too many buffers gives way to an exact scan. With vectors in TOAST, what
 * that touches depends on the rows that pass, so those are first found for certain.
 */
static FlashStrategy
choose_strategy(FlashScanState *state)
{
	const FlashScanStats *stats = &state->stats;

	for (;;)
	{
		FlashStrategy strategy = flash_cheapest_strategy(observe(state));
		bool is_over_budget = strategy != FLASH_STRATEGY_EXACT &&
							  flash_step_work(stats, strategy) > flash_work_left(stats);

		if (strategy == FLASH_STRATEGY_SKETCHES && stats->key_count > 0 && !stats->counted)
			count_allowed(state);
		else if (strategy == FLASH_STRATEGY_EXACT && rests_on_guess(state))
			sample_rows(state);
		else if (is_over_budget && stats->toasted && !state->filter.is_decided)
		{
			flash_test_all(state);
			learn_from_bitmaps(state);
		}
		else
			return is_over_budget ? FLASH_STRATEGY_EXACT : strategy;
		consider_bitmaps(state, false);
	}
}

static void
steer(FlashScanState *state)
{
	FlashCursor *cursor = &state->cursor;

	if (flash_cursor_is_steered(cursor) || cursor->stream.returned > 0)
		return;
	state->counters.hops += cursor->search.hops;
	state->stats.work += cursor->search.hops;
	state->stats.tested = state->stats.passed = state->stats.too_near = 0;
	flash_cursor_steer(cursor);
}

/* Only an exact scan can put rows without a distance first, or tell them from each other. */
static bool
needs_exact_scan(const FlashScanState *state)
{
	const FlashCursor *cursor = &state->cursor;

	return !cursor->has_distances ||
		   (state->plan.nans_first && flash_cursor_may_have(cursor, FLASH_UNRANKED_ZERO)) ||
		   (state->plan.nulls_first && flash_cursor_may_have(cursor, FLASH_UNRANKED_NULL));
}

/* A walk that tests rows itself may go long without offering one. None may outrun its budget. */
static uint32
next_review(FlashScanState *state)
{
	const FlashSearch *search = &state->cursor.search;
	double hop = search->hops + Max(flash_work_left(observe(state)), 1);

	if (state->cursor.keys.count > 0 || search->steering != NULL)
		hop = Min(hop, Max(2.0 * search->hops, FIRST_REVIEW_HOPS));
	return (uint32) Min(hop, PG_UINT32_MAX);
}

/*
 * Buy what knowledge pays, cheapest first: a join's keys, bitmaps, a count of the allowed nodes.
 * Then take the cheapest way on.
 */
void
flash_strategy_review(FlashStream *stream)
{
	FlashScanState *state = flash_state_of(stream);
	FlashSearch *search = &state->cursor.search;
	bool forced = needs_exact_scan(state);

	if (state->plan.filtered || forced)
	{
		if (!flash_may_go_on(state, search->hops == 0 ? FLASH_SHORTEST_WALK : 0))
			return;
		observe(state);
		consider_join(state);
		if (state->filter.tids != NULL && !state->stats.counted)
			learn_from_bitmaps(state);
		consider_bitmaps(state, forced);
		state->strategy = forced ? FLASH_STRATEGY_EXACT : choose_strategy(state);
	}
	if (state->rival != NULL &&
		!flash_may_go_on(state, flash_step_work(observe(state), state->strategy)))
		return;
	if (state->strategy == FLASH_STRATEGY_STEERED)
		steer(state);
	else if (state->strategy == FLASH_STRATEGY_SKETCHES)
		flash_cursor_visit_allowed(&state->cursor);
	else if (state->strategy == FLASH_STRATEGY_EXACT)
		flash_rank_all(state);
	search->pause_hop = state->plan.filtered ? next_review(state) : 0;
}
