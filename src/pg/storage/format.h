/*
 * The pages of an index, and the tests that each must pass before it is believed.
 * docs/internals/format.md describes them. Nothing here needs a server, so that it can be fuzzed.
 */
#ifndef FLASH_PG_STORAGE_FORMAT_H
#define FLASH_PG_STORAGE_FORMAT_H

#include "storage/bufpage.h"
#include "storage/itemptr.h"

#include "core/coding/model.h"
#include "core/graph/node_rows.h"
#include "pg/catalog/key.h"
#include "pg/catalog/options.h"

#define FLASH_MAGIC 0x464C5348

/* A build writes the newest version. An index keeps its version until it is rebuilt. */
#define FLASH_OLDEST_FORMAT_VERSION 1
#define FLASH_FORMAT_VERSION 2

#define FLASH_PAGE_ID 0xFF8F
#define FLASH_META_BLOCK 0

typedef enum FlashPageKind
{
	FLASH_PAGE_UNUSED,
	FLASH_PAGE_META,
	FLASH_PAGE_MODEL,
	FLASH_PAGE_NODES,
	FLASH_PAGE_UNRANKED,
	FLASH_PAGE_DIRECTORY,
} FlashPageKind;

/* The special space of every page. */
typedef struct FlashPageTrailer
{
	uint32 generation; /* of a model, node or directory page */
	uint16 kind;
	uint16 page_id;
} FlashPageTrailer;

#define FLASH_PAGE_ROOM (BLCKSZ - MAXALIGN(SizeOfPageHeaderData) - sizeof(FlashPageTrailer))

/* The fields of the directory. */
#define FLASH_FIELD_TID 0  /* an ItemPointerData; see flash_entry_is_empty() */
#define FLASH_FIELD_CODE 1 /* a node's own code, on any layer; only in the compact layout */
#define FLASH_FIELD_KEY(key) (2 + (key))
#define FLASH_MAX_FIELDS FLASH_FIELD_KEY(FLASH_MAX_KEYS)

/*
 * A generation is a model and the nodes coded by it. The first has no model, codes or edges, and
 * is scanned in full. Training makes the next beside it, and switches to that in one record.
 */
typedef struct FlashGeneration
{
	uint32 number;
	uint16 capacity; /* neighbours of a node; zero while untrained */
	uint8 code_bytes;
	uint8 graph; /* FlashGraphKind */
	FlashNodeId entries[FLASH_MAX_LEVELS];

	BlockNumber model_block;
	uint32 model_size;
	uint64 model_hash;

	uint64 trained_rows; /* in the graph when it was built and tuned */
	uint32 ef_search;
	float4 tuned_recall;
	float4 trained_log_error; /* see flash_encode() */

	/* Inserts keep these up to date, by sampling once there are many rows. */
	float4 recent_log_error;
	uint64 rows; /* one for each node that has any; see further_rows */
	uint64 added_rows;
	uint64 next_training; /* no insert starts to train before added_rows reaches this */

	/* From version 2 on; zero before. */
	uint32 coding;              /* FlashCoding */
	float4 trained_log_spacing; /* see flash_log_spacing() */
	float4 recent_log_spacing;
	BlockNumber directory[FLASH_MAX_FIELDS]; /* the root of each field, or zero */
	uint32 layout;                           /* FlashLayoutKind */
	uint64 further_rows;                     /* those that share a node, counted as `rows` is */
} FlashGeneration;

/* What the lists of unranked rows may hold. Release 1.0.0 wrote only the first two. */
typedef enum FlashUnrankedContent
{
	FLASH_UNRANKED_NONE,
	FLASH_UNRANKED_ANY,
	FLASH_UNRANKED_ONLY_NULLS,
} FlashUnrankedContent;

/* What inserts and VACUUM note for one another. It is zero in an index of an older release. */
typedef struct FlashUpkeep
{
	/* In this generation, the directory is known to give every row, even one that never commits. */
	uint32 listed_generation;

	/* While a training runs, no row is added to a block below this. */
	BlockNumber frozen_blocks;

	uint64 dead_nodes; /* that wait for a repair, as the last VACUUM counted them */

	/* Rows that came while their codes were much worse than in training; see insert/drift.h. */
	uint64 ill_coded_rows;
	uint64 crowded_rows;

	uint32 added_unranked; /* a FlashUnrankedContent: what has come since VACUUM began to look */
} FlashUpkeep;

typedef struct FlashMeta
{
	uint32 magic;
	uint32 version;
	int32 dimensions;           /* zero until the column's type or a first row tells */
	uint32 last_generation;     /* the highest number ever put on a page */
	BlockNumber unranked_block; /* where to add an unranked row, if there is room anywhere */
	uint32 has_unranked;        /* a FlashUnrankedContent */
	FlashGeneration current;

	/* From version 2 on; zero before. */
	uint8 key_widths[FLASH_MAX_KEYS]; /* in bytes, of each key column; then zeros */

	FlashUpkeep upkeep; /* in any version */
} FlashMeta;

typedef struct FlashModelPage
{
	BlockNumber next;
	uint8 bytes[FLASH_PAGE_ROOM - sizeof(BlockNumber)];
} FlashModelPage;

/* A row with no distance to anything. Scans return zero vectors under cosine first, then NULLs. */
typedef enum FlashUnrankedKind
{
	FLASH_UNRANKED_ZERO,
	FLASH_UNRANKED_NULL,
} FlashUnrankedKind;

typedef struct FlashUnrankedRow
{
	ItemPointerData tid;
	uint16 kind;
} FlashUnrankedRow;

#define FLASH_UNRANKED_PER_PAGE ((int) (FLASH_PAGE_ROOM / sizeof(FlashUnrankedRow)) - 1)

typedef struct FlashUnrankedPage
{
	BlockNumber next; /* a lower page that had room at the last VACUUM */
	uint32 count;
	FlashUnrankedRow rows[FLASH_UNRANKED_PER_PAGE];
} FlashUnrankedPage;

typedef enum FlashDirectoryHeight
{
	FLASH_DIRECTORY_LEAF,
	FLASH_DIRECTORY_MAP,
	FLASH_DIRECTORY_ROOT,
} FlashDirectoryHeight;

/* Which page of the directory this is. */
typedef struct FlashDirectoryPlace
{
	uint16 field;
	uint16 height;
	uint32 number; /* among those of its field and height */
} FlashDirectoryPlace;

#define FLASH_DIRECTORY_ROOM (FLASH_PAGE_ROOM - sizeof(FlashDirectoryPlace))
#define FLASH_DIRECTORY_FANOUT ((uint32) (FLASH_DIRECTORY_ROOM / sizeof(BlockNumber)))
#define FLASH_TIDS_PER_LEAF ((uint32) (FLASH_DIRECTORY_ROOM / sizeof(ItemPointerData)))

typedef struct FlashDirectoryPage
{
	FlashDirectoryPlace place;
	union
	{
		BlockNumber children[FLASH_DIRECTORY_FANOUT]; /* zero where there is none yet */
		uint8 entries[FLASH_DIRECTORY_ROOM];
	};
} FlashDirectoryPage;

/* In place of an offset in the directory's TID: the node has several rows. */
#define FLASH_SEVERAL_ROWS PG_UINT16_MAX

static inline FlashPageTrailer *
flash_page_trailer(const char *page)
{
	return (FlashPageTrailer *) (page + BLCKSZ - sizeof(FlashPageTrailer));
}

static inline void *
flash_page_contents(const char *page)
{
	return (char *) page + MAXALIGN(SizeOfPageHeaderData);
}

/* A page that a crash left all zero counts as unused. */
static inline bool
flash_page_is(const char *page, FlashPageKind kind)
{
	return flash_page_trailer(page)->kind == kind;
}

static inline bool
flash_page_belongs(const char *page, FlashPageKind kind, uint32 generation)
{
	return flash_page_is(page, kind) && flash_page_trailer(page)->generation == generation;
}

static inline bool
flash_is_trained(const FlashGeneration *generation)
{
	return generation->capacity > 0;
}

static inline uint64
flash_total_rows(const FlashGeneration *generation)
{
	return generation->rows + generation->further_rows;
}

/* An untrained index is read whole, so a directory would only make it larger. */
static inline bool
flash_has_directory(const FlashMeta *meta)
{
	return meta->version >= 2 && flash_is_trained(&meta->current);
}

/* Version 1 has only the first coding. */
static inline bool
flash_knows_coding(const FlashMeta *meta, uint32 coding)
{
	return coding < (meta->version >= 2 ? FLASH_CODINGS : 1);
}

/* May a trained generation with this coding be so? It needs a directory. */
static inline bool
flash_may_be_compact(const FlashMeta *meta, FlashCoding coding)
{
	return meta->version >= 2 && flash_codings[coding]->can_be_compact;
}

/* The bytes in an entry of a field, or zero if the index lacks the field. */
static inline int
flash_field_width(const FlashMeta *meta, int field)
{
	if (!flash_has_directory(meta))
		return 0;
	if (field == FLASH_FIELD_CODE)
		return meta->current.layout == FLASH_LAYOUT_COMPACT ? meta->current.code_bytes : 0;
	return field == FLASH_FIELD_TID ? (int) sizeof(ItemPointerData)
									: meta->key_widths[field - FLASH_FIELD_KEY(0)];
}

static inline uint32
flash_entries_per_leaf(const FlashMeta *meta, int field)
{
	int width = flash_field_width(meta, field);

	Assert(width > 0);
	return FLASH_DIRECTORY_ROOM / width;
}

/* Where a key starts among a row's keys. That of FLASH_MAX_KEYS is their size. */
static inline int
flash_key_offset(const FlashMeta *meta, int key)
{
	int offset = 0;

	while (key > 0)
		offset += meta->key_widths[--key];
	return offset;
}

static inline FlashDirectoryPage *
flash_directory_page(const char *page)
{
	return flash_page_contents(page);
}

static inline FlashDirectoryPlace
flash_directory_parent(FlashDirectoryPlace place)
{
	return (FlashDirectoryPlace){place.field, place.height + 1,
								 place.number / FLASH_DIRECTORY_FANOUT};
}

static inline bool
flash_page_is_at(const char *page, uint32 generation, FlashDirectoryPlace place)
{
	return flash_page_belongs(page, FLASH_PAGE_DIRECTORY, generation) &&
		   memcmp(&flash_directory_page(page)->place, &place, sizeof(place)) == 0;
}

/* An entry of FLASH_FIELD_TID is empty, or stands for several rows, or else is the one row's TID.
 */
static inline bool
flash_entry_is_empty(const ItemPointerData *entry)
{
	return entry->ip_posid == 0;
}

static inline bool
flash_entry_is_several(const ItemPointerData *entry)
{
	return entry->ip_posid == FLASH_SEVERAL_ROWS;
}

static inline int
flash_slots_per_page(const FlashLayout *layout)
{
	return (int) (FLASH_PAGE_ROOM / layout->size);
}

static inline FlashNode *
flash_page_slot(const char *page, const FlashLayout *layout, uint32 slot)
{
	return (FlashNode *) ((char *) flash_page_contents(page) + (size_t) slot * layout->size);
}

static inline FlashRowId
flash_row_from_tid(const ItemPointerData *tid)
{
	return (FlashRowId){{tid->ip_blkid.bi_hi, tid->ip_blkid.bi_lo, tid->ip_posid}};
}

static inline ItemPointerData
flash_tid_from_row(FlashRowId row)
{
	return (ItemPointerData){{row.words[0], row.words[1]}, row.words[2]};
}

/* The nodes of meta->current. Every layout in the server comes from here. */
extern FlashLayout flash_meta_layout(const FlashMeta *meta);

/* What the directory should hold for a node, in a field that the index has. */
extern void flash_node_entry(const FlashMeta *meta, const FlashLayout *layout,
							 const FlashNode *node, int field, void *entry);

/* Each returns NULL, or what is wrong. */
extern const char *flash_page_fault(const char *page, BlockNumber block);
extern const char *flash_meta_fault(const char *page);
extern const char *flash_node_fault(const FlashNode *node, const FlashLayout *layout);
extern const char *flash_unranked_fault(const FlashUnrankedPage *page, BlockNumber block);
extern const char *flash_model_fault(const void *image, const FlashMeta *meta);

#endif
