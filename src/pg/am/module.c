/*
 * What the server looks for when it loads the library.
 */
#include "postgres.h"

#include "fmgr.h"

#include "pg/am/insert.h"
#include "pg/base/settings.h"
#include "pg/catalog/options.h"
#include "pg/planner/goal_path.h"
#include "pg/planner/loop_path.h"
#include "pg/planner/race_path.h"
#include "pg/planner/scan_path.h"
#include "pg/planner/sort_path.h"
#include "pg/storage/model_pages.h"

PG_MODULE_MAGIC;

#if PG_VERSION_NUM < 160000
/* NOLINTNEXTLINE(*-reserved-identifier): the server chose the name */
extern void _PG_init(void);
#endif

void
_PG_init(void)
{
	flash_define_options();
	flash_model_cache_init();
	flash_define_settings();
	flash_install_load_hooks();
	flash_install_scan_hook();
	flash_install_sort_hook();
	flash_install_goal_hooks();
	flash_install_loop_hook();
	flash_install_race_hooks();
}
