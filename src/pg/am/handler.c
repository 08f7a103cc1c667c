/* The flash_hnsw access method, as the server sees it. */
#include "postgres.h"

#include "access/amapi.h"
#include "commands/vacuum.h"

#include "pg/am/insert.h"
#include "pg/am/validate.h"
#include "pg/build/create.h"
#include "pg/build/participant.h"
#include "pg/catalog/column.h"
#include "pg/catalog/options.h"
#include "pg/planner/index_cost.h"
#include "pg/scan/index_scan.h"
#include "pg/vacuum/vacuum.h"

PG_FUNCTION_INFO_V1(flash_hnsw_handler);
Datum
flash_hnsw_handler(PG_FUNCTION_ARGS)
{
	IndexAmRoutine *routine = makeNode(IndexAmRoutine);

	routine->amsupport = FLASH_PROC_COUNT;
	routine->amcanorderbyop = true;
	routine->amcanmulticol = true;
	routine->amoptionalkey = true;
	routine->amsearcharray = true;
	routine->amsearchnulls = true;
	routine->amusemaintenanceworkmem = true;
	routine->amparallelvacuumoptions = VACUUM_OPTION_PARALLEL_BULKDEL;
#if PG_VERSION_NUM >= 170000
	routine->amcanbuildparallel = true;
#endif

	routine->ambuild = flash_build;
	routine->ambuildempty = flash_build_empty;
	routine->ambuildphasename = flash_phase_name;
	routine->aminsert = flash_insert;
	routine->ambulkdelete = flash_bulk_delete;
	routine->amvacuumcleanup = flash_vacuum_cleanup;
	routine->amcostestimate = flash_cost_estimate;
	routine->amoptions = flash_parse_options;
	routine->amvalidate = flash_validate_class;
	routine->ambeginscan = flash_begin_scan;
	routine->amrescan = flash_rescan;
	routine->amgettuple = flash_get_tuple;
	routine->amendscan = flash_end_scan;

	PG_RETURN_POINTER(routine);
}
