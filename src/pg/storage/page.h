/* Reading, changing and allocating pages. */
#ifndef FLASH_PG_STORAGE_PAGE_H
#define FLASH_PG_STORAGE_PAGE_H

#include "access/generic_xlog.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "pg/base/throttle.h"
#include "pg/storage/format.h"
#include "pg/storage/recent.h"

/* What a page has to offer, as recorded in the free space map. */
typedef enum FlashRoom
{
	FLASH_ROOM_NONE = 0,
	FLASH_ROOM_SLOT = BLCKSZ / 8,
	FLASH_ROOM_PAGE = BLCKSZ / 2,
} FlashRoom;

/* A change to one exclusively locked page, made on a copy and then applied and logged at once. */
typedef struct FlashEdit
{
	GenericXLogState *state;
	Page page;
} FlashEdit;

/* Raise an index-corrupted error if there is a `fault`. */
extern void flash_report_fault(Relation index, BlockNumber block, const char *fault);

/* Pin a page under the process's throttle, which may mean a sleep, and give up the pin on `former`.
 */
static inline Buffer
flash_pin_page(Relation index, BlockNumber block, Buffer former)
{
	if (BufferIsValid(former))
		ReleaseBuffer(former);
	if (likely(!flash_throttle.cost_delay && flash_throttle.ring == NULL))
		return flash_read_recent(index, block);
	flash_poll();
	return ReadBufferExtended(index, MAIN_FORKNUM, block, RBM_NORMAL, flash_throttle.ring);
}

/* Pin, lock and validate a page, which must exist. */
extern Buffer flash_lock_page(Relation index, BlockNumber block, int mode,
							  BufferAccessStrategy strategy);

extern void flash_page_init(Page page, FlashPageKind kind, uint32 generation);

extern FlashEdit flash_edit(Relation index, Buffer buffer);

/* Start the page afresh. */
extern FlashEdit flash_edit_new(Relation index, Buffer buffer, FlashPageKind kind,
								uint32 generation);

/* Log the change, and unlock and release the buffer. */
extern void flash_edit_finish(FlashEdit edit, Buffer buffer);

/* May a page be given a new use, when `generation` is the current one? */
extern bool flash_page_is_free(const char *page, uint32 generation);

/* A block that the free space map says has `room`, or InvalidBlockNumber. */
extern BlockNumber flash_find_room(Relation index, FlashRoom room);
extern void flash_record_room(Relation index, BlockNumber block, FlashRoom room);

/* An exclusively locked free page. `generation` is, or was, the current one. */
extern Buffer flash_take_free_page(Relation index, uint32 generation);

/* The same, at the end of the file. */
extern Buffer flash_take_new_page(Relation index, uint32 generation);

#endif
