/* Measuring an index, ours or pgvector's, against an exact scan of its table. */
#ifndef FLASH_PG_SQL_RECALL_H
#define FLASH_PG_SQL_RECALL_H

typedef struct FlashRecall
{
	bool is_known; /* false if no query has a neighbour */
	double recall;
	double milliseconds; /* for one query's scan, and the fetching of its rows */
} FlashRecall;

extern void flash_check_recall_arguments(int queries, int k);

/*
 * The queries are rows of the table, the same for all indexes of the same rows. With `warm_up` they
 * run once before they are timed. Checks the caller's privileges.
 */
extern FlashRecall flash_recall_on_sample(Oid index, int samples, int k, bool warm_up);

#endif
