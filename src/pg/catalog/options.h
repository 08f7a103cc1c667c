/* Index options. */
#ifndef FLASH_PG_CATALOG_OPTIONS_H
#define FLASH_PG_CATALOG_OPTIONS_H

#include "utils/relcache.h"

/* The metapage stores the numbers of both kinds. */
typedef enum FlashGraphKind
{
	FLASH_GRAPH_HNSW,
	FLASH_GRAPH_NSG,
	FLASH_GRAPH_TAUMG,
} FlashGraphKind;

typedef enum FlashLayoutKind
{
	FLASH_LAYOUT_FAST,
	FLASH_LAYOUT_COMPACT, /* nodes lack their neighbours' codes, which are in the directory */
} FlashLayoutKind;

typedef enum FlashBuilderKind
{
	FLASH_BUILDER_AUTO,
	FLASH_BUILDER_PARTITIONS,
	FLASH_BUILDER_INSERTION,
} FlashBuilderKind;

/* In place of a layout or a coding. */
#define FLASH_AUTO (-1)

/* A zero asks for a value chosen from the data. */
typedef struct FlashOptions
{
	int32 vl_len_;
	int m;
	int ef_construction;
	int subspaces;
	int pca_dims;
	int ef_search;
	int graph;   /* FlashGraphKind */
	int layout;  /* FlashLayoutKind, or FLASH_AUTO */
	int coding;  /* FlashCoding, or FLASH_AUTO */
	int builder; /* FlashBuilderKind */
	double target_recall;
	double tau;
	bool retrain;
	bool rewrite_order;
} FlashOptions;

extern void flash_define_options(void);
extern bytea *flash_parse_options(Datum reloptions, bool validate);
extern FlashOptions flash_index_options(Relation index);

extern const char *flash_graph_name(FlashGraphKind graph);
extern const char *flash_layout_name(FlashLayoutKind layout);

#endif
