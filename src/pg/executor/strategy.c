#include "postgres.h"

#include <math.h>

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

/* A btree lists this many rows in the time of that sample, so one that should end sooner is tried.
 */
#define TRIED_BTREE_ROWS 1000

/* Below this many rows, a wrong estimate costs little more than the sample. */
#define MIN_SAMPLED_TABLE 4096

/*
 * A walk that tests rows itself is reviewed after this many hops, and then whenever they have
 * doubled. With fewer, chance would end good walks; more are wasted on a far cluster.
 */
#define FIRST_REVIEW_HOPS 48

/* What a key of a join costs a btree, in descents. */
#define DESCENTS_PER_KEY (FLASH_BTREE_SKIPS_DESCENTS ? 0.3 : 1.0)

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
	stats->toasted = stats->rows * stats->dimensions * sizeof(uint16) > stats->pages * BLCKSZ;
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
	state->sampled = false;
	state->stats = (FlashScanStats){
		.stream = &state->cursor.stream,
		.pages = RelationGetNumberOfBlocks(state->node.ss.ss_currentRelation),
		.dimensions = state->cursor.query_values.dimensions,
		.test_cost = state->plan.test_cost,
		.expected_share = has_choice ? state->plan.share : state->plan.key_share,
		.key_share = state->plan.key_share,
	};
}

/* Estimates for a JSON field or a generic plan are guesses. Test rows from all over the table. */
static void
sample_table(FlashScanState *state)
{
	FlashScanStats *stats = &state->stats;
	int rows_per_page = (int) Min(ceil(stats->rows / Max(stats->pages, 1)), MaxOffsetNumber);
	int visible = 0;
	int passed = 0;

	state->sampled = true;
	if (stats->rows < MIN_SAMPLED_TABLE || stats->pages == 0)
		return;
	for (int i = 0; i < SAMPLE_ROWS; i++)
	{
		ItemPointerData tid;

		ItemPointerSet(&tid, (BlockNumber) (stats->pages * (i + 0.5) / SAMPLE_ROWS),
					   FirstOffsetNumber + i % rows_per_page);
		if (!flash_fetch_row(state->reranker, tid))
			continue;
		visible++;
		passed += flash_filter_passes(&state->filter, state->reranker->slot);
	}
	if (passed < SAMPLE_QUORUM)
		return;
	stats->expected_share = Max(stats->expected_share, (double) passed / visible);
	stats->key_share = Max(stats->key_share, stats->expected_share);
}

/* Rows that passed without the keys say nothing of the share that passes with them. */
static void
consider_join(FlashScanState *state)
{
	const FlashScanPlan *plan = &state->plan;
	FlashFilter *filter = &state->filter;
	double surprise;

	if (!filter->join_pending || !flash_join_keys_pay(&state->stats, plan->share, plan->join_cost))
		return;
	flash_filter_run_join(filter);
	surprise = filter->join_key_count / plan->join_keys;
	state->stats.expected_share = Min(plan->share * surprise, 1);
	state->stats.tested = state->stats.passed = 0;
	state->stats.counted = state->sampled = false;
	if (plan->join_column != 0 && filter->join_keys != NULL)
		state->stats.key_share *= Min(plan->join_share * surprise, 1);
}

static bool
bitmap_pays(FlashScanState *state, const PlanState *bitmap)
{
	int keys = flash_filter_needs_join(&state->filter, bitmap) ? state->filter.join_key_count : 0;

	return flash_bitmap_pays(observe(state), bitmap->plan->plan_rows / state->plan.rows,
							 flash_bitmap_is_btree(bitmap), keys * DESCENTS_PER_KEY);
}

/* The other conditions are taken to keep as much of the bitmaps' rows as the planner thought. */
static void
learn_from_bitmaps(FlashScanState *state)
{
	const FlashFilter *filter = &state->filter;

	state->stats.expected_share = filter->admitted.rows / state->stats.rows *
								  Min(state->plan.share / filter->bitmap_share, 1);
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
		sample_table(state);
}

static void
consider_bitmaps(FlashScanState *state, bool must_finish)
{
	FlashFilter *filter = &state->filter;

	for (const PlanState *bitmap; (bitmap = flash_filter_next_bitmap(filter)) != NULL;)
	{
		if (!must_finish && !bitmap_pays(state, bitmap))
			return;
		if (!must_finish && filter->tids == NULL && !state->sampled)
			check_estimate(state, bitmap);
		else
		{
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

static FlashStrategy
choose_strategy(FlashScanState *state)
{
	FlashStrategy strategy = flash_cheapest_strategy(observe(state));

	if (strategy != FLASH_STRATEGY_SKETCHES || state->stats.key_count == 0 || state->stats.counted)
		return strategy;
	count_allowed(state);
	consider_bitmaps(state, false);
	return flash_cheapest_strategy(observe(state));
}

static void
steer(FlashScanState *state)
{
	FlashCursor *cursor = &state->cursor;

	if (flash_cursor_is_steered(cursor) || cursor->stream.returned > 0)
		return;
	state->counters.hops += cursor->search.hops;
	state->stats.tested = state->stats.passed = 0;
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

/*
 * Buy what knowledge pays, cheapest first: a join's keys, bitmaps, a count of the allowed nodes.
 * Then take the cheapest way on. A walk that tests rows itself may go long without offering one, so
 * it is made to pause for the next review.
 */
void
flash_strategy_review(FlashStream *stream)
{
	FlashScanState *state = flash_state_of(stream);
	FlashSearch *search = &state->cursor.search;
	bool forced = needs_exact_scan(state);

	if (!state->plan.filtered && !forced)
		return;
	observe(state);
	consider_join(state);
	if (state->filter.tids != NULL && !state->stats.counted)
		learn_from_bitmaps(state);
	consider_bitmaps(state, forced);
	state->strategy = forced ? FLASH_STRATEGY_EXACT : choose_strategy(state);
	if (state->strategy == FLASH_STRATEGY_STEERED)
		steer(state);
	else if (state->strategy == FLASH_STRATEGY_SKETCHES)
		flash_cursor_visit_allowed(&state->cursor);
	else if (state->strategy == FLASH_STRATEGY_EXACT)
		flash_rank_all(state);
	if (state->cursor.keys.count > 0 || search->steering != NULL)
		search->pause_hop = Max(2 * search->hops, FIRST_REVIEW_HOPS);
}
