#include "postgres.h"

#include "access/parallel.h"
#include "utils/guc.h"

#include "core/search/stream.h"
#include "pg/base/settings.h"

/* The default of hnsw.ef_search. */
#define PGVECTOR_EF_SEARCH 40

static const struct config_enum_entry late_rows_names[] = {
	{"last", FLASH_LATE_LAST, false},
	{"inline", FLASH_LATE_INLINE, false},
	{"skip", FLASH_LATE_SKIP, false},
	{NULL, 0, false},
};

static const struct config_enum_entry stop_rule_names[] = {
	{"patience", FLASH_STOP_PATIENCE, false},
	{"relaxed", FLASH_STOP_RELAXED, false},
	{NULL, 0, false},
};

/* The hidden names are the other spellings of a Boolean. */
static const struct config_enum_entry rewrite_order_names[] = {
	{"auto", FLASH_REWRITE_AUTO, false}, {"on", FLASH_REWRITE_ON, false},
	{"off", FLASH_REWRITE_OFF, false},   {"true", FLASH_REWRITE_ON, true},
	{"false", FLASH_REWRITE_OFF, true},  {"t", FLASH_REWRITE_ON, true},
	{"f", FLASH_REWRITE_OFF, true},      {"yes", FLASH_REWRITE_ON, true},
	{"no", FLASH_REWRITE_OFF, true},     {"y", FLASH_REWRITE_ON, true},
	{"n", FLASH_REWRITE_OFF, true},      {"1", FLASH_REWRITE_ON, true},
	{"0", FLASH_REWRITE_OFF, true},      {NULL, 0, false},
};

static const struct config_enum_entry simd_names[] = {
	{"auto", FLASH_SIMD_AUTO, false},
	{"scalar", FLASH_SIMD_SCALAR, false},
	{"ssse3", FLASH_SIMD_SSSE3, false},
	{"avx2", FLASH_SIMD_AVX2, false},
	{"avx512", FLASH_SIMD_AVX512, false},
	{"neon", FLASH_SIMD_NEON, false},
	{NULL, 0, false},
};

int flash_ef_search = 0;
int flash_late_rows = FLASH_LATE_LAST;
int flash_stop_rule = FLASH_STOP_PATIENCE;
bool flash_adsampling = false;
bool flash_custom_scan = true;
int flash_rewrite_order = FLASH_REWRITE_AUTO;
static int simd_level = FLASH_SIMD_AUTO;

static bool
check_simd_level(int *level, void **extra, GucSource source)
{
	if (flash_kernels(*level) != NULL)
		return true;
	GUC_check_errdetail("This CPU does not have those instructions.");
	return false;
}

void
flash_define_settings(void)
{
	DefineCustomIntVariable("flash_hnsw.ef_search", "Sets how widely a scan searches.",
							"Zero takes the index's own width.", &flash_ef_search, 0, 0,
							FLASH_MAX_EF_SEARCH, PGC_USERSET, GUC_EXPLAIN, NULL, NULL, NULL);
	DefineCustomEnumVariable("flash_hnsw.late_rows",
							 "Sets when a row is returned that was found after a farther one.",
							 NULL, &flash_late_rows, FLASH_LATE_LAST, late_rows_names, PGC_USERSET,
							 GUC_EXPLAIN, NULL, NULL, NULL);
	DefineCustomEnumVariable("flash_hnsw.stop_rule",
							 "Sets how a scan decides it has walked enough.", NULL,
							 &flash_stop_rule, FLASH_STOP_PATIENCE, stop_rule_names, PGC_USERSET,
							 GUC_EXPLAIN, NULL, NULL, NULL);
	DefineCustomBoolVariable("flash_hnsw.adsampling",
							 "Lets a scan stop reading a sketch once the row is clearly too far.",
							 NULL, &flash_adsampling, false, PGC_USERSET, GUC_EXPLAIN, NULL, NULL,
							 NULL);
	DefineCustomBoolVariable(
		"flash_hnsw.custom_scan",
		"Lets the planner use a scan that sees a query's conditions and LIMIT.", NULL,
		&flash_custom_scan, true, PGC_USERSET, GUC_EXPLAIN, NULL, NULL, NULL);
	DefineCustomEnumVariable(
		"flash_hnsw.rewrite_order", "Lets an index serve more forms of query, approximately.",
		"Under auto, each index's option of this name decides.", &flash_rewrite_order,
		FLASH_REWRITE_AUTO, rewrite_order_names, PGC_USERSET, GUC_EXPLAIN, NULL, NULL, NULL);
	DefineCustomEnumVariable("flash_hnsw.simd", "Sets the instructions that the kernels use.", NULL,
							 &simd_level, FLASH_SIMD_AUTO, simd_names, PGC_USERSET, GUC_EXPLAIN,
							 check_simd_level, NULL, NULL);
	MarkGUCPrefixReserved("flash_hnsw");
}

/* Where pgvector is not loaded, the setting is absent or any text at all. */
static int
pgvector_ef_search(void)
{
	const char *text = GetConfigOption("hnsw.ef_search", true, false);
	int value;

	return text != NULL && parse_int(text, &value, 0, NULL) ? value : PGVECTOR_EF_SEARCH;
}

/* A lower hnsw.ef_search was chosen for another index's speed, and is no reason to lose recall. */
int
flash_chosen_ef_search(int width)
{
	static bool told = false;
	int wanted;

	if (flash_ef_search > 0)
		return flash_ef_search;
	wanted = pgvector_ef_search();
	if (wanted >= PGVECTOR_EF_SEARCH)
		return width + Min(wanted - PGVECTOR_EF_SEARCH, FLASH_MAX_EF_SEARCH - width);
	if (!told && !IsParallelWorker())
		ereport(
			NOTICE,
			errmsg("hnsw.ef_search below %d does not narrow a flash_hnsw scan", PGVECTOR_EF_SEARCH),
			errhint("To trade recall for speed, set flash_hnsw.ef_search."));
	told = true;
	return width;
}

const FlashKernels *
flash_chosen_kernels(void)
{
	return flash_kernels(simd_level);
}
