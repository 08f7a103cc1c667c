/*
 * The index's half of a scan: a walk, steered by codes, that can always be resumed. It estimates
 * each row it meets from its sketch, and queues it for the rerank by the least distance it may
 * have. When walking stops paying, or has used up its memory, a sweep of every slot takes over.
 */
#ifndef FLASH_CORE_SEARCH_SEARCH_H
#define FLASH_CORE_SEARCH_SEARCH_H

#include "core/coding/model.h"
#include "core/graph/store.h"
#include "core/search/finds.h"
#include "core/search/frontier.h"
#include "core/search/queue.h"
#include "core/search/steering.h"
#include "core/vector/probe.h"

/* A search width is what finding this many rows takes. */
#define FLASH_BASE_ROWS 10
#define FLASH_MAX_EF_SEARCH 10000

/* With fewer rows than this, a search is exact. It is also how many a model needs. */
#define FLASH_EXACT_ROWS 1024

typedef enum FlashStopRule
{
	FLASH_STOP_PATIENCE, /* `ef_search` hops past a multiple of those that found the best rows */
	FLASH_STOP_RELAXED,  /* VBase: recent hops lie, in the median, beyond a queue of the best */
} FlashStopRule;

typedef struct FlashSearchOptions
{
	int ef_search;
	FlashStopRule stop_rule;
	bool abandon;      /* use ADSampling */
	uint64_t rows;     /* about how many the graph has; exact if below FLASH_EXACT_ROWS */
	size_t memory;     /* in bytes, for the search and its stream together */
	FlashSpill *spill; /* where the rest goes; with none, memory is not limited */

	/* If this is set, the rows of a node whose keys fail it are passed over. The node still steers.
	 */
	bool (*keys_pass)(const void *filter, const uint8_t *keys);
	const void *key_filter;

	/* For measuring recall: walk as if this row had never been inserted. */
	const FlashRowId *left_out;
} FlashSearchOptions;

typedef struct FlashSearch
{
	FlashStore *store;
	FlashSearchOptions options;
	FlashQueue candidates; /* by bound; the caller pops them */
	bool started;          /* the walk has its table, and has descended */
	bool finished;         /* every row is, or was, among the candidates */

	bool probed; /* there is a query, and so a probe */
	FlashProbe probe;

	bool guided; /* there is a model and a query, and so what follows */
	FlashDistanceComputer computer;
	uint8_t *table;
	FlashFrontier frontier;
	FlashSteering *steering; /* NULL unless the walk is steered */
	FlashNodeId sweep_position;

	/* Neighbours of a beam of compact nodes, whose codes are yet to be gathered. */
	FlashNodeId noted[FLASH_BEAM * FLASH_MAX_LANES];
	int noted_count;

	FlashFinds finds;
	uint32_t hops; /* not counting twins */
	size_t next_judgement;
	int reach; /* once the walk is long enough, the code distance that it must still cover */
	uint32_t pause_hop; /* the caller may set this; zero for none */
} FlashSearch;

/*
 * `query` is changed, and must outlast the search. With no `model` or no `query` there is only the
 * sweep; with no `query` every bound is minus infinity.
 */
extern void flash_search_begin(FlashSearch *search, FlashStore *store, const FlashModel *model,
							   const FlashKernels *kernels, const FlashSpace *space,
							   FlashPoint *query, FlashSearchOptions options);
extern void flash_search_end(FlashSearch *search);

/* Does it meet every row, and are its bounds certain? */
static inline bool
flash_search_is_exact(const FlashSearch *search)
{
	return !search->guided || search->options.rows < FLASH_EXACT_ROWS;
}

/* An empty queue with its share of the search's memory. */
extern FlashQueue flash_search_queue(const FlashSearch *search);

/* Have a guided search that has not yet walked find only allowed nodes, and steer by them. */
extern void flash_search_steer(FlashSearch *search, FlashNodeFilter *filter);

/*
 * Go on until the nearest `rows` are very likely among those found. Returns false if it has only
 * paused, at `pause_hop`.
 */
extern bool flash_search_advance(FlashSearch *search, size_t rows);

/* Sweep on until there are `candidates` queued, or no slot is left. */
extern void flash_search_sweep(FlashSearch *search, size_t candidates);

/*
 * Sweep one slot: queue its row, unless the walk has met it. A caller that has so visited every row
 * it wants, each once, sets `finished`.
 */
extern void flash_search_visit(FlashSearch *search, FlashNodeId id);

#endif
